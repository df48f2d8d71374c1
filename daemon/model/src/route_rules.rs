//! Whether a request stays within its route. No I/O.

use bursar_shared::{
    Code, Result,
    api::{HostPort, Placement, RouteInfo},
    names::Name,
    route_targets,
    urls::Url,
    wildcard,
};
use percent_encoding::percent_decode;

/// The most rounds of percent-decoding to check, since each server in a chain may decode the path
/// once.
const DECODINGS: usize = 4;

/// Returns what follows `prefix` in `path`, if the prefix ends where a part of the path does.
fn below<'a>(prefix: &str, path: &'a str) -> Option<&'a str> {
    path.strip_prefix(prefix.trim_end_matches('/'))
        .filter(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// Returns what follows the route's base URL in a request's path.
pub fn below_base_url<'a>(route: &Name, path: &'a str) -> Result<&'a str> {
    below(&format!("/{route}"), path).ok_or_else(|| {
        Code::Forbidden
            .error(format!("this placeholder is for the route {route} alone"))
            .hint(format!("start the path with /{route}, as the route's base URL does"))
    })
}

/// Returns the longest of the route's upstreams that a request to `host` is below, the key's
/// placement there, and the rest of the path.
pub fn upstream_for<'a>(
    route: &'a RouteInfo,
    host: &HostPort,
    path: &'a str,
) -> Result<(String, &'a Placement, &'a str)> {
    if route_targets::hosts(route)
        .iter()
        .any(|(pattern, _)| pattern.is_wildcard() && pattern.covers(host))
    {
        return Ok((
            format!("https://{}", host.to_string().trim_end_matches(":443")),
            &route.auth,
            path,
        ));
    }
    let fitting = route.upstreams().filter_map(|(url, auth)| {
        let parsed = Url::parse(url).ok()?;
        let server = HostPort::new(parsed.host_str()?, parsed.port_or_known_default()?).ok()?;
        Some((url.to_owned(), auth, below(parsed.path(), path).filter(|_| server == *host)?))
    });
    fitting.max_by_key(|(url, ..)| url.len()).ok_or_else(|| {
        Code::Forbidden
            .error(format!("this placeholder is for the route {} alone", route.name))
            .hint(format!("it allows {}", route.reach()))
    })
}

/// `path` is what follows the route's upstream, without the query.
pub fn require(route: &RouteInfo, method: &str, path: &str) -> Result<()> {
    // S3 decodes a key once, and takes it as a name. With no prefix, there is nothing to climb out of.
    let is_key = |path: &str| {
        route.auth == Placement::Aws
            && route.prefixes.is_empty()
            && is_plain(&path.replace("%25", "_").replace("%5C", "_"))
    };
    if !is_plain(path) && !is_key(path) {
        return Err(Code::InvalidRequest
            .error("the path has a `.` or `..` part, a backslash, a control character or bytes that are not UTF-8")
            .hint("write the path as it is meant, from the route's base URL on"));
    }
    let method_fits = match &route.methods[..] {
        [] => !is_never_sent(method),
        methods => methods.iter().any(|allowed| allowed == method),
    };

    if method_fits
        && (route.prefixes.is_empty()
            || route.options.limits_git()
            || is_below_a_prefix(route, path))
    {
        return Ok(());
    }
    Err(Code::Forbidden
        .error(format!("the route {} does not allow this method and path", route.name))
        .hint(format!("it allows {}; asking again will not help", route.reach())))
}

pub fn is_below_a_prefix(route: &RouteInfo, path: &str) -> bool {
    route.prefixes.iter().any(|prefix| below(prefix, path).is_some())
}

/// The path as the most lenient server would read it: decoded, in lower case, and without empty
/// parts or what follows a semicolon in each.
pub fn normalized(path: &str) -> String {
    let decoded = (0..DECODINGS).fold(path.to_owned(), |text, _| {
        percent_decode(text.as_bytes()).decode_utf8_lossy().into_owned()
    });
    let parts = decoded
        .split('/')
        .filter_map(|part| part.split([';', '?', '#']).next())
        .map(str::trim)
        .filter(|part| !part.is_empty());
    parts.map(|part| format!("/{}", part.to_lowercase())).collect()
}

/// Whether an operator is asked about this request. A rule's path may be counted from the upstream
/// or from its host, and any spelling that a server might take for that path counts.
pub fn needs_own_approval(route: &RouteInfo, method: &str, url: &str, below: &str) -> bool {
    route.options.ask.iter().filter_map(|rule| rule.split_once(' ')).any(|(asked, pattern)| {
        let whole = url.match_indices('/').nth(2).map_or("", |(start, _)| &url[start..]);
        let (pattern, paths) = (normalized(pattern), [normalized(below), normalized(whole)]);
        // Some servers take `/refunds.json` for `/refunds`.
        let mut spellings = paths.iter().flat_map(|path| {
            [path.as_str(), path.rsplit_once('.').map_or(path, |(start, _)| start)]
        });
        (asked == "*" || asked.eq_ignore_ascii_case(method))
            && spellings.any(|path| wildcard::matches_path(&pattern, path))
    })
}

/// Whether a path that the route's prefixes allow could match the path of a rule to ask about.
pub fn can_be_asked_about(route: &RouteInfo, pattern: &str) -> bool {
    let pattern = normalized(pattern);
    let overlaps = |prefix: String| {
        let mut wanted = pattern.split('/');
        for part in normalized(&prefix).split('/') {
            let stem = part.rsplit_once('.').map_or(part, |(stem, _)| stem);
            match wanted.next() {
                Some(wanted) if let Some((start, _)) = wanted.split_once("**") => {
                    return wildcard::matches(&format!("{start}*"), part);
                }
                Some(wanted) if [part, stem].iter().any(|part| wildcard::matches(wanted, part)) => {
                }
                _ => return false,
            }
        }
        true
    };
    let upstreams =
        route.upstreams().filter_map(|(url, _)| Some(Url::parse(url).ok()?.path().to_owned()));
    // git's own requests pass whatever the prefixes are.
    route.prefixes.is_empty()
        || route.options.limits_git()
        || upstreams
            .chain([String::new()])
            .any(|start| route.prefixes.iter().any(|prefix| overlaps(format!("{start}{prefix}"))))
}

/// CONNECT would open a tunnel, and TRACE and TRACK would echo the key back.
pub fn is_never_sent(method: &str) -> bool {
    ["CONNECT", "TRACE", "TRACK"].iter().any(|barred| method.eq_ignore_ascii_case(barred))
}

/// Whether the path is free of directory traversal, however a server decodes it.
pub fn is_plain(path: &str) -> bool {
    if !(path.is_empty() || path.starts_with('/')) || path.contains(['?', '#']) {
        return false;
    }
    let mut bytes = path.as_bytes().to_vec();
    for _ in 0..=DECODINGS {
        let decoded: Vec<_> = percent_decode(&bytes).collect();
        if decoded == bytes {
            // Some servers drop what follows a semicolon, and some drop spaces.
            let is_dots = |part: &str| {
                matches!(part.split([';', '?', '#']).next().map(str::trim), Some("." | ".."))
            };
            return str::from_utf8(&bytes).is_ok_and(|text| {
                !text.contains(|letter: char| letter.is_control() || letter == '\\')
                    && !text.split('/').any(is_dots)
            });
        }
        bytes = decoded;
    }
    false
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn table() {
        let route = json!({
            "name": "r", "path": "k", "upstream": "https://api.test", "auth": "bearer",
            "methods": ["GET"], "prefixes": ["/repos/acme/", "/user"],
            "url_variable": "U", "key_variable": "K",
        });
        let route = serde_json::from_value(route).unwrap();
        let judge = |method, path| require(&route, method, path).err().map(|error| error.code);
        for path in ["/user", "/user/", "/repos/acme", "/repos/acme/a%2Fb/v1..v2", "/user/%C3%A9"] {
            assert_eq!(judge("GET", path), None, "{path}");
            assert_eq!(judge("POST", path), Some(Code::Forbidden), "{path}");
        }
        for path in ["", "/", "/users", "/repos/acme-2", "//user", "/user%2Fx", "/USER"] {
            assert_eq!(judge("GET", path), Some(Code::Forbidden), "{path}");
        }
        let traversals = "/.. /. /%2e%2E/x /.%2e%2fx /%252e%252e/x /..;a/x /..%20/x /..%5cx /\\x /%00 \
                      /%c0%ae%c0%ae/x /%252525252e /%09../x /..%3f";
        for tail in traversals.split(' ') {
            let path = format!("/user{tail}");
            assert_eq!(
                require(&route, "GET", &path).unwrap_err().code,
                Code::InvalidRequest,
                "{path}"
            );
        }
        assert!(!is_plain("@other.test/") && !is_plain(".other.test"));
    }

    #[test]
    fn a_rule_to_ask_about_must_overlap_a_prefix() {
        let route = json!({"name": "r", "path": "k", "upstream": "https://api.test/v1", "auth": "bearer", "methods": [], "prefixes": ["/a/b", "/c.json"], "url_variable": "U", "key_variable": "K"});
        let route = serde_json::from_value(route).unwrap();
        for pattern in ["/**", "/a/**", "/A/b", "/*/b/c", "/v1/a/b/*", "/**/z", "/c"] {
            assert!(can_be_asked_about(&route, pattern), "{pattern}");
        }
        for pattern in ["/b", "/a", "/a/c/**", "/v1/b", "/x**", "/a/bc"] {
            assert!(!can_be_asked_about(&route, pattern), "{pattern}");
        }
    }

    #[test]
    fn no_spelling_of_a_path_avoids_being_asked_about() {
        let route = json!({"name": "r", "path": "k", "upstream": "https://api.test/v1", "auth": "bearer", "methods": [], "prefixes": [], "url_variable": "U", "key_variable": "K", "options": {"ask": ["DELETE /**", "POST /v1/refunds"]}});
        let route = serde_json::from_value(route).unwrap();
        let asks = |method, path| {
            needs_own_approval(&route, method, &format!("https://api.test/v1{path}"), path)
        };
        for path in [
            "/refunds",
            "/refunds/",
            "//refunds",
            "/Refunds",
            "/%72efunds",
            "/refunds;a",
            "/refunds.json",
            "/refunds%20",
        ] {
            assert!(asks("post", path) && !asks("GET", path), "{path}");
        }
        assert!(
            asks("DELETE", "")
                && asks("DELETE", "/a/b")
                && !asks("POST", "/refunds/1")
                && !asks("POST", "/charges")
        );
    }
}
