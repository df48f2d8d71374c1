//! Rewrites the upstream's URLs in a response's headers, so that a client which uses a base URL
//! follows them through the proxy. No I/O.

use hyper::{
    HeaderMap,
    header::{CONTENT_LOCATION, HeaderValue, LINK, LOCATION},
};

pub fn rewrite(headers: &mut HeaderMap, upstream: &str, base_url: &str) {
    for (name, value) in headers.iter_mut() {
        let rewritten = match value.to_str() {
            Ok(text) if name == LOCATION || name == CONTENT_LOCATION => {
                url(text, upstream, base_url)
            }
            Ok(text) if name == LINK => links(text, upstream, base_url),
            _ => continue,
        };
        if let Ok(rewritten) = HeaderValue::try_from(rewritten) {
            *value = rewritten;
        }
    }
}

fn path_of(url: &str) -> &str {
    url.match_indices('/').nth(2).map_or("", |(start, _)| &url[start..])
}

fn url(text: &str, upstream: &str, base_url: &str) -> String {
    let is_path = text.starts_with('/') && !text.starts_with("//");
    let (from, to) =
        if is_path { (path_of(upstream), path_of(base_url)) } else { (upstream, base_url) };
    match text.strip_prefix(from) {
        Some(rest) if rest.is_empty() || rest.starts_with(['/', '?', '#']) => format!("{to}{rest}"),
        _ => text.to_owned(),
    }
}

fn links(text: &str, upstream: &str, base_url: &str) -> String {
    let one = |part: &str| match part.strip_suffix('>').and_then(|part| part.rsplit_once('<')) {
        Some((before, target)) => format!("{before}<{}>", url(target, upstream, base_url)),
        None => part.to_owned(),
    };
    text.split_inclusive('>').map(one).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_urls_below_the_upstream_change() {
        let (upstream, base) = ("https://api.test/v1", "http://127.0.0.1:1/r");
        for (text, expected) in
            [("https://api.test/v1/a?p=2", "http://127.0.0.1:1/r/a?p=2"), ("/v1?p=2", "/r?p=2")]
        {
            assert_eq!(url(text, upstream, base), expected);
        }
        for text in [
            "https://api.test/v10",
            "https://api.test.evil.test/v1",
            "//other.test/v1",
            "/v2",
            "next",
        ] {
            assert_eq!(url(text, upstream, base), text);
        }
        assert_eq!(url("/a", "https://api.test", base), "/r/a");
        assert_eq!(
            links(
                "<https://api.test/v1/a,b>; rel=\"next\", <https://docs.test/>; rel=\"help\"",
                upstream,
                base
            ),
            "<http://127.0.0.1:1/r/a,b>; rel=\"next\", <https://docs.test/>; rel=\"help\""
        );
    }
}
