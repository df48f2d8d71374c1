//! Databases from other releases: older ones are copied and then migrated, newer ones are left alone.

use std::{
    fs,
    path::{Path, PathBuf},
};

use bursar_shared::time::Time;
use rusqlite::{Connection, config::DbConfig};
use serde_json::{Value, json};

use crate::{
    backups::restore,
    harness::{Agent, Vault, assert_has, refused_start, text},
};

fn schema(database: &Connection) -> u32 {
    database.pragma_query_value(None, "user_version", |row| row.get(0)).unwrap()
}

#[test]
fn a_newer_database_is_refused_with_not_a_byte_changed() {
    let mut vault = Vault::unsealed();
    vault.stop();
    // Leave the database as a newer daemon would after a crash, with commits still in the
    // write-ahead log.
    let database = vault.database();
    database.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true).unwrap();
    database.pragma_update(None, "user_version", schema(&database) + 1).unwrap();
    drop(database);
    let bytes =
        || ["vault.db", "vault.db-wal"].map(|name| fs::read(vault.state_dir.join(name)).unwrap());
    let before = bytes();
    assert!(refused_start(vault.command()).contains("run the newer release"));
    assert!(!before[1].is_empty() && bytes() == before);
}

#[test]
fn a_copy_is_kept_before_a_migration() {
    let mut vault = Vault::stopped("");
    fs::create_dir(&vault.state_dir).unwrap();
    let first = Path::new(env!("CARGO_MANIFEST_DIR")).join("migrations/0001_vault.sql");
    let setup =
        "PRAGMA application_id = 0x42525352; PRAGMA user_version = 1; PRAGMA journal_mode = WAL";
    vault
        .database()
        .execute_batch(&format!("{}; {setup}", fs::read_to_string(first).unwrap()))
        .unwrap();
    vault.edit("INSERT INTO data_keys VALUES (7, 1, x'00')");

    // Where no copy can be made, nothing is migrated.
    let obstacle = vault.state_dir.join("vault.v1.part");
    fs::create_dir(&obstacle).unwrap();
    assert!(refused_start(vault.command()).contains("an upgrade first keeps a copy"));
    assert_eq!(schema(&vault.database()), 1);
    fs::remove_dir(obstacle).unwrap();

    vault.start();
    let copy = Connection::open(vault.state_dir.join("vault.v1.db")).unwrap();
    assert!(schema(&copy) == 1 && schema(&vault.database()) > 1);
    assert_eq!(copy.query_row("SELECT id FROM data_keys", [], |row| row.get(0)), Ok(7));
}

fn fixtures() -> Vec<(PathBuf, Value)> {
    let releases =
        fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures")).unwrap();
    let with_facts = |release: PathBuf| {
        let facts = serde_json::from_slice(&fs::read(release.join("facts.json")).unwrap()).unwrap();
        (release, facts)
    };
    let all: Vec<_> = releases.map(|release| with_facts(release.unwrap().path())).collect();
    assert!(!all.is_empty());
    all
}

/// Returns a vault with no daemon yet, whose clock is set to the day on which the fixture was made.
fn vault_for(release: &Path, facts: &Value) -> Vault {
    let mut vault = Vault::stopped("");
    let export = fs::read_to_string(release.join("audit.jsonl")).unwrap();
    let made = regex_lite::Regex::new(r"\d{4}-\d\d-\d\dT[\d:.]+Z")
        .unwrap()
        .find(&export)
        .unwrap()
        .as_str();
    vault.set_clock(made.parse::<Time>().unwrap().seconds() + 3_600);
    (vault.id, vault.threshold) = (text(&facts["vault_id"]), 2);
    vault.shares = facts["shares"].as_array().unwrap().iter().map(text).collect();
    vault
}

fn assert_fixture_intact(vault: &Vault, facts: &Value) {
    let mut owner = vault.connect();
    owner.ok("auth.login", json!({"name": "owner", "password": facts["password"]}));
    assert_eq!(
        owner.ok("secret.reveal", json!({"path": "db/url", "version": 1}))["value"],
        "first"
    );
    let mut agent = Agent::fixed("ci").login(vault);
    let values = json!({"db/url": {"value": "second"}, "blob": {"value_base64": "AP8Q"}});
    assert_has(&agent.fetch(&["db/url", "blob"]), values);
    agent.fetch_fails(&["prod/key"], "forbidden");
    assert_eq!(
        vault.bearer(&json!({"token": facts["api_key"]})).list("secret.list", json!({})).len(),
        4
    );
    vault.connect().ok("auth.service", json!({"secret": facts["service_secret"]}));
    let ssh = agent.ok("ssh.open", json!({"project": "app", "path": "deploy/key"}));
    assert!(text(&facts["ssh_key"]).contains(&text(&ssh["key_base64"])));
    owner.lists("route.list", json!({}), json!([{"name": "openai", "methods": ["POST"]}]));
    owner.lists("channel.list", json!({}), json!([{"name": "chat", "kind": "slack"}]));
    assert_eq!(owner.ok("jwt.keys", json!({}))["keys"], facts["jwks"]["keys"]);
    assert_eq!(owner.list("operator.list", json!({})).len(), 2);
    owner.lists("namespace.list", json!({}), json!([{"name": "default"}, {"name": "other"}]));
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
    owner.lists(
        "alarm.list",
        json!({"all_namespaces": true, "open": true}),
        json!([{"agent": "misled"}]),
    );
}

#[test]
fn the_vault_of_every_release_opens_whole() {
    for (release, facts) in fixtures() {
        let mut vault = vault_for(&release, &facts);
        fs::create_dir(&vault.state_dir).unwrap();
        fs::write(vault.state_dir.join("vault.db"), fs::read(release.join("vault.db")).unwrap())
            .unwrap();
        vault.start();
        vault.connect().ok("sys.unseal_passphrase", json!({"passphrase": facts["passphrase"]}));
        assert_fixture_intact(&vault, &facts);
        vault.restart();
        vault.unseal();
    }
}

#[test]
fn the_backup_and_the_export_of_every_release_open_whole() {
    for (release, facts) in fixtures() {
        let mut vault = vault_for(&release, &facts);
        restore(&vault, &release.join("vault.backup"), &vault.shares).ok();
        vault.start();
        vault.connect().ok("sys.unseal_passphrase", json!({"passphrase": facts["passphrase"]}));
        assert_fixture_intact(&vault, &facts);
        let verify = vault.bursar("audit verify --file").arg(release.join("audit.jsonl"));
        verify.arg(format!("--public-key={}", text(&facts["audit_key"]))).ok();
    }
}

#[test]
fn the_migration_indexes_grants_of_every_status_as_the_daemon_does() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a", "b"]);
    owner.ok(
        "grant.create",
        json!({"agent": "ci", "project": "x/y:z", "via": "ssh:c", "once": true}),
    );
    agent.ask(&["pending"]);
    for (path, method, pause) in
        [("d", "grant.deny", 60), ("e", "grant.revoke", 60), ("f", "grant.revoke", 0)]
    {
        owner.ok(method, json!({"id": agent.ask(&[path]), "ttl_seconds": pause}));
    }
    let index = || -> Vec<String> {
        let (database, sql) = (
            vault.database(),
            "SELECT concat_ws('|', agent, path, state, place, expires_at, serial) FROM grant_paths ORDER BY 1",
        );
        database
            .prepare(sql)
            .unwrap()
            .query_map([], |row| row.get(0))
            .unwrap()
            .map(Result::unwrap)
            .collect()
    };
    let (kept_by_daemon, migration) =
        (index(), include_str!("../../migrations/0007_approvals.sql"));
    vault.edit("DELETE FROM grant_paths");
    vault.edit(migration[migration.find("INSERT OR IGNORE").unwrap()..].trim_end());
    assert_eq!((kept_by_daemon.len(), index()), (6, kept_by_daemon));
}
