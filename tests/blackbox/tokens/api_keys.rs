//! API keys: each has one namespace and chosen scopes, and expires by default.

use serde_json::json;

use super::{SECOND, assert_expires_after, days};
use crate::harness::{Vault, assert_has, text};

#[test]
fn a_key_lasts_ninety_days_unless_told_otherwise() {
    let vault = Vault::unsealed_with_clock();
    let mut owner = vault.owner();
    let mut make = |ttl: Option<u64>, no_expiry: bool| {
        let scopes = ["secrets:list"];
        let params =
            json!({"label": "x", "scopes": scopes, "ttl_seconds": ttl, "no_expiry": no_expiry});
        owner.call("token.create", params)
    };
    let refused = [make(Some(0), false), make(Some(5), true), make(Some(u64::MAX), false)];
    let codes = refused.map(|refusal| refusal.unwrap_err().code);
    assert_eq!(codes, ["invalid_params", "invalid_params", "too_large"]);
    let [brief, usual, endless] =
        [make(Some(5), false), make(None, false), make(None, true)].map(Result::unwrap);
    assert_expires_after(&vault, &brief, 5 * SECOND);
    assert_expires_after(&vault, &usual, days(90) - 5 * SECOND);
    vault.advance(days(4_000));
    vault.bearer(&endless);
}

#[test]
fn a_key_acts_in_its_namespace_under_its_own_name() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    owner.ok("namespace.create", json!({"name": "blue"}));
    let params = json!({"namespace": "blue", "label": "x", "scopes": ["secrets:write"]});
    let key = owner.ok("token.create", params);
    let mut script = vault.bearer(&key);
    script.put("a", "v");
    script.fails("auth.change_password", json!({"current": "x", "password": "y"}), "forbidden");
    let rows = json!([{"namespace": "blue", "actor": format!("key:{}", text(&key["id"]))}]);
    owner.lists("audit.query", json!({"action": "secret.put", "all_namespaces": true}), rows);
}

#[test]
fn a_key_or_a_service_that_reveals_a_decoy_is_revoked() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    owner.ok("namespace.configure", json!({"read_material": true}));
    let scopes = ["secrets:write", "secrets:read-material"];
    let (key, spare) = (owner.api_key(&scopes), owner.api_key(&scopes));
    let secret = owner.ok("service.add", json!({"name": "sync", "scopes": scopes}));
    let mint = json!({"secret": secret["token"]});
    let access = vault.connect().ok("auth.service", mint.clone());
    for issued in [&key, &access] {
        let mut holder = vault.bearer(issued);
        holder.ok("secret.put", json!({"path": "bait", "value": "v", "honey": true}));
        holder.fails("secret.reveal", json!({"path": "bait"}), "unauthorized");
        holder.assert_logged_out("token_revoked");
        let id = owner.list("alarm.list", json!({}))[0]["id"].take();
        let alarm = owner.ok("alarm.get", json!({"id": id}));
        assert_has(&alarm, json!({"kind": "honey_token_access", "paths": ["bait"]}));
        assert!(alarm["revoked"].as_array().unwrap().contains(&issued["id"]), "{alarm}");
    }
    vault.connect().fails("auth.service", mint, "token_revoked");
    vault.bearer(&spare);
}
