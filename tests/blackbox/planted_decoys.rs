//! Decoys that the vault generates: their formats, their memos, and planted Bursar keys.

use std::time::Duration;

use serde_json::json;

use crate::harness::{Vault, assert_has, column, text};

#[test]
fn each_kind_has_the_shape_of_the_real_thing_and_is_never_the_same_twice() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let shapes = [
        (
            "aws",
            r"\[default\]\naws_access_key_id = AKIA[A-Z2-7]{16}\naws_secret_access_key = [A-Za-z0-9+/]{40}",
        ),
        ("github", "ghp_[A-Za-z0-9]{36}"),
        ("openai", r"sk-proj-[\w-]{74}T3BlbkFJ[\w-]{74}"),
        ("database", r"postgresql://\w+:\w{28}@[\w.-]+\.internal:5432/\w+\?sslmode=require"),
        ("bursar", "bsr_key_[0-9a-hjkmnp-tv-z]{12}_[0-9a-hjkmnp-tv-z]{48}"),
    ];
    for (kind, shape) in shapes {
        let [one, other] = [1, 2].map(|number| {
            let params = json!({"kind": kind, "path": format!("{kind}/{number}")});
            text(&owner.ok("honey.create", params)["value"])
        });
        assert!(regex_lite::Regex::new(&format!("^{shape}$")).unwrap().is_match(&one), "{one}");
        assert_ne!(one, other);
    }
    let listed = owner.list("honey.list", json!({}));
    assert_eq!(listed.len(), 12, "ten secrets and two keys");
    for limit in [1, 2, 3] {
        assert_eq!(owner.list("honey.list", json!({"limit": limit})), listed);
    }
}

#[test]
fn the_memo_is_in_the_alarm_and_hidden_from_the_agent() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.ok("honey.create", json!({"kind": "aws", "path": "prod/aws", "memo": "the wiki"}));
    assert_eq!(agent.list("secret.list", json!({"prefix": "p"})), [json!({"path": "prod/aws"})]);
    agent.fails("honey.list", json!({}), "insufficient_scope");
    agent.fetch_fails(&["prod/aws"], "unauthorized");
    let summary = "ci touched the decoy prod/aws (planted: the wiki)";
    owner.lists("alarm.list", json!({}), json!([{"summary": summary}]));

    owner.ok("honey.create", json!({"kind": "openai", "path": "llm", "memo": "a prompt"}));
    for path in ["llm", "llm", "prod/aws"] {
        agent.fetch_fails(&[path], "unauthorized");
    }
    let summary = format!("{summary}, then touched the decoy llm (planted: a prompt)");
    owner.lists("alarm.list", json!({}), json!([{"summary": summary, "count": 4}]));
}

#[test]
fn a_decoy_needs_a_path_and_never_replaces_a_secret() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    owner.fails("honey.create", json!({"kind": "github"}), "invalid_params");
    owner.fails("honey.create", json!({"kind": "bursar", "path": "a"}), "conflict");
    owner.lists("honey.list", json!({}), json!([]));
    assert_has(&agent.fetch(&["a"]), json!({"a": {"value": "value-a"}}));
}

#[test]
fn a_planted_key_trips_for_anyone_and_is_refused_like_an_unknown_one() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    owner.ok("namespace.create", json!({"name": "red"}));
    let made =
        owner.ok("honey.create", json!({"namespace": "red", "kind": "bursar", "memo": "ci/.env"}));
    let (key, id) = (text(&made["value"]), text(&made["key_id"]));
    let present = |method: &str, field: &str, key: &str| {
        let mut error = vault.connect().fails(method, json!({field: key}), "unauthorized").whole;
        error["data"]["request_id"].take();
        error
    };
    let red = json!({"namespace": "red"});
    // The key's public id, which lists and alarms show, raises no alarm by itself.
    let unknown = present("auth.login", "token", &format!("bsr_key_{id}_{}", "0".repeat(48)));
    owner.lists("alarm.list", red.clone(), json!([]));

    assert_eq!(present("auth.login", "token", &key), unknown);
    assert_eq!(present("auth.refresh", "refresh_token", &format!("{key}\r\n")), unknown);
    let alarms = owner.list("alarm.list", red.clone());
    assert_has(&json!(alarms), json!([{"kind": "honey_token_access", "count": 2}]));
    assert!(text(&alarms[0]["summary"]).ends_with(&format!("key {id} (planted: ci/.env)")));
    owner.lists(
        "audit.query",
        json!({"namespace": "red", "action": "honey_token_access"}),
        json!([{"detail": {"method": "auth.refresh"}}, {"detail": {"key": id}, "outcome": "alarm"}]),
    );
    for file in ["vault.db", "vault.db-wal"] {
        let stored = std::fs::read(vault.state_dir.join(file)).unwrap();
        assert!(!String::from_utf8_lossy(&stored).contains(&key[21..]));
    }

    owner.fails("honey.remove", json!({"key_id": id}), "not_found");
    owner.ok("honey.remove", json!({"namespace": "red", "key_id": id}));
    assert_eq!(present("auth.login", "token", &key), unknown);
    owner.lists("alarm.list", red, json!([{"count": 2}]));
}

#[test]
fn many_hits_are_all_counted_in_one_alarm_and_few_rows() {
    let vault = Vault::unsealed_with_clock();
    let key = vault.owner().ok("honey.create", json!({"kind": "bursar"}))["value"].take();
    let mut thief = vault.connect();
    for hit in 0..150 {
        // The key hits the rate limit as an unknown key would, and each attempt still counts in the
        // alarm.
        let code = if hit < 15 { "unauthorized" } else { "rate_limited" };
        thief.fails("auth.login", json!({"token": key}), code);
    }
    vault.advance(Duration::from_secs(10));
    let mut owner = vault.owner();
    owner.lists("alarm.list", json!({}), json!([{"count": 150}]));
    let counts =
        column(&owner.list("audit.query", json!({"action": "honey_token_access"})), "count");
    assert!(counts.len() <= 102, "{}", counts.len());
    assert_eq!(counts.iter().map(|count| count.as_u64().unwrap()).sum::<u64>(), 150);
}

#[test]
fn a_planted_key_that_was_disarmed_on_disk_raises_an_alarm_all_the_same() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let key = owner.ok("honey.create", json!({"kind": "bursar"}))["value"].take();
    vault.edit("UPDATE planted_keys SET hash = zeroblob(32)");
    vault.connect().fails("auth.login", json!({"token": key}), "unauthorized");
    owner.lists("alarm.list", json!({}), json!([{"kind": "row_tampered"}]));
}

#[test]
fn the_command_prints_a_key_that_trips_as_a_token() {
    let vault = Vault::unsealed();
    vault.log_in();
    let key = vault.bursar("honey create bursar --memo").arg("a \x1b[2J laptop").ok().text();
    vault.bursar("honey create database prod/db").ok().prints("postgresql://");
    vault.bursar("honey create aws").fails(1, "needs a path");
    assert_eq!(vault.bursar("secret list").env("BURSAR_TOKEN", &key).run().code, Some(77));
    for list in ["alarm list", "honey list"] {
        assert!(!vault.bursar(list).ok().prints("laptop").text().contains('\x1b'));
    }
    vault.bursar("honey remove").arg(&key[8..20]).ok();
    assert_has(&vault.bursar("honey list").json(), json!({"items": [{"path": "prod/db"}]}));
}
