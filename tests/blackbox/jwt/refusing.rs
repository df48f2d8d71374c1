//! JWTs that the daemon must refuse. The audit row shows which check stopped each.

use data_encoding::BASE64URL_NOPAD;
use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};
use sha2::Sha256;

use super::{
    ALGORITHMS, add_service, assert_refused, claims, header, log_in_with, mint, published_keys,
};
use crate::harness::{Connection, Vault, text};

fn encoded(part: &Value) -> String {
    BASE64URL_NOPAD.encode(part.to_string().as_bytes())
}

#[track_caller]
fn assert_refused_because(vault: &Vault, owner: &mut Connection, jwt: &str, flaw: &str) {
    assert_refused(vault, jwt, "unauthorized");
    let rows = owner.ok("audit.query", json!({"action": "auth.login", "limit": 1}));
    assert_eq!(rows["items"][0]["detail"]["jwt"], flaw, "{rows}");
}

/// Runs `check` with a good JWT of each algorithm.
fn with_each_algorithm(check: impl Fn(&Vault, &mut Connection, &str, [&str; 3])) {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let secret = add_service(&mut owner);
    for algorithm in ALGORITHMS {
        let jwt = mint(&vault, &secret, json!({"algorithm": algorithm}));
        check(&vault, &mut owner, &jwt, jwt.split('.').collect::<Vec<_>>().try_into().unwrap());
        log_in_with(&vault, &jwt);
    }
}

fn head_with(jwt: &str, alg: &str) -> String {
    encoded(&json!({"typ": "JWT", "alg": alg, "kid": header(jwt)["kid"]}))
}

#[test]
fn alg_none() {
    with_each_algorithm(|vault, owner, jwt, [_, body, signature]| {
        for (alg, signature) in [("none", ""), ("None", ""), ("none", signature)] {
            let unsigned = format!("{}.{body}.{signature}", head_with(jwt, alg));
            assert_refused_because(vault, owner, &unsigned, "malformed");
        }
    });
}

#[test]
fn hs256_under_the_public_key() {
    with_each_algorithm(|vault, owner, jwt, [_, body, _]| {
        let key =
            published_keys(vault).into_iter().find(|key| key["kid"] == header(jwt)["kid"]).unwrap();
        let public = text(key.get("x").unwrap_or(&key["n"]));
        let public = BASE64URL_NOPAD.decode(public.as_bytes()).unwrap();
        let message = format!("{}.{body}", head_with(jwt, "HS256"));
        let tag =
            Hmac::<Sha256>::new_from_slice(&public).unwrap().chain_update(&message).finalize();
        let swapped = format!("{message}.{}", BASE64URL_NOPAD.encode(&tag.into_bytes()));
        assert_refused_because(vault, owner, &swapped, "wrong_algorithm");
    });
}

#[test]
fn the_other_algorithm_on_a_kid() {
    with_each_algorithm(|vault, owner, jwt, [_, body, signature]| {
        let other = ALGORITHMS.into_iter().find(|alg| header(jwt)["alg"] != *alg).unwrap();
        let swapped = format!("{}.{body}.{signature}", head_with(jwt, other));
        assert_refused_because(vault, owner, &swapped, "wrong_algorithm");
    });
}

#[test]
fn changed_claims_a_missing_signature_and_other_text() {
    with_each_algorithm(|vault, owner, jwt, [head, body, signature]| {
        let mut wider = claims(jwt);
        wider["scope"] = json!("keys:rotate");
        assert_refused_because(
            vault,
            owner,
            &format!("{head}.{}.{signature}", encoded(&wider)),
            "bad_signature",
        );
        assert_refused_because(vault, owner, &format!("{head}.{body}."), "bad_signature");
        for text in ["..", "é.é.é", &format!("{jwt}.more")] {
            assert_refused_because(vault, owner, text, "malformed");
        }
        vault.connect().fails("auth.refresh", json!({"refresh_token": jwt}), "unauthorized");
        vault.connect().fails("auth.service", json!({"secret": jwt}), "unauthorized");
    });
}

#[test]
fn another_audience_and_another_vault() {
    let (vault, other) = (Vault::unsealed(), Vault::unsealed());
    let mut owner = vault.owner();
    let (secret, others) = (add_service(&mut owner), add_service(&mut other.owner()));
    for algorithm in ALGORITHMS {
        let jwt = mint(&vault, &secret, json!({"algorithm": algorithm, "audience": "billing"}));
        assert_eq!(claims(&jwt)["aud"], "billing");
        assert_refused_because(&vault, &mut owner, &jwt, "wrong_audience");
    }
    let for_us = json!({"audience": format!("urn:bursar:{}", vault.id)});
    assert_refused_because(
        &vault,
        &mut owner,
        &mint(&other, &others, for_us.clone()),
        "unknown_key",
    );
    log_in_with(&vault, &mint(&vault, &secret, for_us));
}
