//! Which headers cross the proxy, where a placeholder is found, and where the key goes.

use bursar_ipc::proxy::header_rules::{is_blocked_request_header, is_hop_by_hop};
use bursar_shared::{
    api::{PLACEHOLDER_PREFIX, Placement},
    secret::SecretText,
};
use data_encoding::BASE64;
use hyper::header::{AUTHORIZATION, CONNECTION, COOKIE, HeaderMap, HeaderName, HeaderValue, RANGE};

const PLACEHOLDER_BYTES: usize = 128;

/// The comma-separated words of every header of that name, in lower case.
pub fn words(headers: &HeaderMap, name: HeaderName) -> Vec<String> {
    let values = headers.get_all(name).into_iter().map(HeaderValue::as_bytes);
    let words = values.flat_map(|value| value.split(|byte| *byte == b','));
    words
        .map(|word| String::from_utf8_lossy(word.trim_ascii()).to_ascii_lowercase())
        .filter(|word| !word.is_empty())
        .collect()
}

/// The end-to-end headers, which are all but the hop-by-hop ones.
pub fn end_to_end(headers: &HeaderMap) -> impl Iterator<Item = (&HeaderName, &HeaderValue)> {
    let listed = words(headers, CONNECTION);
    headers.iter().filter(move |(name, _)| {
        !is_hop_by_hop(name.as_str()) && !listed.iter().any(|word| word == name.as_str())
    })
}

/// The placeholder in a header: bare, after a scheme, or in either half of Basic credentials.
pub fn placeholder_in(value: &HeaderValue) -> Option<SecretText> {
    let text = value.to_str().ok()?;
    let basic = text.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"));
    let decoded = basic.and_then(|(_, rest)| BASE64.decode(rest.trim().as_bytes()).ok());
    placeholder_in_text(&decoded.as_deref().map_or(text.into(), String::from_utf8_lossy))
}

pub fn placeholder_in_text(text: &str) -> Option<SecretText> {
    let is_part = |letter: char| letter.is_ascii_alphanumeric() || matches!(letter, '_' | '-');
    text.split(|letter| !is_part(letter))
        .find(|word| word.starts_with(PLACEHOLDER_PREFIX) && word.len() <= PLACEHOLDER_BYTES)
        .map(SecretText::from)
}

/// The client's headers, without its own credentials, and with the key if it is given.
pub fn outbound(sent: &HeaderMap, auth: &Placement, key: Option<&SecretText>) -> Option<HeaderMap> {
    let is_forwarded = |(name, value): &(&HeaderName, &HeaderValue)| {
        // An AWS key is never sent, so no range of an answer can cut it in two.
        (!is_blocked_request_header(name.as_str()) || (*auth == Placement::Aws && *name == RANGE))
            && *name != AUTHORIZATION
            && !matches!(auth, Placement::Header { name: own, .. } if name.as_str() == own)
            && placeholder_in(value).is_none()
    };
    let mut headers = HeaderMap::new();
    for (name, value) in end_to_end(sent).filter(is_forwarded) {
        headers.try_append(name, value.clone()).ok()?;
    }
    // HTTP/2 may split the cookies into several headers, which HTTP/1.1 does not allow.
    if headers.get_all(COOKIE).iter().nth(1).is_some() {
        let cookies: Vec<_> = headers.get_all(COOKIE).iter().map(HeaderValue::as_bytes).collect();
        headers.insert(COOKIE, cookies.join(&b"; "[..]).try_into().ok()?);
    }
    headers.try_insert("accept-encoding", HeaderValue::from_static("identity")).ok()?;
    let Some(key) = key else { return Some(headers) };
    let (name, text) = match auth {
        Placement::Query { .. } | Placement::Aws | Placement::Postgres => return Some(headers),
        Placement::Bearer => (AUTHORIZATION, format!("Bearer {}", key.expose())),
        Placement::Basic { user } => {
            (AUTHORIZATION, format!("Basic {}", basic(user.as_deref(), key)))
        }
        Placement::Header { name, scheme } => {
            let scheme = scheme.as_ref().map(|scheme| format!("{scheme} ")).unwrap_or_default();
            (name.parse().ok()?, format!("{scheme}{}", key.expose()))
        }
    };
    let mut value = HeaderValue::try_from(text).ok()?;
    value.set_sensitive(true);
    headers.try_insert(name, value).ok()?;
    Some(headers)
}

pub fn basic(user: Option<&str>, key: &SecretText) -> String {
    let (user, password) = user.map_or((key.expose(), ""), |user| (user, key.expose()));
    BASE64.encode(format!("{user}:{password}").as_bytes())
}
