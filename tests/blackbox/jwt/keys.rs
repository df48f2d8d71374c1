//! The signing keys: how they are sealed, published, rotated, and replaced after damage.

use std::{collections::BTreeSet, thread, time::Duration};

use serde_json::{Value, json};

use super::{ALGORITHMS, add_service, assert_refused, header, log_in_with, mint, published_keys};
use crate::harness::{Vault, column, wait_until};

fn kids(vault: &Vault) -> Vec<Value> {
    column(&published_keys(vault), "kid")
}

fn rows(vault: &Vault, table: &str) -> u32 {
    vault
        .database()
        .query_row(&format!("SELECT count(*) FROM {table}"), [], |row| row.get(0))
        .unwrap()
}

#[test]
fn the_first_keys_are_made_once_and_only_their_public_halves_are_published() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    assert_eq!(rows(&vault, "jwt_keys"), 0);
    let [first, second, third] = thread::scope(|scope| {
        [(); 3].map(|()| scope.spawn(|| published_keys(&vault))).map(|asker| asker.join().unwrap())
    });
    assert!(first == second && second == third);
    let members = |key: &Value| key.as_object().unwrap().keys().cloned().collect::<BTreeSet<_>>();
    let expected = ["alg e kid kty n use", "alg crv kid kty use x"];
    assert_eq!(
        first.iter().map(members).collect::<Vec<_>>(),
        expected.map(|names| names.split(' ').map(str::to_owned).collect::<BTreeSet<_>>())
    );
    owner.lists("audit.query", json!({"action": "jwt.create_keys"}), json!([{"outcome": "ok"}]));
}

#[test]
fn a_rotation_keeps_each_old_key_until_its_last_token_has_expired() {
    let vault = Vault::unsealed_with_clock();
    let mut owner = vault.owner();
    let secret = add_service(&mut owner);
    let long = mint(&vault, &secret, json!({}));
    mint(&vault, &secret, json!({"ttl_seconds": 10}));
    let short = mint(&vault, &secret, json!({"algorithm": "RS256", "ttl_seconds": 60}));
    let before = kids(&vault);
    for _ in 0..2 {
        owner.ok("jwt.rotate", json!({}));
    }
    assert_eq!(kids(&vault)[2..], before, "the pair between signed nothing");
    assert_eq!(rows(&vault, "data_keys"), 2, "the retired private keys are destroyed");
    for algorithm in ALGORITHMS {
        let fresh = mint(&vault, &secret, json!({"algorithm": algorithm}));
        assert!(!before.contains(&header(&fresh)["kid"]));
        log_in_with(&vault, &fresh);
    }
    log_in_with(&vault, &short);

    vault.advance(Duration::from_secs(899));
    assert_eq!(kids(&vault)[2..], [header(&long)["kid"].clone()]);
    log_in_with(&vault, &long);
    vault.advance(Duration::from_secs(1));
    assert_eq!(kids(&vault).len(), 2);
    assert_refused(&vault, &long, "token_expired");
    vault.advance(Duration::from_hours(8 * 24));
    wait_until("the retired keys are forgotten", || rows(&vault, "jwt_keys") == 2);
    assert_eq!(
        owner.list("audit.query", json!({"action": "jwt.rotate", "outcome": "ok"})).len(),
        2
    );
}

#[test]
fn withdrawing_the_old_keys_breaks_their_tokens_at_once() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let jwt = mint(&vault, &add_service(&mut owner), json!({}));
    vault.connect().fails("jwt.rotate", json!({"withdraw": true}), "unauthorized");
    log_in_with(&vault, &jwt).fails("jwt.rotate", json!({"withdraw": true}), "insufficient_scope");
    owner.ok("jwt.rotate", json!({"withdraw": true}));
    assert!(!kids(&vault).contains(&header(&jwt)["kid"]));
    assert_refused(&vault, &jwt, "unauthorized");
}

#[test]
fn the_keys_outlast_a_new_kek_and_a_crash_and_are_published_while_sealed() {
    let mut vault = Vault::unsealed();
    let mut owner = vault.owner();
    let secret = add_service(&mut owner);
    let (jwt, before) = (mint(&vault, &secret, json!({})), published_keys(&vault));
    owner.ok("key.rotate", json!({}));
    vault.kill();
    vault.start();
    assert_eq!(published_keys(&vault), before);
    vault.unseal();
    assert_eq!(published_keys(&vault), before);
    log_in_with(&vault, &jwt);
    for algorithm in ALGORITHMS {
        log_in_with(&vault, &mint(&vault, &secret, json!({"algorithm": algorithm})));
    }
}

#[test]
fn a_key_edited_on_disk_is_not_published_or_used_until_a_rotation_mends_it() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let secret = add_service(&mut owner);
    let jwt = mint(&vault, &secret, json!({}));
    vault.edit(&format!(
        "UPDATE jwt_keys SET public = json_set(public, '$.x', '{}') WHERE public LIKE '%Ed25519%'",
        crate::harness::Agent::new("other").public_key()
    ));
    assert_eq!(column(&published_keys(&vault), "alg"), ["RS256"]);
    owner.lists("alarm.list", json!({}), json!([{"kind": "row_tampered"}]));
    assert_refused(&vault, &jwt, "unauthorized");
    vault.connect().fails("auth.service", json!({"secret": secret, "jwt": {}}), "tampered");
    owner.ok("jwt.rotate", json!({}));
    log_in_with(&vault, &mint(&vault, &secret, json!({})));
}
