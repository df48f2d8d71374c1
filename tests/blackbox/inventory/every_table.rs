//! Each table with a MAC has a row put back and a row deleted, while stopped and while running.

use std::fs;

use serde_json::{Value, json};

use super::{Daemon, keep_copy, tamper_alarms, wait_for_alarm};
use crate::{
    channels::add_webhook,
    harness::{Agent, Connection, PASSWORD, Vault, text, wait_until},
};

fn config(argument: &str) -> String {
    let user = if nix::unistd::geteuid().is_root() {
        "65534".into()
    } else {
        nix::unistd::geteuid().to_string()
    };
    format!(
        r#"[gateway]
listen = "127.0.0.1:0"
user = "54401:54401"

[[oidc]]
name = "corp"
issuer = "https://localhost"
audience = "bursar"

[tasks.echo]
command = ["/bin/echo", "{argument}"]
user = "{user}"
secrets = {{ A = "a" }}
"#
    )
}

/// The tables whose rows carry a MAC of their own. The outbox holds no authority.
fn tables(vault: &Vault) -> Vec<String> {
    let sql = "SELECT t.name FROM sqlite_schema t, pragma_table_info(t.name) c
               WHERE c.name = 'mac' AND t.name NOT LIKE 'audit%' AND t.name NOT IN ('vault', 'outbox')";
    let database = vault.database();
    let mut statement = database.prepare(sql).unwrap();
    statement.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
}

fn count(vault: &Vault, table: &str) -> u64 {
    vault
        .database()
        .query_row(&format!("SELECT count(*) FROM {table}"), [], |row| row.get(0))
        .unwrap()
}

/// Gives every table a row, keeps a copy, and then replaces or deletes each of those rows.
fn vault_with_history() -> (Vault, Connection) {
    let vault = Vault::with_config(&config("one")).opened();
    let (mut owner, _, mut agent) = vault.populate();
    wait_until("the gateway listens", || owner.ok("sys.status", json!({}))["gateway"].is_string());
    wait_until("the task has its row", || count(&vault, "task_definitions") == 1);
    let user_code = |codes: Value| json!({"user_code": codes["user_code"]});
    let enrol =
        |name| user_code(vault.connect().ok("enroll.start", Agent::new(name).enrol_params(&vault)));
    let policy = |deny| json!({"namespace": "blue", "name": "p", "agent": "*", "deny": [deny]});
    let route =
        |upstream| json!({"name": "api", "path": "b", "upstream": upstream, "auth": "bearer"});
    let (service, binary) = (json!({"name": "web", "scopes": ["secrets:list"]}), "ab".repeat(32));

    owner.ok("namespace.create", json!({"name": "blue"}));
    owner.ok("policy.put", policy("x"));
    owner.ok("route.put", route("https://localhost/one"));
    owner.ok("service.add", service.clone());
    owner.ok("binary.add", json!({"namespace": "blue", "sha256": binary}));
    owner.ok("sso.disable", json!({"name": "sso:corp:first"}));
    owner.ok("jwt.keys", json!({}));
    let _hook = add_webhook(&mut owner, json!({"name": "hook", "events": ["secret_due"]}));
    let mut developer = vault.add_operator(&mut owner, "dev", "developer", "default");
    let (grant, key) = (owner.grant(&mut agent, &["a"]), owner.api_key(&["secrets:list"]));
    let planted = owner.ok("honey.create", json!({"kind": "bursar"}));
    vault.connect().fails("auth.login", json!({"token": planted["value"]}), "unauthorized");
    let laptop = json!({"user_code": enrol("laptop")["user_code"], "name": "laptop"});
    let (device, unanswered) = (owner.ok("enroll.approve", laptop), enrol("phone"));
    let sign_on = user_code(vault.connect().ok("sso.start", json!({"device_name": "desk"})));
    let rekey = owner.ok("rekey.start", json!({"shares": 1, "threshold": 1}));
    keep_copy(&vault);

    owner.ok("policy.put", policy("y"));
    owner.ok("route.put", route("https://localhost/two"));
    owner.ok("service.remove", json!({"name": "web"}));
    owner.ok("service.add", service);
    owner.ok("binary.update", json!({"namespace": "blue", "sha256": binary, "enabled": false}));
    owner.ok("sso.enable", json!({"name": "sso:corp:first"}));
    owner.ok("sso.disable", json!({"name": "sso:corp:second"}));
    owner.ok("jwt.rotate", json!({}));
    owner.ok("channel.remove", json!({"name": "hook"}));
    add_webhook(&mut owner, json!({"name": "hook", "events": ["secret_due"]}));
    developer.ok("auth.logout", json!({}));
    owner.ok("operator.reset_password", json!({"name": "dev", "password": format!("{PASSWORD}!")}));
    owner.ok("grant.revoke", json!({"id": grant}));
    owner.ok("token.revoke", json!({"id": key["id"]}));
    owner.ok("honey.remove", json!({"key_id": planted["key_id"]}));
    owner.ok("honey.create", json!({"kind": "bursar"}));
    let alarm = owner.list("alarm.list", json!({})).remove(0);
    owner.ok("alarm.acknowledge", json!({"id": alarm["id"]}));
    owner.ok("device.revoke", json!({"id": device["id"]}));
    owner.ok("enroll.deny", unanswered);
    owner.ok("sso.deny", sign_on);
    owner.ok("agent.suspend", json!({"name": "ci"}));
    owner.put("a", "newer");
    for share in &vault.shares[..2] {
        owner.ok("rekey.give", json!({"id": text(&rekey["id"]), "share": share}));
    }
    let digest = || -> Vec<u8> {
        vault
            .database()
            .query_row("SELECT digest FROM task_definitions", [], |row| row.get(0))
            .unwrap()
    };
    let first = digest();
    fs::write(&vault.config, config("two")).unwrap();
    owner.ok("sys.reload", json!({}));
    wait_until("the task's row is replaced", || digest() != first);
    assert_eq!(tamper_alarms(&mut owner), [""; 0]);
    (vault, owner)
}

fn is_found_in_every_table(daemon: Daemon, edit: fn(&str) -> String, finding: &str) {
    let (mut vault, _) = vault_with_history();
    let tables = tables(&vault);
    assert_eq!(tables.len(), 21, "{tables:?}");
    daemon.during(&mut vault, &tables.iter().map(|table| edit(table)).collect::<Vec<_>>());
    let mut owner = vault.owner();
    // A row that the daemon has deleted has no entry to check. It is found when it is read.
    owner.list("honey.list", json!({}));
    owner.list("sso.list", json!({}));
    for table in &tables {
        // A restore ends a rekey in this way, and ending one widens nothing.
        if (table.as_str(), daemon, finding) == ("rekey", Daemon::Stopped, "was deleted") {
            assert_eq!(owner.ok("sys.status", json!({}))["rekey"], Value::Null);
        } else {
            wait_for_alarm(&mut owner, &format!("of {table} {finding}"));
        }
    }
    assert_eq!(owner.ok("sys.status", json!({}))["locked_down"], false);
}

#[test]
fn a_row_put_back() {
    let edit = |table: &str| {
        format!(
            "REPLACE INTO main.{table} SELECT * FROM old.{table} WHERE mac NOT IN (SELECT mac FROM main.{table})"
        )
    };
    Daemon::BOTH
        .into_iter()
        .for_each(|daemon| is_found_in_every_table(daemon, edit, "was put back"));
}

#[test]
fn a_row_deleted() {
    let edit = |table: &str| {
        format!("DELETE FROM main.{table} WHERE mac NOT IN (SELECT mac FROM old.{table})")
    };
    Daemon::BOTH
        .into_iter()
        .for_each(|daemon| is_found_in_every_table(daemon, edit, "was deleted"));
}

#[test]
fn honest_changes_raise_no_alarm_and_leave_the_inventory_equal_to_the_rows() {
    let (mut vault, mut owner) = vault_with_history();
    owner.ok("namespace.remove", json!({"name": "blue"}));
    vault.restart();
    vault.unseal();
    let mut owner = vault.owner();
    owner.ok("project.revoke", json!({"project": "app"}));
    assert_eq!(tamper_alarms(&mut owner), [""; 0]);
    vault.stop();
    let rows: u64 = tables(&vault).iter().map(|table| count(&vault, table)).sum();
    // The vault's header has an entry too.
    assert_eq!(count(&vault, "row_inventory"), rows + 1);
}
