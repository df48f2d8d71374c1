//! Bad input gets its own error, changes nothing, and disturbs no other client.

use serde_json::json;

use crate::harness::{OWNER, PASSWORD, Refusal, Vault, assert_has};

#[test]
fn a_broken_frame_is_named_and_the_connection_goes_on() {
    let vault = Vault::empty();
    let mut connection = vault.connect();
    let cases: [(&[u8], &str, &str); 6] = [
        (b"{\"jsonrpc\": ", "parse_error", "not JSON"),
        (b"{} {}", "parse_error", "not JSON"),
        (b"\0\0\0", "parse_error", "not JSON"),
        (b"GET / HTTP/1.1\r", "parse_error", "not JSON"),
        (b"{\"method\": \"\xff\xfe\"}", "parse_error", "not UTF-8 from byte 12"),
        (b"\"sys.status\"", "invalid_request", "must be an object"),
    ];
    for (frame, code, cause) in cases {
        let refusal = Refusal::of(&connection.exchange(frame));
        assert!(refusal.code == code && refusal.message.contains(cause), "{refusal:?}");
        assert_eq!(refusal.whole["data"]["retryable"], false);
        assert!(refusal.whole["data"]["request_id"].is_string());
        connection.ok("sys.status", json!({}));
    }
}

#[test]
fn a_bad_parameter_is_named_and_nothing_changes() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let cases = [
        ("secret.put", json!({"path": "a", "value": 5}), "`value`"),
        ("secret.put", json!({"path": ["a"], "value": "v"}), "`path`"),
        ("secret.put", json!({"path": "a", "value": "v", "honey": "yes"}), "`honey`"),
        (
            "secret.put",
            json!({"path": "a", "value": "v", "hony": true}),
            "unknown parameter `hony`",
        ),
        ("secret.put", json!({"value": "v"}), "missing parameter `path`"),
        ("secret.put", json!({"path": "a"}), "exactly one"),
        ("secret.put", json!({"path": "a", "value": "v", "value_base64": "dg=="}), "exactly one"),
        ("secret.put", json!({"path": "a", "value_base64": "!!"}), "`value_base64`"),
        ("secret.put", json!({"path": "a", "value": "v", "namespace": 1}), "`namespace`"),
        ("secret.put", json!({"path": "a/../b", "value": "v"}), "`..`"),
        ("secret.put", json!({"path": "/a", "value": "v"}), "empty"),
        ("secret.put", json!({"path": "a b", "value": "v"}), "only A-Z"),
        ("secret.list", json!({"limit": 0}), "`limit`"),
        ("secret.list", json!({"limit": -1}), "`limit`"),
        ("agent.add", json!({"name": "ci", "public_key": "short"}), "32 bytes"),
        ("agent.add", json!({"name": "ci", "public_key": "A".repeat(43)}), "not a usable"),
        ("grant.list", json!({"status": "maybe"}), "`status`"),
        ("grant.list", json!({"cursor": "x"}), "`cursor`"),
        ("audit.query", json!({"since": "yesterday-ish"}), "`since`"),
        ("sys.seal", json!({"namespace": "default"}), "unknown parameter `namespace`"),
    ];
    for (method, params, cause) in cases {
        let refusal = owner.fails(method, params, "invalid_params");
        assert!(refusal.message.contains(cause), "{cause}: {refusal:?}");
        assert_eq!(refusal.whole["code"], -32602);
    }
    owner.lists("secret.list", json!({}), json!([]));
    owner.lists("agent.list", json!({}), json!([]));
}

#[test]
fn an_impossible_init_leaves_the_vault_empty() {
    let vault = Vault::empty();
    let mut connection = vault.connect();
    let cases = [
        (4, 3, PASSWORD, "the threshold (4) is above the number of shares (3)"),
        (0, 3, PASSWORD, "at least 1"),
        (2, 256, PASSWORD, "0 to 255"),
        (-1, 3, PASSWORD, "0 to 255"),
        (2, 3, "short", "shorter than 8"),
    ];
    for (threshold, shares, password, cause) in cases {
        let params =
            json!({"shares": shares, "threshold": threshold, "owner": OWNER, "password": password});
        let refusal = connection.fails("sys.init", params, "invalid_params");
        assert!(refusal.message.contains(cause), "{cause}: {refusal:?}");
    }
    assert_has(&connection.ok("sys.status", json!({})), json!({"initialized": false}));
    connection.fails("sys.unseal", json!({"share": "x"}), "uninitialized");
}

#[test]
fn an_endless_frame_is_refused_and_cut_off_while_others_are_served() {
    let vault = Vault::empty();
    let (mut endless, mut stalled, mut other) = (vault.connect(), vault.connect(), vault.connect());
    stalled.send_bytes(br#"{"jsonrpc": "2.0", "id": 1, "#);
    for _ in 0..20 {
        endless.send_bytes(&vec![b'x'; 1 << 20]);
        other.ok("sys.status", json!({}));
    }
    assert_eq!(Refusal::of(&endless.reply()).code, "too_large");
    assert_eq!(endless.receive(), None);
    assert_has(
        &stalled.exchange(r#""method": "sys.status"}"#),
        json!({"result": {"sealed": true}}),
    );
}

#[test]
fn a_client_that_hangs_up_in_mid_frame_changes_nothing() {
    let vault = Vault::unsealed();
    let mut client = vault.owner();
    client.send_bytes(
        br#"{"jsonrpc":"2.0","id":1,"method":"secret.put","params":{"path":"a","value":"ha"#,
    );
    client.finish_sending();
    assert_eq!(Refusal::of(&client.reply()).code, "parse_error");
    vault.owner().lists("secret.list", json!({}), json!([]));
}
