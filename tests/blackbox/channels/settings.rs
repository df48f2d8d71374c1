//! Adding and removing channels, and keeping their settings secret.

use std::{fs, net::TcpListener};

use serde_json::json;

use super::{FakeService, HTTP_KINDS, SIGNING_KEY, TOKEN, add_channel, target, wait_for_status};
use crate::harness::{Vault, text};

#[test]
fn settings_are_in_no_reply_row_log_or_file_and_survive_a_rotation() {
    let mut vault = Vault::with_config("log_level = 'debug'").opened();
    let mut owner = vault.owner();
    let services = HTTP_KINDS.map(|kind| add_channel(&mut owner, kind));
    // This server hangs up, which causes an error from the HTTP library.
    let hanging_up = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/{TOKEN}", hanging_up.local_addr().unwrap());
    std::thread::spawn(move || hanging_up.incoming().for_each(drop));
    let mut seen = vec![
        owner.ok("channel.add", json!({"name": "rude", "target": {"kind": "slack", "url": url}})),
    ];
    seen.push(owner.ok("channel.test", json!({"name": "rude"})));
    assert!(text(&seen[1]["error"]).starts_with("the connection failed"), "{}", seen[1]);

    owner.ok("key.rotate", json!({}));
    for (kind, service) in HTTP_KINDS.into_iter().zip(&services) {
        service.respond_with(400, "", &format!("bad request to {}", service.url()));
        seen.push(owner.ok("channel.test", json!({"name": kind})));
        assert!(service.request(0).line.contains(TOKEN));
    }
    seen.extend(owner.list("channel.list", json!({})));
    seen.extend(owner.list("audit.query", json!({})));
    vault.stop();
    let mut everything = json!(seen).to_string() + &vault.output();
    everything += &String::from_utf8_lossy(&fs::read(vault.state_dir.join("vault.db")).unwrap());
    for secret in [TOKEN, SIGNING_KEY, "127.0.0.1"] {
        assert!(!everything.contains(secret), "{secret}");
    }
}

#[test]
fn mistakes_are_refused_by_name_and_never_quoted() {
    let (vault, service) = (Vault::unsealed(), FakeService::start());
    let mut owner = vault.owner();
    let slack = target("slack", &service);
    let mail = |field: &str, value| {
        let mut target =
            json!({"kind": "smtp", "host": "localhost", "from": "a@b.test", "to": ["c@b.test"]});
        target[field] = value;
        json!({"target": target})
    };
    for (mut params, cause) in [
        (json!({"target": {"kind": "slack", "url": TOKEN}}), "URL"),
        (
            json!({"target": {"kind": "discord", "url": format!("ftp://localhost/{TOKEN}")}}),
            "https://",
        ),
        (
            json!({"target": {"kind": "telegram", "token": format!("{TOKEN}/x"), "chat_id": "1"}}),
            "bot token",
        ),
        (json!({"target": {"kind": "webhook", "url": service.url(), "key": "short"}}), "16 bytes"),
        (json!({"target": {"kind": "command", "command": "sh"}}), "names no command sh"),
        (json!({"target": {"kind": "command", "command": "/bin/sh"}}), "a name starts"),
        (json!({"target": {"kind": "command", "command": "sh", "args": ["-c"]}}), "args"),
        (json!({"target": service.url()}), "target"),
        (mail("to", json!(["c@b.test\r\nBcc: d@b.test"])), "not a mail address"),
        (mail("to", json!([])), "at least one"),
        (mail("host", json!("localhost:25")), "mail host"),
        (mail("password", json!(TOKEN)), "go together"),
        (json!({"target": slack, "template": "{{ sumary }}"}), "`sumary`"),
        (
            json!({"target": slack, "events": ["unseal"], "min_severity": "critical"}),
            "never be sent",
        ),
    ] {
        params["name"] = json!("new");
        let refusal = owner.fails("channel.add", params, "invalid_params");
        assert!(refusal.message.contains(cause), "{cause}: {}", refusal.message);
        assert!(!refusal.whole.to_string().contains(TOKEN), "{}", refusal.whole);
    }
    owner.lists("channel.list", json!({}), json!([]));

    for number in 0..32 {
        owner.ok("channel.add", json!({"name": format!("c{number}"), "target": slack}));
    }
    owner.fails("channel.add", json!({"name": "c0", "target": slack}), "conflict");
    owner.fails("channel.add", json!({"name": "more", "target": slack}), "too_large");
}

#[test]
fn channels_are_scoped_audited_and_leave_nothing_behind() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let (service, name) = (add_channel(&mut owner, "slack"), json!({"name": "slack"}));
    let add = json!({"name": "mine", "target": target("slack", &service)});
    for (method, params) in [
        ("channel.add", &add),
        ("channel.list", &json!({})),
        ("channel.test", &name),
        ("channel.remove", &name),
    ] {
        agent.fails(method, params.clone(), "insufficient_scope");
    }
    owner.ok("namespace.create", json!({"name": "other"}));
    owner.lists("channel.list", json!({"namespace": "other"}), json!([]));
    for method in ["channel.test", "channel.remove"] {
        owner.fails(method, json!({"name": "slack", "namespace": "other"}), "not_found");
    }

    owner.ok("channel.test", name.clone());
    service.respond_with(500, "", "");
    agent.ask(&["a"]);
    wait_for_status(&mut owner, "slack", "failing");
    owner.ok("channel.remove", name);
    for action in ["channel.add", "channel.test", "channel.remove"] {
        let row = json!([{"actor": "owner", "detail": {"channel": "slack"}}]);
        owner.lists("audit.query", json!({"action": action, "outcome": "ok"}), row);
    }
    let count = |table: &str| -> u32 {
        vault
            .database()
            .query_row(&format!("SELECT count(*) FROM {table}"), [], |row| row.get(0))
            .unwrap()
    };
    assert_eq!(["channels", "channel_standing", "outbox", "data_keys"].map(count), [0, 0, 0, 3]);
}
