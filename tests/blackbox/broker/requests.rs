//! What the proxy forwards, and to whom.

use data_encoding::BASE64;
use serde_json::json;

use super::{
    BrokerSetup, KEY,
    http::{HttpStream, Upstream, response},
};

#[test]
fn the_key_takes_the_placeholders_place_wherever_either_is() {
    let mut setup = BrokerSetup::new();
    let basic = |text: String| format!("Basic {}", BASE64.encode(text.as_bytes()));
    for (auth, name, expected) in [
        ("header:X-Api-Key", "x-api-key", KEY.to_owned()),
        ("header:Authorization:Token", "authorization", format!("Token {KEY}")),
        ("basic:git", "authorization", basic(format!("git:{KEY}"))),
        ("basic", "authorization", basic(format!("{KEY}:"))),
        ("bearer", "authorization", format!("Bearer {KEY}")),
    ] {
        setup.route(json!({"auth": auth}));
        let lease = setup.open();
        let placeholder = &lease.placeholder;
        for header in [
            format!("Authorization: token {placeholder}"),
            format!("Authorization: {}", basic(format!("me:{placeholder}"))),
            format!("X-Goog-Api-Key: {placeholder}\r\n{name}: my-own"),
        ] {
            let mut client = HttpStream::connect(&lease.address);
            client
                .send(format!("GET /api/models?a=%2F&b HTTP/1.1\r\n{header}\r\nX-Mine: 1\r\n\r\n"));
            let mut seen = setup.upstream.accept();
            assert_eq!(seen.line(), "GET /v1/models?a=%2F&b HTTP/1.1");
            assert_eq!(
                (seen.header(name), seen.header("x-mine")),
                (Some(expected.clone()), Some("1".into()))
            );
            assert!(!seen.head.contains("bsr_route"), "{}", seen.head);
            seen.send(response("200 OK", "", seen.header(name).unwrap()));
            assert!(client.response().body.ends_with("***"));
        }
    }
}

#[test]
fn nothing_in_a_request_moves_the_key_elsewhere() {
    let (mut setup, elsewhere) = (BrokerSetup::new(), Upstream::new());
    setup.route(json!({"name": "api2", "upstream": elsewhere.origin()}));
    let (lease, other) = (setup.open(), elsewhere.address());
    for (line, status) in [
        (format!("GET http://{other}/api/x"), 400),
        (format!("CONNECT {other}"), 400),
        (format!("GET /api@{other}/"), 403),
        (format!("GET //{other}/api/x"), 403),
        (format!("GET /api/{}", "x".repeat(9_000)), 414),
        ("GET /api2/x".into(), 403),
        ("GET /api/../api2/x".into(), 400),
        ("GET /api/%2e%2e/admin".into(), 400),
        ("GET /api/%252E%252E%252Fadmin".into(), 400),
        ("GET /api/..\\admin".into(), 400),
        ("TRACE /api/x".into(), 403),
        ("OPTIONS *".into(), 403),
    ] {
        assert_eq!(lease.refusal(&line).0, status, "{line:.80}");
    }
    assert!(setup.upstream.got_no_connection());

    let steering = format!(
        "Host: {other}\r\nX-Forwarded-Host: {other}\r\nX_Original_URL: /admin\r\nRange: bytes=0-3\r\n\
         X-HTTP-Method-Override: DELETE\r\nAccept-Encoding: br\r\nConnection: x-hop, authorization\r\nX-Hop: 1\r\n"
    );
    let client = lease.send(&format!("GET /api//{other}/x"), &steering);
    let mut seen = setup.upstream.accept();
    let mut lines: Vec<_> = seen.head.trim().lines().map(str::to_owned).collect();
    lines.sort();
    let expected = format!(
        "GET /v1//{other}/x HTTP/1.1|accept-encoding: identity|accept: */*|authorization: Bearer {KEY}|host: {}",
        setup.upstream.address()
    );
    assert_eq!(lines.join("|"), expected);

    seen.send(response("307 Moved", &format!("Location: http://{other}/\r\n"), ""));
    let answer = client.response();
    assert_eq!(
        (answer.status(), answer.header("location")),
        (307, Some(format!("http://{other}/")))
    );
    assert!(elsewhere.got_no_connection());
}

#[test]
fn a_route_allows_only_its_methods_and_prefixes() {
    let mut setup = BrokerSetup::new();
    setup.route(json!({"methods": ["GET"], "prefixes": ["/repos/acme"]}));
    let lease = setup.open();
    for line in
        ["DELETE /api/repos/acme/x", "get /api/repos/acme", "GET /api/repos/acme2", "GET /api"]
    {
        let answer = lease.send(line, "").response();
        assert_eq!(answer.status(), 403, "{line}");
        assert!(answer.body.contains("only under /repos/acme"), "{}", answer.body);
    }
    let _client = lease.send("GET /api/repos/acme/a%2Fb", "");
    assert_eq!(setup.upstream.accept().line(), "GET /v1/repos/acme/a%2Fb HTTP/1.1");
}

#[test]
fn a_body_is_passed_on_as_it_comes_and_cannot_hide_a_second_request() {
    let mut setup = BrokerSetup::new();
    let lease = setup.open();
    let mut client =
        lease.send("POST /api/files", "Content-Length: 2\r\nTransfer-Encoding: chunked\r\n");
    client.send_chunk("first");
    let mut seen = setup.upstream.accept();
    assert_eq!((seen.header("content-length"), seen.chunk()), (None, Some("first".into())));
    client.send_chunk("second").send_chunk("");
    assert_eq!(seen.read_body().body, "second");
    drop(seen);

    let mut client = lease.send("PUT /api/files", "Content-Length: 5\r\nExpect: 100-continue\r\n");
    assert_eq!(client.read_head().status(), 100);
    client.send("whole");
    let mut seen = setup.upstream.accept();
    assert_eq!(
        (seen.header("content-length"), &*seen.read_body().body),
        (Some("5".into()), "whole")
    );
}

#[test]
fn an_unsupported_request_is_refused_with_an_explanation() {
    let mut setup = BrokerSetup::new();
    let lease = setup.open();
    let answer =
        lease.send("GET /api/live", "Connection: Upgrade\r\nUpgrade: SPDY/3.1\r\n").response();
    assert!(answer.status() == 501 && answer.body.contains("WebSocket alone"), "{}", answer.body);

    for garbage in [&b"\x16\x03\x01\x02\x00\x01\r\n\r\n"[..], b"GET /api/x HTTP/1.1\r\nbad\r\n\r\n"]
    {
        assert_eq!(HttpStream::connect(&lease.address).send(garbage).read_head().status(), 400);
    }
    let mut stranger = HttpStream::connect(&lease.address);
    assert_eq!(stranger.send("GET /api/x HTTP/1.1\r\n\r\n").read_head().status(), 401);
    setup.owner.lists(
        "audit.query",
        json!({"action": "route.use"}),
        json!([{"actor": "proxy:unknown", "outcome": "denied"}]),
    );

    for (value, problem) in [("abc", "too short"), ("one\r\nX-Two: 2", "not one line")] {
        setup.owner.put("key", value);
        let answer = lease.send("GET /api/x", "").response();
        assert!(answer.status() == 502 && answer.body.contains(problem), "{}", answer.body);
    }
    assert!(setup.upstream.got_no_connection());
}

#[test]
fn a_path_and_a_head_have_limits() {
    let mut setup = BrokerSetup::new();
    let lease = setup.open();
    let line = |bytes: usize| format!("GET /{}", "x".repeat(bytes - "GET/".len()));
    assert_eq!(lease.refusal(&line(8 << 10)), (403, "forbidden".into()));
    assert_eq!(lease.refusal(&line((8 << 10) + 1)), (414, "too_large".into()));
    let mut client = HttpStream::connect(&lease.address);
    client.send(format!("GET /api HTTP/1.1\r\nX-Long: {}", "x".repeat(64 << 10)));
    assert_eq!(client.response().status(), 431);
}
