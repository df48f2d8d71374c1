//! A clock that is set, forwards or back, while no time passes.

use std::time::Duration;

use serde_json::json;

use super::query_number;
use crate::harness::{Agent, Vault, wait_until};

const YEAR: i64 = 365 * 86_400;
const FIRST_ROW: &str = "SELECT min(seq) FROM audit_log";

fn warnings(vault: &Vault) -> String {
    vault.connect().ok("sys.status", json!({}))["warnings"].to_string()
}

/// Waits for a sweep that starts after this call, by approving a grant and waiting until a sweep
/// expires it.
fn wait_for_a_sweep(vault: &Vault, key: &Agent) {
    let id = key.login(vault).ask(&["sweep"]);
    vault.owner().ok("grant.approve", json!({"id": id, "ttl_seconds": 1}));
    vault.advance(Duration::from_secs(1));
    let sql = format!("SELECT status = 'expired' FROM grants WHERE id = '{id}'");
    wait_until("a sweep", || query_number(&vault.database(), &sql) == 1);
}

#[test]
fn a_clock_jump_forward_ends_access_at_once_and_destroys_nothing() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, key, mut agent) = vault.populate();
    let grant = owner.grant(&mut agent, &["a"]);
    let (api_key, used_login) = (owner.api_key(&["secrets:list"]), key.login_params(&vault));
    agent.ok("auth.agent", used_login.clone());

    vault.jump_clock(YEAR);
    assert_ne!(agent.ask(&["a"]), grant);
    owner.assert_logged_out("token_expired");
    vault.refuses(&api_key, "token_expired");
    // Pruning has its own timer, and three sweeps give it time to run.
    (0..3).for_each(|_| wait_for_a_sweep(&vault, &key));
    assert!(warnings(&vault).contains("the clock jumped"), "{}", warnings(&vault));
    assert_eq!(query_number(&vault.database(), FIRST_ROW), 1);

    vault.jump_clock(-YEAR);
    vault.connect().fails("auth.agent", used_login, "unauthorized");
    vault.bearer(&api_key).ok("secret.list", json!({}));
    let mut owner = vault.owner();
    assert_eq!(owner.ok("grant.get", json!({"id": grant}))["status"], "expired");
    owner.grant(&mut agent, &["a"]);
    assert_eq!(agent.fetch(&["a"])["a"]["value"], "value-a");
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
    wait_until("the warning goes", || !warnings(&vault).contains("the clock jumped"));
}

#[test]
fn a_clock_jump_that_lasts_a_day_is_accepted() {
    let vault = Vault::unsealed_with_clock();
    vault.jump_clock(YEAR);
    wait_until("the leap is noticed", || warnings(&vault).contains("the clock jumped"));
    vault.advance(Duration::from_hours(24));
    wait_until("the old rows are pruned", || query_number(&vault.database(), FIRST_ROW) > 1);
    assert!(!warnings(&vault).contains("the clock jumped"));
    assert_eq!(vault.owner().ok("audit.verify", json!({}))["ok"], true);
}

#[test]
fn a_step_back_revives_nothing_that_has_ended_and_locks_nobody_out() {
    let mut vault = Vault::unsealed_with_clock();
    let (mut owner, key, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    let revoked = owner.grant(&mut agent, &["b"]);
    owner.ok("grant.revoke", json!({"id": revoked}));
    wait_for_a_sweep(&vault, &key);

    vault.jump_clock(-YEAR);
    assert_eq!(key.login(&vault).fetch(&["a"])["a"]["value"], "value-a");
    assert_ne!(agent.ask(&["b"]), revoked);
    agent.ask(&["sweep"]);
    vault.restart();
    vault.unseal();
    let mut owner = vault.owner();
    assert_eq!(owner.put("a", "later")["version"], 2);
    assert_eq!(key.login(&vault).fetch(&["a"])["a"]["value"], "later");
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
    owner.lists("alarm.list", json!({}), json!([]));
}

#[test]
fn a_step_back_does_not_make_a_few_refusals_look_like_a_flood() {
    let vault = Vault::unsealed_with_clock();
    let mut stranger = vault.connect();
    stranger.fetch_fails(&["a"], "unauthorized");
    vault.jump_clock(-YEAR);
    stranger.fetch_fails(&["b"], "unauthorized");
    stranger.fetch_fails(&["c"], "unauthorized");
    let rows = json!([{"count": 1}, {"count": 1}, {"count": 1}]);
    vault.owner().lists("audit.query", json!({"action": "secret.fetch"}), rows);
}
