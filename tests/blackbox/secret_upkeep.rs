//! Random values, maximum ages, last uses, and the secrets to rotate after an alarm.

use std::time::Duration;

use serde_json::json;

use crate::{
    channels::add_webhook,
    console::logged_in,
    harness::{Vault, assert_has, key, text, wait_until},
};

#[test]
fn a_generated_value_is_shown_to_nobody_and_replaces_nothing_unasked() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    vault.log_in();
    let made = vault.bursar("secret generate one --json").ok();
    vault.bursar("secret generate two --alphabet hex --length 1000").ok();
    vault.bursar("secret generate one").fails(1, "--overwrite");
    vault.bursar("secret generate short --length 8").run().says("from 16 to 4096");
    owner.grant(&mut agent, &["one", "two"]);
    let mut read = |path: &str| text(&agent.fetch(&[path])[path]["value"]);
    let (one, two) = (read("one"), read("two"));
    assert!(one.len() == 43 && one.bytes().all(|byte| byte.is_ascii_alphanumeric()), "{one}");
    assert!(
        two.len() == 1_000 && "0123456789abcdef".chars().all(|digit| two.contains(digit)),
        "{two}"
    );
    assert!(!format!("{}{}", made.text(), made.stderr).contains(&one));
    vault.bursar("secret generate one --overwrite").ok().says("version 2");
    assert_ne!(read("one"), one);
    let row = owner.list("audit.query", json!({"action": "secret.fetch"})).remove(0);
    assert_has(&row, json!({"paths": ["one"], "detail": {"version": "2"}}));
}

#[test]
fn a_secret_that_reaches_its_maximum_age_is_announced_once_for_each_version() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, _) = vault.populate();
    let service = add_webhook(&mut owner, json!({"name": "ops", "events": ["secret_due"]}));
    owner.ok("secret.set_max_age", json!({"path": "a", "seconds": 60}));
    for version in 1..=2 {
        vault.advance(Duration::from_secs(61));
        assert!(
            service
                .request(version - 1)
                .json()
                .to_string()
                .contains(&format!("a is due to be replaced: the value of version {version}"))
        );
        owner.put("a", "replaced");
    }
    assert_eq!(owner.list("audit.query", json!({"action": "secret.due"})).len(), 2);
}

#[test]
fn lists_show_the_age_and_the_last_use_which_outlives_a_restart() {
    let mut vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    vault.log_in();
    vault.bursar("secret update a --max-age 90d").ok();
    vault.bursar("secret list a").ok().prints("LAST USE").prints("never").prints("in 90d");
    owner.grant(&mut agent, &["a"]);
    agent.fetch(&["a"]);
    let last_use = |vault: &Vault| {
        vault.owner().list("secret.list", json!({"prefix": "a"})).remove(0)["last_used_at"].take()
    };
    let used = last_use(&vault);
    assert!(used.is_string());
    vault.bursar("secret update a --no-max-age").ok();
    owner.lists("secret.list", json!({"prefix": "a"}), json!([{"due_at": null}]));
    let count = "SELECT count(*) FROM secret_uses";
    wait_until("the use is written", || {
        vault.database().query_row(count, [], |row| row.get(0)) == Ok(1)
    });
    vault.restart();
    vault.unseal();
    assert_eq!(last_use(&vault), used);
}

#[test]
fn the_secrets_to_rotate_are_a_checklist_that_outlasts_the_acknowledgement() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.ok("secret.put", json!({"path": "decoy", "value": "bait", "honey": true}));
    owner.grant(&mut agent, &["a", "b"]);
    agent.fetch(&["a", "b"]);
    agent.fetch_fails(&["decoy"], "unauthorized");
    let id = text(&owner.list("alarm.list", json!({}))[0]["id"]);
    vault.log_in();
    vault.bursar("alarm ack").arg(&id).ok().says("still to rotate: 2 secrets");

    let mut console = logged_in(&vault);
    console
        .sees("2 secrets still to rotate")
        .enter(":alarms")
        .sees_selected(&["ROTATE", "ci"])
        .sees_line(&["ROTATE", "a (v1"]);
    console
        .press("e")
        .sees("Rotate a secret")
        .press(key::TAB)
        .submit("a new value")
        .sees_line(&["rotated", "a (v1"]);
    console.press("e").sees("Rotate a secret").press(key::TAB).enter("").sees("type the new value");
    console.press(key::RIGHT).enter("");
    console.sees_line(&["rotated", "b (v1"]).sees_selected(&["done", "ci"]);
    owner.lists("alarm.list", json!({}), json!([{"to_rotate": 0}]));
    owner.ok("secret.rollback", json!({"path": "a", "version": 1}));
    owner.lists("alarm.list", json!({}), json!([{"to_rotate": 1}]));
}
