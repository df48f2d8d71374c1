//! An outside verifier: `docs/verify_jwt.py`, which knows only PyJWT and the JWKS.

use std::fs;

use serde_json::{Value, json};

use super::{ALGORITHMS, add_service, claims, discover, header, mint};
use crate::harness::Vault;

#[test]
#[ignore = "needs Python 3 with PyJWT and cryptography"]
fn pyjwt_verifies_both_algorithms_from_the_jwks_across_a_rotation() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    let secret = add_service(&mut owner);
    let mut mint_all = || {
        ALGORITHMS.map(|algorithm| {
            let options = json!({"algorithm": algorithm, "audience": "billing"});
            [mint(&vault, &secret, options.clone()), discover(&mut agent, options)]
        })
    };
    let save_keys = |name: &str| {
        fs::write(vault.root.join(name), vault.bursar("jwt keys").ok().stdout).unwrap();
    };
    let verify = |keys: &str, audience: &str, jwt: &str| {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/verify_jwt.py");
        vault.program("python3").arg(script).arg(keys).arg(audience).stdin(jwt)
    };

    let old = mint_all();
    save_keys("before.json");
    owner.ok("jwt.rotate", json!({}));
    let new = mint_all();
    save_keys("after.json");
    for jwt in old.iter().chain(&new).flatten() {
        let verified = verify("after.json", "billing", jwt).ok().text();
        assert_eq!(serde_json::from_str::<Value>(&verified).unwrap(), claims(jwt));
    }
    for ([old, project], [new, _]) in old.iter().zip(&new) {
        assert_ne!(header(old)["kid"], header(new)["kid"]);
        verify("before.json", "billing", old).ok();
        verify("before.json", "billing", new).fails(1, "no key");
        verify("after.json", "payroll", new).fails(1, "Audience");
        let (message, signature) =
            (old.rsplit_once('.').unwrap(), project.rsplit_once('.').unwrap());
        verify("after.json", "billing", &format!("{}.{}", message.0, signature.1))
            .fails(1, "Signature");
    }
}
