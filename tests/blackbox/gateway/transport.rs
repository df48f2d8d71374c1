//! Limits, proxies and CORS.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use reqwest::Method;
use serde_json::json;

use super::{GatewaySetup, PLAIN, SendRequest, call, client};
use crate::harness::{OWNER, TIMEOUT, Vault, wait_for, wait_until};

fn setup_without_tls(more: &str) -> GatewaySetup {
    GatewaySetup::of(Vault::stopped(&format!("{PLAIN}{more}")))
}

fn connect_and_send(setup: &GatewaySetup, start: &str) -> TcpStream {
    let mut stream = TcpStream::connect(setup.address()).unwrap();
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    _ = stream.write_all(start.as_bytes());
    stream
}

/// Returns all that arrives until the gateway closes the connection.
fn read_until_closed(mut stream: TcpStream) -> String {
    let mut said = Vec::new();
    let outcome = stream.read_to_end(&mut said);
    assert!(
        outcome.err().is_none_or(|error| error.kind() != std::io::ErrorKind::WouldBlock),
        "it never hung up"
    );
    String::from_utf8_lossy(&said).into()
}

#[test]
fn a_body_may_reach_its_limit_and_is_refused_unread_past_it() {
    let mut setup = setup_without_tls("");
    let key = setup.api_key(&["secrets:list"]);
    let head = |more: &str| {
        format!("POST /v1/rpc HTTP/1.1\r\nHost: x\r\nConnection: close\r\n{more}\r\n\r\n")
    };
    for (authorization, limit) in
        [(String::new(), 64 << 10), (format!("Authorization: Bearer {key}\r\n"), 4 << 20)]
    {
        let status = call("sys.status", json!({}));
        let padded = " ".repeat(limit - status.len()) + &status;
        let whole = head(&format!("{authorization}Content-Length: {limit}")) + &padded;
        assert!(read_until_closed(connect_and_send(&setup, &whole)).starts_with("HTTP/1.1 200"));
        let said = read_until_closed(connect_and_send(
            &setup,
            &head(&format!("{authorization}Content-Length: {}", limit + 1)),
        ));
        assert!(
            said.starts_with("HTTP/1.1 413") && said.contains(&format!("limit of {limit} bytes")),
            "{said}"
        );
    }
    let chunked = head("Transfer-Encoding: chunked") + "10001\r\n" + &" ".repeat(0x10001);
    assert!(read_until_closed(connect_and_send(&setup, &chunked)).starts_with("HTTP/1.1 413"));
    let invented = head("Authorization: Bearer bsr_at_x_y\r\nContent-Length: 4000000");
    assert!(read_until_closed(connect_and_send(&setup, &invented)).starts_with("HTTP/1.1 401"));
}

#[test]
fn a_slow_client_is_dropped_at_each_step_of_a_request() {
    let (secure, setup) =
        (GatewaySetup::new("client_timeout = '1s'"), setup_without_tls("client_timeout = '1s'"));
    let handshake = connect_and_send(&secure, "");
    let head = connect_and_send(&setup, "GET /version HTTP/1.1\r\nHo");
    let idle = connect_and_send(&setup, "GET /version HTTP/1.1\r\nHost: x\r\n\r\n");
    let body =
        connect_and_send(&setup, "POST /v1/rpc HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n{");
    assert_eq!(read_until_closed(handshake), "");
    assert!(!read_until_closed(head).contains("version"));
    assert!(read_until_closed(idle).starts_with("HTTP/1.1 200"));
    assert!(read_until_closed(body).contains("frame_timeout"));
    assert!(
        !read_until_closed(connect_and_send(&secure, "GET /version HTTP/1.1\r\nHost: x\r\n\r\n"))
            .contains("version")
    );
}

fn request_with_token(setup: &mut GatewaySetup) -> String {
    let (key, body) = (setup.api_key(&["secrets:list"]), call("sys.status", json!({})));
    format!(
        "POST /v1/rpc HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {key}\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

#[test]
fn silent_connections_make_room_and_one_with_a_token_stays() {
    let mut setup = setup_without_tls("connections = 3");
    let request = request_with_token(&mut setup);
    let mut oldest = connect_and_send(&setup, &request);
    oldest.read_exact(&mut [0]).unwrap();
    let [first, _second, _third] = [""; 3].map(|start| connect_and_send(&setup, start));
    setup.get("/version").answer().has_status(200);
    assert_eq!(read_until_closed(first), "");
    oldest.write_all(b"GET /version HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n").unwrap();
    assert!(read_until_closed(oldest).contains("HTTP/1.1 200"));
}

#[test]
fn connections_are_limited_for_each_address_and_in_all() {
    for (limit, others_are_served) in
        [("connections_per_address = 2", true), ("connections = 2", false)]
    {
        let mut setup = setup_without_tls(limit);
        let request = request_with_token(&mut setup);
        let served = || {
            let mut stream = connect_and_send(&setup, &request);
            stream.read_exact(&mut [0]).ok().map(|()| stream)
        };
        let (first, _second) = (served().unwrap(), served().unwrap());
        assert!(served().is_none());
        assert_eq!(setup.get("/version").send().is_ok(), others_are_served);
        drop(first);
        wait_until("there is room again", || served().is_some());
    }
}

#[test]
fn each_address_and_each_subject_has_its_own_rate() {
    let mut setup = setup_without_tls("address_rate = 1");
    let limited = wait_for("the address is limited", || {
        Some(setup.get("/version").answer()).filter(|answer| answer.status != 200)
    });
    assert_eq!(limited.fails(429, "rate_limited").header("retry-after"), "1");
    setup.http = client(&setup.vault, "127.0.0.3");
    setup.get("/version").answer().has_status(200);

    let mut setup = setup_without_tls("subject_rate = 1");
    let (key, other) = (setup.api_key(&["secrets:list"]), setup.api_key(&["secrets:list"]));
    let batch = format!("[{}]", vec![call("secret.list", json!({})); 60].join(","));
    setup
        .request(Method::POST, "/v1/rpc")
        .bearer_auth(&key)
        .body(batch)
        .answer()
        .says("too many calls by this subject");
    setup.http = client(&setup.vault, "127.0.0.3");
    let limited = wait_for("the key is limited", || {
        Some(setup.rpc_with_token(&key, "secret.list", json!({})))
            .filter(|answer| answer.status != 200)
    });
    assert_eq!(limited.fails(429, "rate_limited").header("retry-after"), "1");
    setup.rpc_with_token(&other, "secret.list", json!({})).result();
}

#[test]
fn guesses_are_limited_by_address_and_never_lock_the_machine_itself_out() {
    let mut setup = setup_without_tls("");
    let key = setup.api_key(&["secrets:list"]);
    let guess = format!("{}_wrong", key.rsplit_once('_').unwrap().0);
    let limited = wait_for("guesses are refused", || {
        Some(setup.rpc_with_token(&guess, "secret.list", json!({})))
            .filter(|answer| answer.status != 401)
    });
    limited.fails(429, "rate_limited").says("failed logins from 127.0.0.2");
    setup.rpc_with_token(&key, "secret.list", json!({})).result();

    // A login without a password costs no hashing, and does not count as a guess.
    setup.rpc("auth.login", json!({"name": OWNER})).answer().fails(400, "invalid_params");
    let mut host = 0;
    let pooled = wait_for("the name is limited from every address", || {
        host += 1;
        setup.http = client(&setup.vault, &format!("127.0.1.{}", 1 + host / 10));
        Some(
            setup
                .rpc("auth.login", json!({"name": OWNER, "password": "not the password"}))
                .answer(),
        )
        .filter(|answer| answer.status != 401)
    });
    pooled.fails(429, "rate_limited").says("from the network for this name");
    setup.vault.owner();
}

#[test]
fn a_forwarded_address_counts_only_from_a_listed_proxy() {
    let mut setup = setup_without_tls("trusted_proxies = ['127.0.0.9']");
    let key = setup.api_key(&["secrets:write"]);
    for (from, recorded) in [("127.0.0.2", "127.0.0.2"), ("127.0.0.9", "192.0.2.7")] {
        setup.http = client(&setup.vault, from);
        let request = setup.rpc("secret.put", json!({"path": "a", "value": "1"})).bearer_auth(&key);
        request.header("x-forwarded-for", "198.51.100.1, 192.0.2.7").answer().result();
        assert_eq!(setup.last_audit_row("secret.put")["caller"]["address"], recorded);
    }
}

#[test]
fn only_listed_origins_may_call_and_never_the_page() {
    const APP: &str = "https://app.example";
    const ALLOWED: &str = "access-control-allow-origin";
    let closed = setup_without_tls("");
    let refused =
        closed.rpc("sys.status", json!({})).header("origin", APP).answer().fails(403, "forbidden");
    assert_eq!(refused.header(ALLOWED), "");

    let setup = setup_without_tls(&format!("cors_origins = ['{APP}']"));
    let preflight =
        setup.request(Method::OPTIONS, "/v1/rpc").header("origin", APP).answer().has_status(204);
    assert_eq!(
        (preflight.header(ALLOWED), preflight.header("access-control-allow-methods")),
        (APP, "POST")
    );
    assert_eq!(preflight.header("access-control-allow-credentials"), "");
    assert_eq!(
        setup
            .rpc("secret.list", json!({}))
            .header("origin", APP)
            .answer()
            .has_status(401)
            .header(ALLOWED),
        APP
    );
    for (path, origin) in
        [("/version", "https://app.example.other.example"), ("/version", "null"), ("/device", APP)]
    {
        assert_eq!(
            setup.get(path).header("origin", origin).answer().has_status(403).header(ALLOWED),
            ""
        );
    }
}

#[test]
fn calls_with_no_login_count_against_their_address_and_logins_against_their_agent() {
    let setup = setup_without_tls("address_rate = 1");
    let batch = format!("[{}]", vec![call("sys.status", json!({})); 60].join(","));
    setup
        .request(Method::POST, "/v1/rpc")
        .body(batch)
        .answer()
        .says("too many calls with no login");

    let mut setup = setup_without_tls("subject_rate = 1");
    let agent = crate::harness::Agent::add(&mut setup.owner, "ci");
    let refused = wait_for("the agent's logins are limited", || {
        Some(setup.rpc("auth.agent", agent.login_params(&setup.vault)).answer())
            .filter(|answer| answer.status != 200)
    });
    refused.fails(429, "rate_limited").says("calls by this subject");
}

#[test]
fn watchers_with_no_login_get_half_of_the_connections_at_most() {
    let mut setup = setup_without_tls("connections = 6\nconnections_per_address = 4");
    let watch = |setup: &GatewaySetup| {
        setup.rpc("sys.watch", json!({})).header("accept", "application/x-ndjson").send().unwrap()
    };
    let mut held = vec![watch(&setup), watch(&setup)];
    assert!(watch(&setup).text().unwrap().contains("watchers with no login from 127.0.0.2"));
    setup.http = client(&setup.vault, "127.0.0.3");
    held.push(watch(&setup));
    assert!(watch(&setup).text().unwrap().contains("from the network"));
    assert!(held.iter().all(|response| response.status() == 200));
    held.clear();
    wait_until("there is room again", || watch(&setup).status() == 200);
}

#[test]
fn a_client_behind_a_proxy_has_its_own_limit_of_requests_under_way() {
    let mut setup =
        setup_without_tls("connections_per_address = 1\ntrusted_proxies = ['127.0.0.2']");
    let key = setup.api_key(&["secrets:list"]);
    let follow = |from: &str| {
        let request = setup
            .rpc("events.subscribe", json!({}))
            .bearer_auth(&key)
            .header("x-forwarded-for", from);
        request.header("accept", "application/x-ndjson").send().unwrap()
    };
    let held = ["192.0.2.1", "192.0.2.1", "192.0.2.1", "192.0.2.2"].map(follow);
    assert_eq!(held.each_ref().map(|response| response.status().as_u16()), [200, 200, 429, 200]);
}
