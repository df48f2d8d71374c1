//! Sends the input to the socket, where it meets the framing, the envelope and each method's
//! parameters. Every reply must be well-formed JSON-RPC, and none may report a defect.

use std::collections::HashMap;

use serde_json::{Value, json, value::RawValue};

use super::{FuzzTarget, embedded_vault::Vault};

/// These leave out `channels:write`, with which an input could make the daemon call another host.
const SCOPES: &str = "secrets:list secrets:inspect secrets:write agents:read agents:write \
    policies:read policies:write routes:write grants:read grants:approve alarms:read alarms:write \
    audit:read operators:read tokens:read channels:read";

pub struct Target {
    vault: Vault,
    api_key: Value,
}

/// The members stay unparsed, because an `id` comes back as it was written, even as `1e999`.
fn check_reply(reply: &RawValue) {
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

impl FuzzTarget for Target {
    fn new() -> Self {
        let (vault, scopes) = (Vault::start(), SCOPES.split(' ').collect::<Value>());
        let key = json!({"label": "fuzz", "scopes": scopes, "no_expiry": true});
        let api_key = vault.owner(Value::Null).0.ok("token.create", key)["token"].take();
        Self { vault, api_key }
    }

    fn run(&mut self, input: &[u8]) -> usize {
        let mut connection = self.vault.connect();
        self.vault.advance_clock(1);
        // An input that starts with a space is sent without a login.
        let login = json!({"token": self.api_key});
        if !input.starts_with(b" ") && connection.call("auth.login", login).is_err() {
            // An earlier input has sealed the vault or used up a rate limit.
            self.vault.advance_clock(3_600);
            self.vault.unseal();
            return 0;
        }
        let mut checked = 0;
        for line in connection.send_and_read_to_end(input).lines() {
            let replies = serde_json::from_str::<Vec<&RawValue>>(line)
                .unwrap_or_else(|_| vec![serde_json::from_str(line).unwrap()]);
            checked += replies.len();
            replies.into_iter().for_each(check_reply);
        }
        checked
    }
}
