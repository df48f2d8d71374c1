//! What each service is sent when an agent's text is full of mentions and markup.

use data_encoding::HEXLOWER;
use hmac::{Hmac, KeyInit, Mac};
use serde_json::json;

use super::{
    SIGNING_KEY, TOKEN, add_channel, add_webhook, ask_with_reason, fake_service::Received,
    tls_server::TlsServer,
};
use crate::harness::{Vault, assert_has, text};

const HOSTILE: &str = "<!channel> @everyone <@1> **now** [a](https://b) &\nNext: rm";

fn sent_to(kind: &str) -> Received {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let service = add_channel(&mut owner, kind);
    ask_with_reason(&mut agent, HOSTILE);
    let request = service.request(0);
    assert_eq!(request.headers["content-type"], "application/json");
    request
}

#[test]
fn slack_gets_escaped_text_with_markup_off() {
    let request = sent_to("slack");
    assert_eq!(request.line, format!("POST /hook/{TOKEN}"));
    assert_has(&request.json(), json!({"mrkdwn": false, "link_names": false, "parse": "none"}));
    let text = text(&request.json()["text"]);
    let lines: Vec<_> = text.lines().collect();
    assert_eq!(lines[0], "[warning] pending grant in default: ci asks for a (project p)");
    assert_eq!(
        lines[1],
        r"The agent says: &lt;!channel&gt; @everyone &lt;@1&gt; **now** [a](https://b) &amp;\nNext: rm"
    );
    assert!(lines[2].starts_with("Next: bursar grant show g-"), "{text}");
}

#[test]
fn discord_is_asked_to_wait_and_to_mention_nobody() {
    let request = sent_to("discord");
    assert_eq!(request.line, format!("POST /hook/{TOKEN}?wait=true"));
    assert_eq!(request.json()["allowed_mentions"], json!({"parse": []}));
    let content = text(&request.json()["content"]);
    assert!(content.contains(r"\@everyone \<\@1\> \*\*now\*\* \[a\](https\://b)"), "{content}");
}

#[test]
fn telegram_gets_one_code_block_and_no_parse_mode() {
    let request = sent_to("telegram");
    assert_eq!(request.line, format!("POST /bot{TOKEN}/sendMessage"));
    let (body, text) = (request.json(), text(&request.json()["text"]));
    assert!(body.get("parse_mode").is_none() && text.contains("<!channel> @everyone"), "{body}");
    let whole = json!([{"type": "pre", "offset": 0, "length": text.encode_utf16().count()}]);
    assert_has(&body, json!({"chat_id": "-42", "entities": whole}));
}

#[test]
fn a_webhook_is_signed_with_its_time() {
    let request = sent_to("webhook");
    let mut mac = Hmac::<sha2::Sha256>::new_from_slice(SIGNING_KEY.as_bytes()).unwrap();
    mac.update(format!("{}.", request.headers["x-bursar-timestamp"]).as_bytes());
    mac.update(&request.body);
    let expected = format!("sha256={}", HEXLOWER.encode(&mac.finalize().into_bytes()));
    assert_eq!(request.headers["x-bursar-signature"], expected);
    let event =
        json!({"kind": "pending_grant", "severity": "warning", "agent": "ci", "paths": ["a"]});
    assert_has(&request.json(), json!({"events": [event]}));
}

#[test]
fn a_template_words_the_message_and_does_not_run_an_agents_text() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let template = "{{ agent|upper }} wants {{ paths }}{% if reason %}: {{ reason }}{% endif %}";
    let service = add_webhook(&mut owner, json!({"name": "worded", "template": template}));
    ask_with_reason(&mut agent, "{{ host }}");
    assert_eq!(service.request(0).json()["text"], "CI wants a: {{ host }}");
}

#[test]
fn a_proxy_is_not_used_for_loopback_and_a_redirect_is_not_followed() {
    let (mut vault, elsewhere) = (Vault::stopped(""), super::FakeService::start());
    let mut command = vault.command();
    command.env("http_proxy", elsewhere.origin()).env("HTTP_PROXY", elsewhere.origin());
    command.env_remove("no_proxy").env_remove("NO_PROXY");
    vault.start_with(command);
    let vault = vault.opened();
    let mut owner = vault.owner();
    let service = add_channel(&mut owner, "slack");
    service.respond_with(307, &format!("Location: {}\r\n", elsewhere.url()), "");
    let tested = owner.ok("channel.test", json!({"name": "slack"}));
    assert!(text(&tested["error"]).contains("redirects are not followed"), "{tested}");
    assert_eq!((service.received().len(), elsewhere.received().len()), (1, 0));
}

#[test]
#[ignore = "needs python3 and openssl"]
fn https_reaches_a_trusted_server_and_no_other() {
    let [trusted, stranger] = [(); 2].map(|()| TlsServer::start("https_server.py", &[]));
    let vault = trusted.vault("");
    let mut owner = vault.owner();
    let mut test = |name: &str, server: &TlsServer| {
        let url = format!("https://127.0.0.1:{}/{TOKEN}", server.port);
        owner.ok("channel.add", json!({"name": name, "target": {"kind": "slack", "url": url}}));
        let tested = owner.ok("channel.test", json!({"name": name}));
        (tested["error"].clone(), std::fs::read_to_string(server.folder.path().join("received")))
    };
    let (error, received) = test("trusted", &trusted);
    assert!(error.is_null() && received.unwrap().contains("testing the channel"), "{error}");
    let (error, received) = test("stranger", &stranger);
    assert!(text(&error).contains("certificate") && received.is_err(), "{error}");
}
