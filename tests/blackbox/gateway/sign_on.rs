//! The device flow and its page, with a browser that does only what the test says.

use serde_json::{Value, json};

use super::{
    GatewaySetup, Response, SendRequest,
    issuer::{Issuer, fields, now},
};
use crate::harness::{Job, assert_has, key, text};

const RULES: &str = r#"client_id = "vault"
[[oidc.operators]]
claims = { groups = "ops" }
role = "admin"
namespace = "default"
[[oidc.operators]]
claims = { groups = "audit" }
role = "auditor"
namespace = "default"
"#;

struct Browser {
    setup: GatewaySetup,
    issuer: Issuer,
    cookie: String,
    csrf: String,
}

pub fn between<'a>(text: &'a str, before: &str, after: char) -> Option<&'a str> {
    text.split_once(before)?.1.split(after).next()
}

/// The link that `bursar login --sso` prints.
pub fn link_of(job: &mut Job) -> String {
    job.says("waiting for the answer");
    between(&job.stderr(), "open ", '\n').unwrap().to_owned()
}

impl Browser {
    fn new() -> Self {
        let issuer = Issuer::start();
        issuer.state().person = json!({"groups": ["ops"]});
        Self {
            setup: GatewaySetup::new(&(issuer.table("work") + RULES)),
            issuer,
            cookie: String::new(),
            csrf: String::new(),
        }
    }

    fn send_with_cookie(&mut self, request: reqwest::blocking::RequestBuilder) -> Response {
        let answer = request.header("cookie", format!("other=1; {}", self.cookie)).answer();
        if let Some((cookie, _)) = answer.header("set-cookie").split_once(';') {
            self.cookie = cookie.into();
        }
        between(&answer.body, "name=\"csrf\" value=\"", '"')
            .inspect(|csrf| self.csrf = (*csrf).into());
        answer
    }

    fn open(&mut self, path: &str) -> Response {
        self.send_with_cookie(self.setup.get(path))
    }

    /// Follows the redirect to the issuer, and returns the path that the issuer would send the
    /// browser back to.
    fn start_sign_in(&mut self, path: &str) -> String {
        let sent = self.open(path).has_status(303);
        let asked = fields(sent.header("location").split_once("/authorize?").unwrap().1);
        let back = format!(
            "{}?code=c&state={}",
            asked["redirect_uri"].strip_prefix(&self.setup.url).unwrap(),
            asked["state"]
        );
        self.issuer.state().asked = asked;
        back
    }

    fn sign_in(&mut self, code: &str) -> Response {
        let page = format!("/device?user_code={code}");
        let back = self.start_sign_in(&format!("{page}&next=https://elsewhere.example"));
        assert_eq!(self.open(&back).has_status(303).header("location"), page);
        self.open(&page)
    }

    fn answer(&mut self, code: &str, answer: &str) -> Response {
        self.send_with_cookie(
            self.setup
                .post("/device", &[("user_code", code), ("answer", answer), ("csrf", &self.csrf)]),
        )
    }

    /// Starts a device flow, and returns the user code and the device code.
    fn device(&self, more: &[(&str, &str)]) -> (String, String) {
        let codes = self
            .setup
            .post("/oauth/device_authorization", &[&[("client_id", "tool")], more].concat())
            .answer()
            .has_status(200)
            .json();
        assert_has(
            &codes,
            json!({"verification_uri": format!("{}/device", self.setup.url), "interval": 5, "expires_in": 600}),
        );
        (text(&codes["user_code"]), text(&codes["device_code"]))
    }

    fn poll(&self, device_code: &str) -> Response {
        let grant = ("grant_type", "urn:ietf:params:oauth:grant-type:device_code");
        self.setup.post("/oauth/token", &[grant, ("device_code", device_code)]).answer()
    }
}

#[test]
fn an_approved_device_gets_the_scopes_it_asked_for_once() {
    let mut browser = Browser::new();
    let name = ("device_name", "<script>x</script>\u{202e}");
    let (code, device) =
        browser.device(&[name, ("scope", "secrets:list tokens:write keys:rotate")]);
    browser.poll(&device).fails(400, "authorization_pending");
    let page = browser
        .sign_in(&code)
        .has_status(200)
        .says("&lt;script&gt;x")
        .says("secrets:list, tokens:write")
        .says("127.0.0.2");
    assert!(!page.body.contains("<script") && !page.body.contains('\u{202e}'));
    assert!(page.header("content-security-policy").contains("default-src 'none'"));
    assert_eq!(browser.issuer.state().asked["code_challenge_method"], "S256");

    browser.answer(&code, "approve").says("Approved");
    browser.answer(&code, "approve").has_status(404).says("no device is waiting");
    let tokens = browser.poll(&device).has_status(200).json();
    assert_eq!(tokens["scope"], "secrets:list tokens:write");
    browser.poll(&device).fails(400, "invalid_grant");
    let (setup, token) = (&mut browser.setup, text(&tokens["access_token"]));
    setup.rpc_with_token(&token, "secret.list", json!({})).result();
    setup
        .rpc_with_token(&token, "secret.put", json!({"path": "a", "value": "1"}))
        .fails(403, "insufficient_scope");
    setup
        .rpc_with_token(&token, "token.create", json!({"label": "x", "scopes": ["secrets:list"]}))
        .fails(403, "forbidden");
    for action in ["sso.sign_in", "sso.get"] {
        assert_has(
            &setup.last_audit_row(action),
            json!({"actor": "sso:work:someone", "outcome": "ok", "caller": {"address": "127.0.0.2"}}),
        );
    }
    let approvals = json!([{"actor": "sso:work:someone"}]);
    setup.owner.lists("audit.query", json!({"action": "sso.approve", "outcome": "ok"}), approvals);
}

#[test]
fn a_form_needs_its_own_token_and_a_denial_reaches_the_device() {
    let mut browser = Browser::new();
    let (code, device) = browser.device(&[]);
    browser.answer(&code, "approve").has_status(401);
    browser.sign_in(&code).says("everything that your roles allow");
    let genuine = browser.csrf.clone();
    for forged in ["", "another"] {
        browser.csrf = forged.into();
        browser.answer(&code, "approve").has_status(403).says("not sent from this page");
    }
    let fields = [("user_code", &*code), ("answer", "approve"), ("csrf", &genuine)];
    browser
        .send_with_cookie(
            browser.setup.post("/device", &fields).header("origin", "https://elsewhere.example"),
        )
        .has_status(403);
    browser.open("/device?user_code=%22%3E%3Cb%3E").has_status(400).says("eight consonants");
    browser.answer(&code, "deny").says("Denied");
    browser.poll(&device).fails(400, "access_denied");
}

#[test]
fn a_sign_in_needs_its_own_state_once_its_own_nonce_and_a_role() {
    let mut browser = Browser::new();
    let back = browser.start_sign_in("/device");
    let begun = browser.cookie.clone();
    browser.setup.get(&back).answer().has_status(401).says("not begun in this browser");
    for altered in [format!("{back}x"), format!("{back}&iss=https://elsewhere.example")] {
        browser.open(&altered).has_status(401).says("not begun in this browser");
    }
    assert_eq!(browser.open(&back).has_status(303).header("location"), "/device");
    browser.cookie = begun;
    browser.open(&back).has_status(401).says("used already");

    for (person, why) in [
        (json!({"groups": ["ops"], "nonce": "of another sign-in"}), "another sign-in"),
        (json!({"groups": ["ops"], "aud": "another client"}), "another audience"),
        (json!({"groups": null}), "no rule of the vault"),
        (json!({"groups": null, "sub": "guest-7"}), "subject guest-7"),
    ] {
        browser.issuer.state().person = person;
        let back = browser.start_sign_in("/device");
        browser.open(&back).has_status(401).says(why);
        assert_eq!(browser.setup.last_audit_row("sso.sign_in")["outcome"], "denied");
    }
    // Without `audience`, an ID token is not a bearer token.
    let id_token = browser.issuer.jwt(json!({"groups": ["ops"]}));
    browser.setup.rpc_with_token(&id_token, "auth.whoami", json!({})).fails(401, "unauthorized");
}

#[test]
fn the_cookie_is_sealed_refreshes_silently_and_ends_at_sign_out() {
    let mut browser = Browser::new();
    // An ID token that has just expired is still within the tolerance, and makes each page refresh
    // it.
    let person = |group: Value| json!({"groups": group, "exp": now() - 1});
    browser.issuer.state().person = person("ops".into());
    let (code, _) = browser.device(&[]);
    let page = browser.sign_in(&code).says("admin in default");
    assert!(
        page.header("set-cookie").starts_with("__Host-")
            && page.header("set-cookie").ends_with("; Path=/; Secure; HttpOnly; SameSite=Lax")
    );
    let sealed = data_encoding::BASE64URL_NOPAD
        .decode(browser.cookie.split_once('=').unwrap().1.as_bytes())
        .unwrap();
    assert!(!crate::harness::contains(&sealed, b"the refresh token"));

    browser.issuer.state().person = person("audit".into());
    browser.open(&format!("/device?user_code={code}")).has_status(200).says("auditor in default");
    assert_eq!(browser.issuer.state().refreshes, 2);
    let copied = browser.cookie.clone();
    browser.issuer.state().person = person(Value::Null);
    browser.answer(&code, "approve").has_status(401);

    browser.issuer.state().person = person("ops".into());
    let signed_out = browser
        .send_with_cookie(browser.setup.post("/sso/logout", &[("csrf", &browser.csrf)]))
        .says("Signed out");
    assert!(signed_out.header("set-cookie").ends_with("Max-Age=0"));
    browser.cookie = copied;
    browser.answer(&code, "approve").has_status(401);
}

#[test]
fn the_command_line_and_the_console_log_in_by_it() {
    let mut browser = Browser::new();
    let mut login = browser.setup.remote("login --sso").spawn();
    let mut console = browser.setup.remote("").in_terminal();
    console.sees("single sign-on").press("\x0f").sees("/device?user_code=");
    let shown = between(&console.text(), "user_code=", '\n').unwrap().trim().to_owned();
    let code = link_of(&mut login).split_once('=').unwrap().1.to_owned();
    browser.sign_in(&code).says("bursar on ");
    browser.answer(&code, "approve").has_status(200);
    browser.answer(&shown, "approve").has_status(200);

    login.finish().exits(0).says("logged in as sso:work:someone");
    browser.setup.remote("secret put a").stdin("1").ok();
    browser.setup.remote("logout").ok();
    browser.setup.remote("whoami").fails(77, "not logged in");
    console.sees("Overview").enter(":secrets").sees_selected(&["a"]).press(key::CTRL_C).exits(0);
}

#[test]
fn a_refresh_needs_no_id_token_and_a_refused_one_starts_the_sign_in_again() {
    let mut browser = Browser::new();
    browser.issuer.state().person["exp"] = now().into();
    browser.issuer.state().refresh_answer = Some((403, json!({"error": "invalid_grant"})));
    let (code, _) = browser.device(&[]);
    browser.sign_in(&code).has_status(303);
    browser.issuer.state().refresh_answer = Some((200, json!({"access_token": "a"})));
    browser.cookie.clear();
    browser.sign_in(&code).has_status(200).says("admin in default");
    assert_eq!(browser.issuer.state().refreshes, 2);
}

#[test]
fn userinfo_may_fail_or_be_signed_and_the_issuers_error_is_shown() {
    let mut browser = Browser::new();
    browser.issuer.state().userinfo = Some((500, json!({})));
    let (code, _) = browser.device(&[]);
    browser.sign_in(&code).says("admin in default");
    let signed = browser.issuer.jwt(json!({"groups": ["audit"]}));
    (browser.issuer.state().person, browser.cookie) = (json!({}), String::new());
    browser.issuer.state().userinfo = Some((200, signed.into()));
    browser.sign_in(&code).says("auditor in default");

    browser.cookie.clear();
    let back = browser
        .start_sign_in("/device")
        .replace("code=c", "error=invalid_scope&error_description=%3Cgroups%3E+is+unknown");
    browser.open(&back).says("invalid_scope &lt;groups&gt; is unknown");
}

#[test]
fn a_namespaces_owner_tells_a_persons_devices_apart_revokes_one_and_disables_the_person() {
    const NAME: &str = "sso:work:someone";
    let mut browser = Browser::new();
    let [laptop, desktop] = ["laptop", "desktop"].map(|name| {
        let (code, device) = browser.device(&[("device_name", name)]);
        browser.cookie.clear();
        browser.sign_in(&code);
        browser.answer(&code, "approve");
        text(&browser.poll(&device).json()["access_token"])
    });
    let GatewaySetup { vault, owner, .. } = &mut browser.setup;
    owner.ok("namespace.create", json!({"name": "other"}));
    let [mut manager, mut stranger] = ["default", "other"].map(|namespace| {
        owner.ok("operator.add", json!({"name": namespace, "password": crate::harness::PASSWORD, "role": "owner", "namespace": namespace}));
        vault.operator(namespace)
    });
    let logins = manager.list("token.list", json!({"kind": "refresh"}));
    let stolen = logins
        .iter()
        .find(|token| text(&token["label"]).contains("laptop from 127.0.0.2"))
        .unwrap();
    stranger.lists("token.list", json!({"kind": "refresh", "namespace": "other"}), json!([]));
    stranger.lists("sso.list", json!({"namespace": "other"}), json!([]));
    stranger.fails("token.revoke", json!({"id": stolen["id"], "namespace": "other"}), "not_found");
    stranger.ok("sso.disable", json!({"name": NAME, "namespace": "other"}));
    manager.fails("sso.disable", json!({"name": NAME, "vault_wide": true}), "insufficient_scope");
    manager.ok("token.revoke", json!({"id": stolen["id"]}));
    manager.lists(
        "sso.list",
        json!({}),
        json!([{"name": NAME, "devices": [{"device": "desktop"}]}]),
    );
    let status = |browser: &Browser, token| {
        browser.setup.get("/v1/whoami").bearer_auth(token).answer().status
    };
    assert_eq!((status(&browser, &laptop), status(&browser, &desktop)), (401, 200));

    browser.setup.vault.log_in();
    browser.setup.vault.bursar("operator disable").arg(NAME).ok().says("disabled here");
    assert_eq!(status(&browser, &desktop), 401);
    let back = browser.start_sign_in("/device");
    browser.open(&back).says("is disabled");
    crate::console::logged_in(&browser.setup.vault)
        .enter(":sign")
        .sees_selected(&[NAME, "disabled here"])
        .press("r")
        .sees("Enable sso")
        .press("y")
        .sees_selected(&[NAME, "active"]);
    let back = browser.start_sign_in("/device");
    browser.open(&back).has_status(303);
    assert_eq!(status(&browser, &desktop), 401);
}

#[test]
fn a_reload_that_changes_the_issuer_ends_its_devices_logins_and_approved_codes() {
    let mut browser = Browser::new();
    let [(first_code, first), (second_code, second)] = [(); 2].map(|()| browser.device(&[]));
    browser.sign_in(&first_code);
    for code in [first_code, second_code] {
        browser.answer(&code, "approve").says("Approved");
    }
    let token = text(&browser.poll(&first).has_status(200).json()["access_token"]);
    let config = std::fs::read_to_string(&browser.setup.vault.config).unwrap();
    for (config, status) in [
        (config.clone(), 200),
        (config.replace("name = 'work'", "name = 'work'\nclock_tolerance = '9s'"), 401),
    ] {
        std::fs::write(&browser.setup.vault.config, config).unwrap();
        browser.setup.owner.ok("sys.reload", json!({}));
        browser.setup.get("/v1/whoami").bearer_auth(&token).answer().has_status(status);
    }
    browser.poll(&second).has_status(400);
}
