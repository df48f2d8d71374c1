//! Bytes on the socket, through the framing, the envelope and each method's parameters. Every
//! answer must be well-formed JSON-RPC, and none may report a defect.

#![no_main]

use std::{collections::HashMap, sync::LazyLock};

use bursar_fuzz::Vault;
use serde_json::{Value, json, value::RawValue};

/// Not `channels:write`, with which an input could have the daemon connect to another host.
const SCOPES: &str = "secrets:list secrets:inspect secrets:write agents:read agents:write \
    policies:read policies:write routes:write grants:read grants:approve alarms:read alarms:write \
    audit:read operators:read tokens:read channels:read";

static SUBJECT: LazyLock<(Vault, Value)> = LazyLock::new(|| {
    let (vault, scopes) = (Vault::start(), SCOPES.split(' ').collect::<Value>());
    let key = json!({"label": "fuzz", "scopes": scopes, "no_expiry": true});
    let key = vault.owner(Value::Null).0.ok("token.create", key)["token"].take();
    (vault, key)
});

/// Members stay unparsed, since an `id` comes back as it was written: `1e999` too.
fn check(reply: &RawValue) {
    let members: HashMap<String, &RawValue> = serde_json::from_str(reply.get()).unwrap();
    let has = |name| members.contains_key(name);
    assert_eq!(members["jsonrpc"].get(), r#""2.0""#);
    assert!(has("method") != (has("id") && has("result") != has("error")), "{reply}");
    if let Some(error) = members.get("error") {
        let error: Value = serde_json::from_str(error.get()).unwrap();
        let code = error["data"]["code"].as_str().unwrap();
        assert!(!["internal", "storage_unavailable", "tampered"].contains(&code), "{reply}");
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (vault, key) = &*SUBJECT;
    let mut connection = vault.connect();
    vault.wait(1);
    // The rest of the inputs come before any login.
    if !input.starts_with(b" ") && connection.call("auth.login", json!({"token": key})).is_err() {
        vault.wait(3_600);
        return vault.reopen();
    }
    for line in connection.last_words(input).lines() {
        let batch = serde_json::from_str::<Vec<&RawValue>>(line);
        batch
            .unwrap_or_else(|_| vec![serde_json::from_str(line).unwrap()])
            .into_iter()
            .for_each(check);
    }
});
