//! What comes back through the proxy, and what the proxy removes from it.

use std::{
    io::{Read, Write},
    thread,
};

use data_encoding::BASE64;
use flate2::{
    Compression,
    write::{GzEncoder, ZlibEncoder},
};

use super::{BrokerSetup, KEY, PROXY, assert_no_key, http::response};

const CHUNKED: &str = "HTTP/1.1 200 OK\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n";

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::best());
    encoder.write_all(text.as_bytes()).and_then(|()| encoder.finish()).unwrap()
}

#[test]
fn the_key_is_taken_out_of_every_part_of_an_answer() {
    let mut setup = BrokerSetup::new();
    let lease = setup.open();
    let in_url = KEY.replace('/', "%2F").replace('+', "%2B");
    let headers = format!(
        "X-Echo: Bearer {KEY}\r\nLocation: /?k={in_url}\r\nSet-Cookie: a=1\r\nSet-Cookie: b=2\r\n"
    );
    let body = format!("{KEY} {} {}", BASE64.encode(KEY.as_bytes()), KEY.replace('/', "\\/"));
    let answer =
        setup.get_with_response(&lease, response(&format!("401 {KEY}"), &headers, body)).response();
    assert_no_key(&answer.head);
    assert_eq!((answer.line(), &*answer.body), ("HTTP/1.1 401 Unauthorized", "*** *** ***"));
    assert_eq!(answer.header("x-echo").unwrap(), "Bearer ***");
    assert_eq!(answer.header("location").unwrap(), "/?k=***");
    assert_eq!(answer.header("set-cookie").unwrap(), "a=1,b=2");

    let trailer = format!("{CHUNKED}2\r\nok\r\n0\r\nX-Key: {KEY}\r\n\r\n");
    assert_eq!(setup.get_with_response(&lease, trailer).response().body, "ok");

    setup.owner.put("key", "Rotated-Key-0123");
    let named = response(
        "200 OK",
        "X-Rotated-Key-0123: 1\r\nX-Bursar-Error: posing\r\n",
        "Rotated-Key-0123",
    );
    let answer = setup.get_with_response(&lease, named).response();
    assert!(answer.body == "***" && !answer.head.contains("x-"), "{}", answer.head);
}

#[test]
fn events_flow_one_by_one_and_a_key_is_caught_wherever_it_is_cut() {
    let mut setup = BrokerSetup::new();
    let lease = setup.open();
    let mut client = lease.send("GET /api/events", "");
    let mut upstream = setup.upstream.accept();
    upstream.send(CHUNKED);
    client.read_head();
    // Each half is sent only once the client has all that came before it.
    for cut in 1..KEY.len() {
        upstream.send_chunk(&format!("data: {}", &KEY[..cut]));
        assert_eq!(client.chunk().unwrap(), "data: ");
        upstream.send_chunk(&format!("{}\n\n", &KEY[cut..]));
        assert_eq!(client.chunk().unwrap(), "***\n\n");
    }
    // A response that breaks off must reach the client as broken, without the bytes that were held
    // back.
    upstream.send_chunk(&format!("data: {}", &KEY[..KEY.len() - 1]));
    assert_eq!(client.chunk().unwrap(), "data: ");
    drop(upstream);
    assert_eq!(client.chunk(), None);
}

#[test]
fn compression_does_not_carry_the_key_past_the_scrubber() {
    let mut setup = BrokerSetup::new();
    let lease = setup.open();
    let mut zlib = ZlibEncoder::new(Vec::new(), Compression::best());
    zlib.write_all(format!("<{KEY}>").as_bytes()).unwrap();
    let in_two_members =
        [gzip(&format!("<{}", &KEY[..9])), gzip(&format!("{}>", &KEY[9..]))].concat();
    for (coding, body) in [("GZIP", in_two_members), ("identity, deflate", zlib.finish().unwrap())]
    {
        let sent = response("200 OK", &format!("Content-Encoding: {coding}\r\n"), body);
        let answer = setup.get_with_response(&lease, sent).response();
        assert_eq!((answer.header("content-encoding"), &*answer.body), (None, "<***>"));
    }
    for coding in ["br", "zstd", "gzip, gzip", "gzip\r\nContent-Encoding: br"] {
        let sent = response("200 OK", &format!("Content-Encoding: {coding}\r\n"), gzip(KEY));
        let answer = setup.get_with_response(&lease, sent).response();
        assert!(answer.status() == 502 && answer.body.contains("compressed"), "{coding}");
    }
    let (body, head) = (gzip(KEY), CHUNKED.replace("chunked", "gzip, chunked"));
    let sent = [format!("{head}{:x}\r\n", body.len()).as_bytes(), &body, b"\r\n0\r\n\r\n"].concat();
    assert_eq!(setup.get_with_response(&lease, sent).response().body, "***");
}

#[test]
fn answers_without_a_body_keep_their_shape_and_the_connection() {
    let mut setup = BrokerSetup::new();
    let lease = setup.open();
    let mut client = lease.send("HEAD /api/x", "");
    setup
        .upstream
        .accept()
        .send("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 99\r\n\r\n");
    assert_eq!(client.read_head().header("content-length").unwrap(), "99");
    client.send(format!("DELETE /api/x HTTP/1.1\r\nX-Api-Key: {}\r\n\r\n", lease.placeholder));
    let mut seen = setup.upstream.accept();
    assert_eq!(seen.header("transfer-encoding"), None);
    seen.send("HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n");
    assert_eq!(client.read_head().status(), 204);

    // A revocation also applies to a connection that is already open.
    setup.revoke_all();
    client.send(format!("GET /api/x HTTP/1.1\r\nX-Api-Key: {}\r\n\r\n", lease.placeholder));
    assert_eq!(client.read_head().status(), 403);
}

#[test]
fn a_large_body_arrives_whole() {
    let mut setup = BrokerSetup::new();
    let lease = setup.open();
    let part = "0123456789abcde\n".repeat(8_191);
    let client = lease.send("GET /api/big", "");
    let (mut upstream, body) = (setup.upstream.accept(), format!("{part}{KEY}").repeat(20));
    let sending = thread::spawn(move || _ = upstream.send(response("200 OK", "", body)));
    assert!(client.response().body == format!("{part}***").repeat(20));
    sending.join().unwrap();
}

#[test]
fn a_silent_upstream_is_given_up() {
    let mut setup = BrokerSetup::with_config(&format!("{PROXY}idle_timeout = '3s'"));
    let lease = setup.open();
    let client = lease.send("GET /api/slow", "");
    let _silent = setup.upstream.accept();
    let answer = client.response();
    assert!(answer.status() == 504 && answer.body.contains("silent for 3s"), "{}", answer.body);

    let mut client = lease.send("GET /api/stalls", "");
    let mut stalled = setup.upstream.accept();
    stalled.send(CHUNKED);
    assert_eq!(client.read_head().chunk(), None);
    assert_eq!(stalled.stream.read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_reply_that_is_not_http_is_reported_and_not_quoted() {
    let mut setup = BrokerSetup::new();
    let lease = setup.open();
    let answer = setup.get_with_response(&lease, format!("{KEY}\r\n\r\n")).response();
    assert!(answer.status() == 502 && answer.body.contains("cannot reach"), "{}", answer.body);
    assert_no_key(&answer.body);
}
