//! The product from end to end: unseal with shares, approve a request, and fetch through the
//! socket.

use serde_json::json;

use crate::harness::{Agent, PASSWORD, Vault, text};

#[test]
fn nothing_is_released_until_the_vault_is_unsealed_and_a_person_says_yes() {
    let vault = Vault::initialised();
    let mut staff = vault.connect();
    assert_eq!(staff.fetch_fails(&["db/url"], "sealed").whole["data"]["retryable"], true);
    let status = staff.ok("sys.unseal", json!({"share": vault.shares[2]}));
    assert_eq!((&status["sealed"], &status["progress"]), (&json!(true), &json!(1)));
    assert_eq!(staff.ok("sys.unseal", json!({"share": vault.shares[0]}))["sealed"], false);

    let mut owner = vault.owner();
    assert_eq!(owner.put("db/url", "postgres://one"), json!({"version": 1}));
    let mut agent = Agent::add(&mut owner, "ci").login(&vault);
    let id = agent.ask(&["db/url"]);

    let pending = owner.list("grant.list", json!({"status": "pending"}));
    assert_eq!(pending.len(), 1);
    let shown = ["id", "agent", "project", "paths"].map(|field| &pending[0][field]);
    assert_eq!(json!(shown), json!([id, "ci", "app", ["db/url"]]));
    owner.ok("grant.approve", json!({"id": id}));

    let released = json!({"db/url": {"value": "postgres://one", "version": 1}});
    assert_eq!(agent.fetch(&["db/url"]), released);
    let rows = owner.list("audit.query", json!({"action": "secret.fetch", "actor": "ci"}));
    assert_eq!(rows.iter().map(|row| &row["outcome"]).collect::<Vec<_>>(), ["ok", "pending"]);
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
}

#[test]
fn a_secret_is_stored_granted_and_fetched_by_commands_alone() {
    let vault = Vault::empty();
    let shares = vault.bursar("init --owner ada").stdin(PASSWORD).ok().text();
    let last_three: Vec<_> = shares.lines().skip(2).collect();
    vault.bursar("unseal").stdin(last_three.join("\n")).ok().says("the vault is unsealed");
    let mut login = vault.bursar("login ada").in_terminal();
    login.answer_hidden("password:", PASSWORD).exits(0).sees("logged in as ada");
    assert!(!login.raw().contains(PASSWORD));

    vault.bursar("secret put db/url").stdin("postgres://one").ok();
    let key = vault.bursar("agent keygen ci").ok().text();
    vault.bursar("agent add ci").arg(key.trim()).ok();
    let get = vault.bursar("get db/url --project app");
    let pending = get.clone().fails(75, "--wait");
    let id = text(&vault.bursar("grant list").json()["items"][0]["id"]);
    pending.says(&id);
    vault.bursar("grant approve").arg(&id).ok();
    assert_eq!(get.ok().text(), "postgres://one");
    assert_eq!(vault.bursar("audit verify").json()["ok"], true);
}
