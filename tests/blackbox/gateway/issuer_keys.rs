//! Where an issuer's keys come from, and the forms in which real issuers publish them.

use std::process::Command;

use serde_json::{Value, json};

use super::{GatewaySetup, PLAIN, SendRequest, TLS, issuer::Issuer, write_private};
use crate::harness::{Vault, text};

const RULE: &str = "[[oidc.operators]]\nclaims = { sub = 'someone' }\nrole = 'auditor'\nnamespace_claim = 'teams'\n";

#[test]
fn an_issuer_can_have_several_audiences_its_own_key_url_and_tolerance() {
    let issuer = Issuer::start();
    let table = format!(
        "[[oidc]]\nname = 'k8s'\nissuer = 'https://cluster.test'\naudience = ['a', 'b']\nclock_tolerance = '5m'\njwks_uri = '{}/keys'\n{RULE}",
        issuer.state().url
    );
    let setup = GatewaySetup::new(&table);
    let whoami = |audience: &str, seconds_late: u64| {
        let claims = json!({"iss": "https://cluster.test", "aud": audience, "exp": super::issuer::now() - seconds_late, "teams": ["default", "not a name", 7]});
        setup.get("/v1/whoami").bearer_auth(issuer.jwt(claims)).answer()
    };
    assert_eq!(
        whoami("b", 200).has_status(200).json()["memberships"],
        json!([{"namespace": "default", "role": "auditor"}])
    );
    whoami("c", 0).fails(401, "unauthorized");
    whoami("a", 400).fails(401, "token_expired");
}

const KEYS_AND_TOKENS: &str = r#"
import base64, json, time, jwt
from cryptography.hazmat.primitives.asymmetric import ec, rsa
keys = {"ES512": ec.generate_private_key(ec.SECP521R1()), "RS256": rsa.generate_private_key(65537, 2048), "RS384": rsa.generate_private_key(65537, 1024)}
public = [jwt.get_algorithm_by_name(alg).to_jwk(key.public_key(), True) | {"kid": alg} for alg, key in keys.items()]
public[1]["n"] = base64.urlsafe_b64encode(keys["RS256"].public_key().public_numbers().n.to_bytes(257, "big")).decode()
claims = {"iss": "https://cluster.test", "aud": "a", "sub": "someone", "teams": "default", "exp": time.time() + 600}
print(json.dumps({"keys": public, "tokens": {alg: jwt.encode(claims, key, alg, {"kid": alg}) for alg, key in keys.items()}}))
"#;

#[test]
#[ignore = "needs PyJWT, which .ci/run installs"]
fn keys_on_file_may_be_es512_or_have_a_leading_zero_and_a_weak_one_is_named() {
    let made: Value = serde_json::from_slice(
        &Command::new("python3").args(["-c", KEYS_AND_TOKENS]).output().unwrap().stdout,
    )
    .unwrap();
    let vault = Vault::stopped(&format!(
        "{PLAIN}{TLS}[[oidc]]\nname = 'k8s'\nissuer = 'https://cluster.test'\naudience = 'a'\njwks_file = 'keys.json'\n{RULE}"
    ));
    write_private(
        &vault,
        "keys.json",
        format!("\u{feff}// from kubectl\r\n{}", json!({"keys": made["keys"]})),
    );
    let mut setup = GatewaySetup::of(vault);
    let whoami =
        |setup: &GatewaySetup, token: &str| setup.get("/v1/whoami").bearer_auth(token).answer();
    for algorithm in ["ES512", "RS256"] {
        let token = text(&made["tokens"][algorithm]);
        whoami(&setup, &token).has_status(200);
        let parts: Vec<_> = token.split('.').collect();
        let other_claims = data_encoding::BASE64URL_NOPAD.encode(br#"{"iss": "https://cluster.test", "aud": "a", "sub": "someone", "teams": "default", "exp": 9999999999}"#);
        whoami(&setup, &[parts[0], &other_claims, parts[2]].join(".")).has_status(401);
    }
    whoami(&setup, &text(&made["tokens"]["RS384"])).has_status(401);
    assert!(text(&setup.last_audit_row("auth.login")["detail"]["why"]).contains("2,048 bits"));
}
