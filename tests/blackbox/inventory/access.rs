//! What each kind of old or missing row would have allowed, and does not.

use serde_json::json;

use super::{Daemon, edit_with_copy, keep_copy, put_back, tamper_alarms, wait_for_alarm};
use crate::harness::{PASSWORD, Vault};

#[test]
fn a_revoked_grant_is_not_revived() {
    for daemon in Daemon::BOTH {
        let mut vault = Vault::unsealed();
        let (mut owner, key, mut agent) = vault.populate();
        let id = owner.grant(&mut agent, &["a"]);
        keep_copy(&vault);
        owner.ok("grant.revoke", json!({"id": id}));
        daemon.during(&mut vault, &[put_back("grants"), put_back("grant_paths")]);
        assert_ne!(key.login(&vault).ask(&["a"]), id);
        let alarms = tamper_alarms(&mut vault.owner());
        assert!(
            alarms.iter().any(|alarm| alarm.contains(&format!("`{id}` of grants was put back"))),
            "{alarms:?}"
        );
    }
}

#[test]
fn a_suspension_a_revoked_key_and_a_new_password_stay() {
    for daemon in Daemon::BOTH {
        let mut vault = Vault::unsealed();
        let (mut owner, key, _) = vault.populate();
        vault.add_operator(&mut owner, "dev", "developer", "default");
        let api_key = owner.api_key(&["secrets:list"]);
        keep_copy(&vault);
        owner.ok("agent.suspend", json!({"name": "ci"}));
        owner.ok("token.revoke", json!({"id": api_key["id"]}));
        owner.ok(
            "operator.reset_password",
            json!({"name": "dev", "password": "another long password"}),
        );
        daemon.during(&mut vault, &["agents", "tokens", "operators"].map(put_back));
        vault.connect().fails("auth.agent", key.login_params(&vault), "unauthorized");
        vault.refuses(&api_key, "unauthorized");
        vault.connect().fails(
            "auth.login",
            json!({"name": "dev", "password": PASSWORD}),
            "unauthorized",
        );
    }
}

#[test]
fn a_deleted_denial_is_reported_before_the_agent_can_ask_again() {
    for daemon in Daemon::BOTH {
        let mut vault = Vault::unsealed();
        let (mut owner, key, mut agent) = vault.populate();
        let id = agent.ask(&["a"]);
        owner.ok("grant.deny", json!({"id": id}));
        keep_copy(&vault);
        daemon.during(&mut vault, &["DELETE FROM main.grants", "DELETE FROM main.grant_paths"]);
        key.login(&vault).ask(&["a"]);
        let alarms = tamper_alarms(&mut vault.owner());
        assert!(
            alarms.iter().any(|alarm| alarm.contains(&format!("`{id}` of grants was deleted"))),
            "{alarms:?}"
        );
    }
}

#[test]
fn a_denial_that_is_taken_out_of_the_index_still_holds() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let id = agent.ask(&["a"]);
    owner.ok("grant.deny", json!({"id": id}));
    vault.edit("DELETE FROM grant_paths");
    agent.fetch_fails(&["a"], "tampered");
    agent.fetch_fails(&["a"], "access_denied");
    wait_for_alarm(&mut owner, &format!("the index of the refusal {id}"));
}

#[test]
fn a_grant_that_is_hidden_from_a_revocation_does_not_come_back() {
    for hide in ["DELETE FROM grants", "UPDATE grants SET project = 'elsewhere'"] {
        let vault = Vault::unsealed();
        let (mut owner, _, mut agent) = vault.populate();
        let id = owner.grant(&mut agent, &["a"]);
        keep_copy(&vault);
        vault.edit(hide);
        owner.ok("project.revoke", json!({"project": "app"}));
        edit_with_copy(&vault, &[put_back("grants")]);
        assert_ne!(agent.ask(&["a"]), id, "{hide}");
    }
}

#[test]
fn a_deleted_decoy_cannot_be_granted_and_a_former_secret_does_not_replace_it() {
    for edit in ["DELETE FROM main.secrets WHERE path = 'a'".into(), put_back("secrets")] {
        let vault = Vault::unsealed();
        let (mut owner, _, mut agent) = vault.populate();
        keep_copy(&vault);
        owner.ok("secret.update", json!({"path": "a", "honey": true}));
        edit_with_copy(&vault, &[edit]);
        let id = agent.ask(&["a"]);
        assert!(
            tamper_alarms(&mut owner).iter().any(|alarm| alarm.contains("`default a` of secrets"))
        );
        owner.fails("grant.approve", json!({"id": id}), "tampered");
    }
}

#[test]
fn the_value_of_a_deleted_secret_does_not_return_under_a_new_one() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    keep_copy(&vault);
    owner.ok("secret.delete", json!({"path": "c"}));
    owner.put("c", "harmless");
    owner.grant(&mut agent, &["c"]);
    edit_with_copy(&vault, &["secret_versions", "data_keys"].map(put_back));
    agent.fetch_fails(&["c"], "tampered");
}

#[test]
fn the_keys_from_before_a_rotation_are_reported() {
    let mut vault = Vault::unsealed();
    let (mut owner, ..) = vault.populate();
    keep_copy(&vault);
    owner.ok("key.rotate", json!({}));
    Daemon::Stopped.during(&mut vault, &[put_back("vault")]);
    wait_for_alarm(&mut vault.owner(), "the vault's record of its keys");
}
