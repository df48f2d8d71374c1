//! The headers that the proxy never forwards. A route may not put its key in one of them.

/// These headers apply to a single connection.
const HOP_BY_HOP: [&str; 6] =
    ["connection", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade"];

/// With these headers a client could override the host, the method or the path. It could also have
/// the response encoded or split into ranges, so that the proxy would not recognise the key in it.
const STEERING: [&str; 17] = [
    "host",
    "forwarded",
    "x-host",
    "x-original-host",
    "x-original-url",
    "x-original-uri",
    "x-rewrite-url",
    "x-http-method",
    "x-http-method-override",
    "x-method-override",
    "accept-charset",
    "accept-encoding",
    "range",
    "if-range",
    "request-range",
    "expect",
    "http2-settings",
];

pub fn is_blocked_request_header(name: &str) -> bool {
    // Some servers read an underscore as a dash.
    let name = name.replace('_', "-");
    STEERING.contains(&name.as_str()) || name.starts_with("x-forwarded-")
}

pub fn is_hop_by_hop(name: &str) -> bool {
    HOP_BY_HOP.contains(&name) || name.starts_with("proxy-")
}

/// Whether `name` is a valid header name (RFC 9110, 5.6.2) that reaches the upstream as it is.
pub fn can_carry_key(name: &str) -> bool {
    let is_token = !name.is_empty()
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte));
    let name = name.to_ascii_lowercase();
    is_token
        && !is_hop_by_hop(&name)
        && !is_blocked_request_header(&name)
        && name != "content-length"
}
