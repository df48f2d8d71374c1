//! JWTs from the command line and the console.

use serde_json::{Value, json};

use super::{add_service, assert_refused, claims, header, log_in_with, mint, published_keys};
use crate::{
    console::logged_in,
    harness::{OWNER, Vault, assert_has},
};

#[test]
fn the_command_line_mints_uses_publishes_and_rotates() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let secret = add_service(&mut owner);
    let as_service = |words| vault.bursar(words).env("BURSAR_TOKEN", &secret).ok().text();
    assert!(as_service("service mint").starts_with("bsr_at_"));
    let outside = as_service("service mint --algorithm RS256 --audience billing --ttl 1m");
    assert_eq!(header(&outside)["alg"], "RS256");
    let expires = claims(&outside)["iat"].as_i64().unwrap() + 60;
    assert_has(&claims(&outside), json!({"aud": "billing", "exp": expires}));
    vault.bursar("whoami").env("BURSAR_TOKEN", &outside).fails(77, "another audience");
    vault.bursar("service mint --algorithm none").fails(2, "EdDSA, RS256");

    owner.put("a", "value-a");
    vault.enrol(&mut owner, "ci");
    let discover = vault.bursar("project discover a --project app --jwt");
    discover.clone().run().exits(75);
    let grants = owner.list("grant.list", json!({}));
    owner.ok("grant.approve", json!({"id": grants[0]["id"]}));
    let jwt = discover.ok().text();
    assert_eq!(header(&jwt)["alg"], "EdDSA");
    let get = vault.bursar("get a --project app").env("BURSAR_TOKEN", &jwt);

    let keys: Value = serde_json::from_str(&vault.bursar("jwt keys").ok().text()).unwrap();
    assert_eq!(keys["keys"], json!(published_keys(&vault)));
    vault.log_in();
    vault.bursar("jwt rotate").ok().says("earlier keys stay published until");
    get.clone().ok().prints("value-a");
    vault.bursar("jwt rotate --withdraw").ok().says("no earlier key is published");
    get.fails(77, "not accepted");
}

#[test]
fn minting_from_the_saved_login_leaves_that_login_working() {
    let vault = Vault::unsealed();
    vault.bursar("jwt mint").fails(77, "not logged in");
    vault.log_in();
    let outside = vault.bursar("jwt mint --audience billing").ok().text();
    assert_has(&claims(&outside), json!({"sub": OWNER, "aud": "billing"}));
    vault.bursar("whoami").ok();
    let own = vault.bursar("jwt mint").ok().text();
    log_in_with(&vault, own.trim());
    vault.bursar("logout").ok();
    assert_refused(&vault, own.trim(), "token_revoked");
}

#[test]
fn the_console_rotates_the_keys() {
    let vault = Vault::unsealed();
    let secret = add_service(&mut vault.owner());
    let before = mint(&vault, &secret, json!({}));
    let mut console = logged_in(&vault);
    console.press(":").enter("tokens").sees("R rotate JWT keys");
    console
        .press("R")
        .sees("Rotate the keys that sign JWTs?")
        .press("y")
        .sees("new keys sign JWTs");
    assert_ne!(header(&mint(&vault, &secret, json!({})))["kid"], header(&before)["kid"]);
    log_in_with(&vault, &before);
}
