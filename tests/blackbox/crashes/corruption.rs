//! Damage to the database's bytes: the daemon may refuse, but never crashes or gives a wrong value.

use std::{
    fs::{self, File},
    os::unix::{fs::FileExt, net::UnixStream},
    process::Stdio,
};

use serde_json::json;

use super::{copy_state, number_from_env, query_number, seeded_rng};
use crate::harness::{Agent, Refusal, Vault, text, wait_for};

const PAGE: u64 = 4_096;

fn stopped_after_use() -> (Vault, Agent) {
    let mut vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a", "b", "c"]);
    vault.stop();
    (vault, key)
}

fn overwrite(vault: &Vault, offset: u64, bytes: &[u8]) {
    let file = File::options().write(true).open(vault.state_dir.join("vault.db")).unwrap();
    file.write_all_at(bytes, offset).unwrap();
}

fn unseal_and_fetch(vault: &Vault, key: &Agent) -> Result<(), Refusal> {
    let mut client = vault.connect();
    for share in &vault.shares[..vault.threshold] {
        client.call("sys.unseal", json!({"share": share}))?;
    }
    client.call("auth.agent", key.login_params(vault))?;
    for path in ["a", "b", "c"] {
        let fetched = client.call("secret.fetch", json!({"project": "app", "paths": [path]}))?;
        assert_eq!(fetched["secrets"][path]["value"], format!("value-{path}"));
    }
    Ok(())
}

#[test]
fn whichever_page_is_damaged_a_value_is_right_or_refused() {
    let ((vault, key), mut rng) = (stopped_after_use(), seeded_rng());
    let (good, file) = (vault.root.join("good"), vault.state_dir.join("vault.db"));
    copy_state(&vault.state_dir, &good);
    let (pages, mut refusals) = (file.metadata().unwrap().len() / PAGE, 0);
    for turn in 0..pages * number_from_env("BURSAR_DAMAGE_PASSES", 1) {
        // A page has its header at the start and its rows at the end.
        let length = rng.choice([1, 16, 512, PAGE]).unwrap();
        let margin = rng.u64(..=100.min(PAGE - length));
        let offset = turn % pages * PAGE + if rng.bool() { margin } else { PAGE - length - margin };
        println!("{length} bytes at {offset}");
        copy_state(&good, &vault.state_dir);
        overwrite(&vault, offset, &Vec::from_iter((0..length).map(|_| rng.u8(..))));
        let damaged = fs::read(&file).unwrap();

        let mut daemon = Daemon(vault.command().stderr(Stdio::null()).spawn().unwrap());
        let ended = wait_for("the daemon listens or refuses", || {
            let ended = daemon.0.try_wait().unwrap();
            (ended.is_some() || UnixStream::connect(&vault.socket).is_ok()).then_some(ended)
        });
        if let Some(status) = ended {
            assert_eq!(status.code(), Some(1));
            assert!(fs::read(&file).unwrap() == damaged, "a refused file was changed");
        } else if let Err(refusal) = unseal_and_fetch(&vault, &key) {
            assert_ne!(refusal.code, "internal", "{refusal:?}");
        } else {
            continue;
        }
        refusals += 1;
    }
    assert!(refusals > 0, "the damage never mattered");
}

struct Daemon(std::process::Child);

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
fn a_damaged_table_is_named_as_damage_and_not_as_a_full_disk() {
    let (mut vault, key) = stopped_after_use();
    let sql = "SELECT rootpage - 1 FROM sqlite_schema WHERE name = 'secret_versions'";
    let page = query_number(&vault.database(), sql);
    overwrite(&vault, page * PAGE, &[0; PAGE as usize]);
    vault.start();
    let refusal = unseal_and_fetch(&vault, &key).unwrap_err();
    assert_eq!(refusal.code, "storage_unavailable");
    assert!(refusal.message.contains("database is damaged"), "{refusal:?}");
    assert!(text(&refusal.whole["data"]["hint"]).contains("restore a backup"), "{refusal:?}");

    // The undamaged tables can still be read, and the log shows no release.
    let mut owner = vault.owner();
    owner.lists("audit.query", json!({"action": "secret.fetch", "outcome": "ok"}), json!([]));
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
}

#[test]
fn a_write_ahead_log_that_is_torn_loses_its_end_and_an_anchor_says_so() {
    let mut vault = Vault::with_config("[audit]\nanchor_file = 'anchors'").opened();
    let (log, mut owner) = (vault.state_dir.join("vault.db-wal"), vault.owner());
    owner.put("a", "v");
    let whole_commits = log.metadata().unwrap().len();
    owner.put("b", "v");
    let signature = text(&owner.ok("audit.checkpoint", json!({}))["signature"]);
    wait_for("the checkpoint is anchored", || {
        fs::read_to_string(vault.root.join("anchors")).ok().filter(|all| all.contains(&signature))
    });
    vault.kill();
    File::options().write(true).open(log).unwrap().set_len(whole_commits + 100).unwrap();

    vault.start();
    vault.unseal();
    let mut owner = vault.owner();
    owner.lists("secret.list", json!({}), json!([{"path": "a"}]));
    let alarm = wait_for("the alarm", || owner.list("alarm.list", json!({})).pop());
    assert_eq!(alarm["kind"], "audit_tampered");
}
