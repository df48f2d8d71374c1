//! `key.rotate`: every data key moves under a new KEK, and nothing else changes.

use serde_json::json;

use crate::harness::Vault;

#[test]
fn every_version_stays_readable_under_the_new_key_with_the_same_shares() {
    let mut vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    // Make more data keys than one step of a rotation re-encrypts.
    for version in 2..=520 {
        owner.put("a", &format!("v{version}"));
    }
    for version in [2, 3] {
        assert_eq!(owner.ok("key.rotate", json!({})), json!({"kek_version": version}));
        assert_eq!(agent.fetch(&["a"])["a"]["value"], "v520");
    }
    let sql = "SELECT min(kek_version), count(*) FROM data_keys";
    let keys: (u32, u32) = vault.database().query_row(sql, [], |row| row.try_into()).unwrap();
    assert_eq!(keys, (3, 522));

    vault.kill();
    vault.start();
    vault.unseal();
    let mut owner = vault.owner();
    assert_eq!(owner.ok("sys.status", json!({}))["kek_version"], 3);
    owner.ok("secret.rollback", json!({"path": "a", "version": 1}));
    assert_eq!(key.login(&vault).fetch(&["a"])["a"]["value"], "value-a");
    assert_eq!(
        owner.list("audit.query", json!({"action": "key.rotate", "outcome": "ok"})).len(),
        2
    );
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
}

#[test]
fn a_data_key_from_before_the_rotation_no_longer_opens() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    vault.database().execute("CREATE TABLE saved AS SELECT * FROM data_keys", []).unwrap();
    owner.ok("key.rotate", json!({}));
    vault.edit("REPLACE INTO data_keys SELECT * FROM saved");
    agent.fetch_fails(&["a"], "tampered");
}
