//! Replacing the shares.

use std::{fs, time::Duration};

use serde_json::{Value, json};

use super::{deal_shares, give_shares, rekey, start_rekey_with_consent};
use crate::harness::{Keys, Vault, assert_has, wait_until};

fn status(vault: &Vault) -> Value {
    vault.connect().ok("sys.status", json!({}))
}

fn refusal(vault: &Vault, share: &str) -> Value {
    vault.connect().fails("sys.unseal", json!({"share": share}), "invalid_share").details["reason"]
        .clone()
}

#[test]
fn the_new_shares_count_only_once_a_quorum_of_them_is_given_back() {
    let mut vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    let id = owner.ok("rekey.start", json!({"shares": 5, "threshold": 3}))["id"].clone();
    assert_has(
        &give_shares(&vault, &id, &vault.shares[2..]),
        json!({"rekey": {"phase": "consent", "needed": 1}}),
    );
    owner.fails("rekey.deal", json!({"id": id}), "conflict");
    assert_has(&give_shares(&vault, &id, &vault.shares[..1]), json!({"rekey": {"phase": "ready"}}));
    let new = deal_shares(&mut owner, &id);
    owner.fails("rekey.deal", json!({"id": id}), "conflict");
    assert_has(
        &give_shares(&vault, &id, &new[..2]),
        json!({"generation": 1, "rekey": {"needed": 1}}),
    );

    // A crash before the last new share loses the count of given shares. The plan survives, and the
    // old shares still unseal.
    vault.kill();
    vault.start();
    assert_eq!(refusal(&vault, &new[0]), "not_in_effect");
    vault.unseal();
    assert_has(&status(&vault), json!({"rekey": {"id": id, "phase": "proof", "needed": 3}}));
    let mut agent = key.login(&vault);
    let done =
        json!({"generation": 2, "threshold": 3, "shares": 5, "rekey": null, "kek_version": 2});
    assert_has(&give_shares(&vault, &id, &new[2..]), done);
    assert_eq!(agent.fetch(&["a"])["a"]["value"], "value-a", "a login outlasts the rekey");

    vault.restart();
    assert_eq!(refusal(&vault, &vault.shares[0]), "retired");
    (vault.shares, vault.threshold) = (new, 3);
    vault.unseal();
    assert_eq!(key.login(&vault).fetch(&["a"])["a"]["value"], "value-a");
    assert_eq!(vault.owner().ok("audit.verify", json!({}))["ok"], true);
}

#[test]
fn old_shares_and_an_old_copy_open_nothing_that_is_stored_now() {
    let mut vault = Vault::unsealed();
    let (mut owner, ..) = vault.populate();
    let stolen = Keys::derive(&vault.shares[..2], &vault.database()).unwrap();
    assert_eq!(stolen.data_keys(&vault.database()).len(), 3);

    let old = rekey(&mut vault, &mut owner, 2, 3);
    owner.put("later", "value-later");
    let now = vault.database();
    assert!(Keys::derive(&old[..2], &now).is_none() && !stolen.can_open_keyring_of(&now));
    assert_eq!(stolen.data_keys(&now).len(), 0);
    assert_eq!(Keys::derive(&vault.shares[..2], &now).unwrap().data_keys(&now).len(), 4);
}

#[test]
fn a_wrong_share_costs_none_of_the_right_ones() {
    let (vault, other) = (Vault::unsealed(), Vault::initialised());
    let mut owner = vault.owner();
    let id = start_rekey_with_consent(&vault, &mut owner, 2, 2);
    let new = deal_shares(&mut owner, &id);
    give_shares(&vault, &id, &new[..1]);
    for (share, reason) in [
        (&new[0], "already_given"),
        (&vault.shares[0], "not_new"),
        (&other.shares[0], "other_vault"),
        (&new[1][..60].to_owned(), "mistyped"),
    ] {
        let refused =
            vault.connect().fails("rekey.give", json!({"id": id, "share": share}), "invalid_share");
        assert_eq!(refused.details["reason"], reason);
    }
    vault.connect().fails("rekey.give", json!({"id": "r-other", "share": new[1]}), "not_found");
    assert_eq!(give_shares(&vault, &id, &new[1..])["generation"], 2);
}

#[test]
fn only_the_owner_whom_the_holders_trusted_may_deal() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let mut second = vault.add_operator(&mut owner, "second", "owner", "*");
    let id = start_rekey_with_consent(&vault, &mut owner, 1, 1);
    second.fails("rekey.deal", json!({"id": id}), "forbidden");
    second.fails("rekey.start", json!({"shares": 1, "threshold": 1}), "conflict");
}

#[test]
fn cancelling_needs_authority_is_audited_and_kills_the_dealt_shares() {
    let mut vault = Vault::unsealed();
    let mut owner = vault.owner();
    let id = start_rekey_with_consent(&vault, &mut owner, 2, 2);
    let abandoned = deal_shares(&mut owner, &id);
    vault.connect().fails("rekey.cancel", json!({}), "unauthorized");
    assert_eq!(owner.ok("rekey.cancel", json!({}))["rekey"], Value::Null);
    let rows = json!([{"actor": "owner", "outcome": "ok", "detail": {"rekey": id}}, {"outcome": "denied"}]);
    owner.lists("audit.query", json!({"action": "rekey.cancel", "all_namespaces": true}), rows);
    vault.connect().fails("rekey.give", json!({"id": id, "share": abandoned[0]}), "not_found");

    rekey(&mut vault, &mut owner, 2, 2);
    vault.restart();
    assert_eq!(refusal(&vault, &abandoned[0]), "retired");
    vault.unseal();
}

#[test]
fn a_consent_cannot_be_written_on_the_disk() {
    let mut vault = Vault::unsealed();
    let id = vault.owner().ok("rekey.start", json!({"shares": 1, "threshold": 1}))["id"].clone();
    vault.stop();
    vault.edit("UPDATE rekey SET consented = 1");
    vault.start();
    vault.unseal();
    let mut owner = vault.owner();
    owner.fails("rekey.deal", json!({"id": id}), "not_found");
    owner.lists("alarm.list", json!({"all_namespaces": true}), json!([{"kind": "row_tampered"}]));
}

#[test]
fn given_shares_lapse_and_then_the_plan_does() {
    let vault = Vault::unsealed_with_clock();
    let id = vault.owner().ok("rekey.start", json!({"shares": 2, "threshold": 2}))["id"].clone();
    give_shares(&vault, &id, &vault.shares[..1]);
    vault.advance(Duration::from_mins(30));
    assert_has(
        &give_shares(&vault, &id, &vault.shares[1..2]),
        json!({"rekey": {"phase": "consent", "given": [2]}}),
    );
    vault.advance(Duration::from_hours(7 * 24));
    wait_until("the rekey expires", || status(&vault)["rekey"].is_null());
}

#[test]
fn a_plan_that_nobody_could_open_is_refused() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    for (shares, threshold) in [(2, 3), (0, 0), (3, 0)] {
        owner.fails(
            "rekey.start",
            json!({"shares": shares, "threshold": threshold}),
            "invalid_params",
        );
    }
}

#[test]
fn a_rekey_on_the_command_line() {
    let mut vault = Vault::unsealed();
    vault.log_in();
    vault.bursar("rekey give").stdin(&vault.shares[0]).fails(1, "no rekey is under way");
    vault
        .bursar("rekey start --threshold 2 --holder dba --holder sre")
        .ok()
        .says("2 more current shares must consent");
    vault.bursar("rekey status").ok().prints("2: sre, handed over by owner");
    vault.bursar("rekey give --id r-other").stdin(&vault.shares[0]).fails(1, "no share was given");
    vault.bursar("rekey give").stdin(&vault.shares[0]).ok().says("1 more current share");
    let mut holder = vault.bursar("rekey give").in_terminal();
    holder.sees("2 new shares, of which any 2").answer_hidden("share 2 of 2", &vault.shares[1]);
    holder.sees("bursar rekey deal").exits(0);

    // The shares can be dealt only once, so an output that cannot take them must be refused first.
    fs::write(vault.root.join("taken"), "").unwrap();
    vault.bursar("rekey deal --share-dir taken/new").fails(1, "taken/new");
    vault.bursar("rekey deal --one-at-a-time").fails(2, "needs a terminal");
    vault.bursar("rekey deal --share-dir new").ok().says("open nothing yet");
    vault.bursar("status").ok().prints("2 more new shares must be entered");
    vault.bursar("rekey give new").ok().says("the new shares are in effect");
    vault.restart();
    vault.bursar("unseal new").ok().says("the vault is unsealed");
}

#[test]
fn a_restore_does_not_bring_back_a_rekey_that_was_cancelled() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let id = owner.ok("rekey.start", json!({"shares": 1, "threshold": 1}))["id"].clone();
    give_shares(&vault, &id, &vault.shares[..2]);
    let thrown_away = deal_shares(&mut owner, &id);
    vault.log_in();
    vault.bursar("backup taken").ok();
    owner.ok("rekey.cancel", json!({}));

    let copy = crate::backups::restored(&vault, &vault.root.join("taken"));
    copy.connect().fails("rekey.give", json!({"id": id, "share": thrown_away[0]}), "not_found");
    let row = json!([{"detail": {"abandoned_rekey": id}}]);
    copy.owner().lists(
        "audit.query",
        json!({"action": "sys.restore", "all_namespaces": true}),
        row,
    );
}
