//! A database that is deleted or swapped, under a running daemon or a stopped one.

use std::fs;

use serde_json::json;

use crate::harness::{Connection, Vault, refused_start, wait_until};

/// An open vault in which the agent may read `a`, with the owner's and the agent's connections.
fn vault_in_use() -> (Vault, Connection, Connection) {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    (vault, owner, agent)
}

fn warnings(vault: &Vault) -> String {
    vault.connect().ok("sys.status", json!({}))["warnings"].to_string()
}

#[track_caller]
fn assert_intact(vault: &mut Vault) {
    vault.start();
    vault.unseal();
    let mut owner = vault.owner();
    let stored = json!([{"path": "a", "version": 1}, {"path": "b"}, {"path": "c"}]);
    owner.lists("secret.list", json!({}), stored);
    owner.lists("grant.list", json!({}), json!([{"status": "approved"}]));
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
    owner.lists("alarm.list", json!({}), json!([]));
}

#[test]
fn nothing_is_acknowledged_into_a_deleted_file_and_the_vault_is_rescued() {
    let losses: [&[&str]; 3] =
        [&["vault.db"], &["vault.db-wal"], &["vault.db", "vault.db-wal", "vault.db-shm"]];
    for files in losses {
        for end in [Vault::stop, Vault::kill] {
            let (mut vault, mut owner, mut agent) = vault_in_use();
            files.iter().for_each(|file| fs::remove_file(vault.state_dir.join(file)).unwrap());
            let refusal = agent.fetch_fails(&["a"], "storage_unavailable");
            assert!(refusal.message.contains("deleted or replaced"), "{refusal:?}");
            owner.fails("secret.put", json!({"path": "a", "value": "v"}), "storage_unavailable");
            assert!(warnings(&vault).contains("vault.rescued.db"), "{}", warnings(&vault));
            assert!(vault.bursar("doctor").run().exits(1).text().contains("vault.rescued.db"));

            end(&mut vault);
            let said = refused_start(vault.command());
            assert!(said.contains("vault.rescued.db"), "{said}");
            let [rescued, database] =
                ["vault.rescued.db", "vault.db"].map(|name| vault.state_dir.join(name));
            fs::rename(rescued, database).unwrap();
            assert_intact(&mut vault);
        }
    }
}

#[test]
fn an_idle_daemon_notices_too_and_can_still_be_sealed() {
    let (vault, mut owner, _) = vault_in_use();
    fs::remove_file(vault.state_dir.join("vault.db")).unwrap();
    wait_until("the vault is rescued", || vault.state_dir.join("vault.rescued.db").exists());
    owner.fails("sys.seal", json!({}), "storage_unavailable");
    assert_eq!(owner.ok("sys.status", json!({}))["sealed"], true);
}

#[test]
fn a_file_put_in_its_place_is_left_alone_and_the_real_one_can_come_back() {
    let (mut vault, _, mut agent) = vault_in_use();
    let [database, aside] = ["vault.db", "aside"].map(|name| vault.state_dir.join(name));
    fs::rename(&database, &aside).unwrap();
    fs::write(&database, "another file").unwrap();
    agent.fetch_fails(&["a"], "storage_unavailable");
    assert_eq!(fs::read_to_string(&database).unwrap(), "another file");

    fs::rename(&aside, &database).unwrap();
    assert_eq!(agent.fetch(&["a"])["a"]["value"], "value-a");
    assert!(!warnings(&vault).contains("deleted"));
    vault.kill();
    assert_intact(&mut vault);
}

#[test]
fn without_its_folder_it_asks_to_be_kept_running_until_there_is_one() {
    let (mut vault, _, mut agent) = vault_in_use();
    let aside = vault.root.join("aside");
    fs::rename(&vault.state_dir, &aside).and_then(|()| fs::remove_dir_all(aside)).unwrap();
    let refusal = agent.fetch_fails(&["a"], "storage_unavailable");
    assert!(refusal.message.contains("do not stop the daemon"), "{refusal:?}");

    bursar_shared::private_file::folder(&vault.state_dir).unwrap();
    wait_until("the vault is rescued", || !warnings(&vault).contains("do not stop"));
    vault.stop();
    fs::rename(vault.state_dir.join("vault.rescued.db"), vault.state_dir.join("vault.db")).unwrap();
    assert_intact(&mut vault);
}

#[test]
fn a_stopped_vault_that_is_gone_is_not_taken_for_a_new_machine() {
    for end in [Vault::stop, Vault::kill] {
        let (mut vault, ..) = vault_in_use();
        end(&mut vault);
        let [database, aside] = [vault.state_dir.join("vault.db"), vault.root.join("aside")];
        fs::rename(&database, &aside).unwrap();
        assert!(refused_start(vault.command()).contains("missing or empty"));
        assert!(!database.exists());
        // After a kill, most of the vault is in the write-ahead log, so the refused start must not
        // remove that.
        fs::rename(&aside, &database).unwrap();
        assert_intact(&mut vault);
    }
}
