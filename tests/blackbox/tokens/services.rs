//! Service principals: a secret that only mints access tokens, and rotates with an overlap.

use std::time::Duration;

use serde_json::{Value, json};

use super::{SECOND, assert_expires_after, days};
use crate::harness::{Connection, Vault};

fn add(owner: &mut Connection) -> Value {
    owner.ok("service.add", json!({"name": "sync", "scopes": ["secrets:list", "secrets:write"]}))
}

fn mint(vault: &Vault, secret: &Value) -> Result<Value, String> {
    let minted = vault.connect().call("auth.service", json!({"secret": secret["token"]}));
    minted.map_err(|refusal| refusal.code)
}

#[test]
fn a_secret_only_mints_brief_tokens_for_some_of_its_scopes() {
    let vault = Vault::unsealed_with_clock();
    let secret = add(&mut vault.owner());
    vault.refuses(&secret, "unauthorized");
    let mut service = vault.connect();
    let asking = |scope: &str| json!({"secret": secret["token"], "scopes": [scope]});
    service.fails("auth.service", asking("audit:read"), "insufficient_scope");
    let access = service.ok("auth.service", asking("secrets:list"));
    assert!(!access.to_string().contains("bsr_rt_"));
    service.lists("secret.list", json!({}), json!([]));
    service.fails("secret.put", json!({"path": "a", "value": "v"}), "insufficient_scope");
    assert_eq!(mint(&vault, &access).unwrap_err(), "unauthorized");
    assert_expires_after(&vault, &access, Duration::from_mins(15));
    vault.advance(days(4_000));
    vault.bearer(&mint(&vault, &secret).unwrap()).put("a", "v");
}

#[test]
fn an_earlier_secret_works_for_the_overlap_which_never_grows() {
    let vault = Vault::unsealed_with_clock();
    let mut owner = vault.owner();
    let first = add(&mut owner);
    let mut rotate = |overlap: Option<u64>| {
        owner.ok("service.rotate", json!({"name": "sync", "overlap_seconds": overlap}))
    };
    let (second, third) = (rotate(None), rotate(Some(7_200)));
    vault.advance(Duration::from_hours(1) - SECOND);
    mint(&vault, &first).unwrap();
    vault.advance(SECOND);
    assert_eq!(mint(&vault, &first).unwrap_err(), "token_expired");
    mint(&vault, &second).unwrap();
    let fourth = rotate(Some(0));
    for earlier in [second, third] {
        assert_eq!(mint(&vault, &earlier).unwrap_err(), "token_expired");
    }
    mint(&vault, &fourth).unwrap();
}

#[test]
fn its_tokens_end_with_the_secret_and_with_the_service() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let (first, second) = (add(&mut owner), owner.ok("service.rotate", json!({"name": "sync"})));
    let [mut early, mut late] =
        [&first, &second].map(|secret| vault.bearer(&mint(&vault, secret).unwrap()));
    owner.ok("token.revoke", json!({"id": first["id"]}));
    early.assert_logged_out("token_revoked");
    late.put("a", "v");
    let mut listed = owner.list("token.list", json!({"kind": "access"}));
    listed.retain(|token| token["subject"] == "sync");
    assert!(listed[0]["revoked_at"].is_null() && listed[1]["revoked_at"].is_string());

    owner.ok("service.remove", json!({"name": "sync"}));
    add(&mut owner);
    late.assert_logged_out("token_revoked");
    assert_eq!(mint(&vault, &second).unwrap_err(), "token_revoked");
}
