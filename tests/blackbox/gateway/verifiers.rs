//! A service that verifies the vault's JWTs, and knows only the gateway's URL.

use serde_json::json;

use super::{GatewaySetup, SendRequest, url_of};
use crate::harness::text;

const VERIFY: &str = r#"
import json, os, urllib.request, jwt
found = json.load(urllib.request.urlopen(os.environ["URL"] + "/.well-known/openid-configuration"))
key = jwt.PyJWKClient(found["jwks_uri"]).get_signing_key_from_jwt(os.environ["JWT"])
claims = jwt.decode(os.environ["JWT"], key, found["id_token_signing_alg_values_supported"], audience="billing", issuer=found["issuer"])
print(key.algorithm_name, claims["iss"])
"#;

#[test]
#[ignore = "needs PyJWT, which .ci/run installs"]
fn discovery_leads_to_the_keys_and_the_issuer_also_while_sealed() {
    for setting in ["", "jwt_issuer = 'url'"] {
        let mut setup = GatewaySetup::new(setting);
        let urn =
            format!("urn:bursar:{}", text(&setup.owner.ok("sys.status", json!({}))["vault_id"]));
        let refresh_token = text(&setup.log_in()["refresh_token"]);
        let form = [
            ("grant_type", "refresh_token"),
            ("refresh_token", &refresh_token),
            ("audience", "billing"),
            ("algorithm", "RS256"),
        ];
        let token = text(
            &setup.post("/oauth/token", &form).answer().has_status(200).json()["access_token"],
        );
        assert_eq!(
            setup.get("/.well-known/jwks.json").answer().header("cache-control"),
            "public, max-age=300"
        );
        let issuer = if setting.is_empty() { urn } else { setup.url.clone() };
        // A restart brings another port, and so another URL.
        if setting.is_empty() {
            setup.vault.restart()
        } else {
            drop(setup.owner.ok("sys.seal", json!({})))
        }
        let python = setup
            .vault
            .program("python3")
            .arg("-c")
            .arg(VERIFY)
            .env("SSL_CERT_FILE", setup.vault.root.join("tls.pem"));
        python
            .env("URL", url_of(&setup.vault))
            .env("JWT", token)
            .ok()
            .prints(&format!("RS256 {issuer}"));
    }
}
