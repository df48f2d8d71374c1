//! Programs that know nothing of Bursar: curl, Authlib, oidc-provider and Chromium.

use std::{
    io::{BufRead, BufReader, Lines, Write},
    path::Path,
    process::{Child, ChildStdout, Command, Stdio},
};

use serde_json::{Value, json};

use super::{
    GatewaySetup, PLAIN, SendRequest, TLS, call, oauth::service, sign_on::link_of, write_private,
};
use crate::{
    channels::add_webhook,
    harness::{Authenticator, OWNER, PASSWORD, Vault, assert_has, text},
};

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/blackbox/gateway");

#[test]
#[ignore = "needs curl"]
fn curl_gets_a_token_and_calls_with_it() {
    let mut setup = GatewaySetup::new("");
    setup.owner.put("db/url", "x");
    let secret = service(&mut setup, "default", "deploy");
    // Credentials go in on standard input, and not among the arguments.
    let curl = |path: &str, settings: String| {
        setup
            .vault
            .program("curl")
            .args("-sS --cacert tls.pem --config -")
            .arg(format!("{}{path}", setup.url))
            .stdin(settings)
    };
    let minted = curl(
        "/oauth/token",
        format!("user = deploy:{secret}\ndata = grant_type=client_credentials"),
    )
    .ok();
    let token = text(&serde_json::from_slice::<Value>(&minted.stdout).unwrap()["access_token"]);
    let list = |settings| {
        curl("/v1/rpc", settings).args("-i --data").arg(call("secret.list", json!({}))).ok()
    };
    list(format!("oauth2-bearer = {token}")).prints("200 OK").prints(r#""path":"db/url""#);
    list(String::new()).prints("401 Unauthorized").prints("www-authenticate: Bearer");
    curl("/readyz", String::new()).arg("--fail").ok();
    setup.owner.ok("sys.seal", json!({}));
    curl("/readyz", String::new()).arg("--fail").fails(22, "503");
}

#[test]
#[ignore = "needs Python 3 with authlib, requests and openapi-spec-validator"]
fn authlib_mints_refreshes_introspects_and_revokes() {
    let mut setup = GatewaySetup::new("");
    let given = json!({"url": setup.url, "secret": service(&mut setup, "default", "deploy"), "refresh_token": setup.log_in()["refresh_token"]});
    let script = setup
        .vault
        .program("python3")
        .arg(format!("{HERE}/authlib_client.py"))
        .env("REQUESTS_CA_BUNDLE", "tls.pem");
    let report: Value =
        serde_json::from_slice(&script.stdin(given.to_string()).ok().stdout).unwrap();
    assert_eq!(
        report,
        json!({
            "service": "deploy", "scope": "secrets:list", "active": true, "revoked": 200, "after_revocation": 401, "still_active": false,
            "wrong_secret": "invalid_client", "operator": "owner", "rotated": true, "refresh_after_revocation": "invalid_grant",
        })
    );
}

/// A Node.js script that answers each line of JSON with a line of JSON.
struct NodeScript(Child, Lines<BufReader<ChildStdout>>);

impl NodeScript {
    fn start(script: &str) -> Self {
        let packages = Path::new(env!("CARGO_TARGET_TMPDIR")).join("../node/");
        let mut command = Command::new("node");
        command
            .arg(format!("{HERE}/{script}"))
            .arg(packages)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        Self(child, lines)
    }

    fn ask(&mut self, request: Value) -> Value {
        writeln!(self.0.stdin.as_mut().unwrap(), "{request}").unwrap();
        self.1
            .by_ref()
            .find_map(|line| serde_json::from_str(&line.unwrap()).ok())
            .expect("an answer from the script")
    }
}

impl Drop for NodeScript {
    fn drop(&mut self) {
        drop(self.0.stdin.take());
        _ = self.0.wait();
    }
}

#[test]
#[ignore = "needs Chromium, and Node.js with oidc-provider and playwright-core in target/node"]
fn chromium_signs_a_device_in_at_a_real_provider_before_and_after_a_key_rotation() {
    let (mut provider, mut browser) =
        (NodeScript::start("provider.mjs"), NodeScript::start("browser.mjs"));
    let issuer = text(&provider.ask(json!({}))["issuer"]);
    let vault = Vault::stopped(&format!(
        "{PLAIN}{TLS}[[oidc]]\nname = 'work'\nissuer = '{issuer}'\nclient_id = 'vault'\nclient_secret_file = 'client'\n\
         scopes = ['groups']\noperators = [{{ claims = {{ groups = 'ops' }}, role = 'admin', vault_wide = true }}]"
    ));
    write_private(&vault, "client", "a secret with spaces & signs\n");
    let mut setup = GatewaySetup::of(vault);
    let callback = format!("{}/sso/work/callback", setup.url);

    let mut keys = Vec::new();
    for (algorithm, account) in [("RS256", "ops-first"), ("ES256", "ops-second")] {
        // Each request gives the provider a new key, and removes its earlier one.
        keys.push(
            provider.ask(json!({"callback": callback, "algorithm": algorithm}))["kid"].take(),
        );
        let mut login = setup.remote("login --sso --scope secrets:list").spawn();
        let seen = browser.ask(json!({"link": link_of(&mut login), "account": account}));
        let name = format!("sso:work:{account}");
        assert_has(
            &seen,
            json!({
                "person": name, "scopes": "secrets:list", "answered": "Approved", "script_sees": "", "signed_out": "Signed out",
                "cookie": {"httpOnly": true, "secure": true, "sameSite": "Lax"}, "cookies_left": 0,
            }),
        );
        login.finish().exits(0).says(&format!("logged in as {name}"));
        setup.remote("secret list").ok();
        setup.remote("agent list").fails(77, "agents:read");
        assert_has(&setup.last_audit_row("sso.refresh"), json!({"actor": name, "outcome": "ok"}));
        let cookie = format!("__Host-bursar={}", text(&seen["cookie"]["value"]));
        setup.get("/device").header("cookie", cookie).answer().has_status(303);
    }
    assert_ne!(keys[0], keys[1]);
}

#[test]
#[ignore = "needs Chromium, and Node.js with playwright-core in target/node"]
fn chromium_at_a_phones_size_follows_a_notice_and_approves() {
    let (mut setup, mut browser) = (GatewaySetup::new(""), NodeScript::start("phone.mjs"));
    let webhook = add_webhook(&mut setup.owner, json!({"name": "on-call"}));
    let (mut owner, ..) = setup.vault.populate();

    owner.put("prod/extra", "x");
    setup.vault.enrol(&mut owner, "coder");
    let mut app = Authenticator::enrol(&setup.vault, &mut owner);
    let run = setup
        .vault
        .bursar("run -p app -e A=a -e X=prod/extra --wait --reason <b>ship</b> -- echo")
        .arg("y".repeat(300))
        .spawn();

    let (link, picture) =
        (webhook.event("pending_grant")["link"].clone(), std::env::var("BURSAR_PICTURE").ok());
    let seen = browser.ask(json!({"link": link, "name": OWNER, "password": PASSWORD, "code": app.next_code(&setup.vault), "untick": "prod/extra", "picture": picture}));
    assert_has(
        &seen,
        json!({"width": 360, "script_sees": "", "outcome": "a: approved for this run"}),
    );
    assert!(!text(&seen["before_login"]).contains("coder"));
    for fact in ["coder asks", "What the kernel saw", "run -p app -e A=a", "<b>ship</b>"] {
        assert!(text(&seen["shown"]).contains(fact), "{fact} in {seen}");
    }
    run.finish().exits(77).says("left out prod/extra");
}
