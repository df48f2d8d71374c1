//! A full disk: nothing is released without its row, and the daemon recovers by itself.

use std::{
    fs::{self, File},
    io::Write,
    path::Path,
    process::Command,
    thread,
};

use nix::sched::{CloneFlags, unshare};
use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};
use serde_json::json;

use crate::harness::{Vault, text};

/// A file-size limit of zero makes every write of the daemon fail, and needs no root.
pub fn limit_writes(vault: &Vault, full: bool) {
    let usual = getrlimit(Resource::Fsize);
    let limit = Rlimit { current: if full { Some(0) } else { usual.current }, ..usual };
    prlimit(Pid::from_raw(vault.pid().as_raw()), Resource::Fsize, limit).unwrap();
}

fn refuses_then_recovers(vault: &Vault, set_full: impl Fn(bool)) {
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    owner.ok("grant.approve", json!({"id": agent.ask(&["b"]), "once": true}));
    set_full(true);
    for path in ["a", "b", "c"] {
        let refusal = agent.fetch_fails(&[path], "storage_unavailable");
        assert_eq!(refusal.whole["data"]["retryable"], true);
    }
    owner.fails("secret.put", json!({"path": "a", "value": "lost"}), "storage_unavailable");
    assert!(owner.ok("sys.status", json!({}))["warnings"].to_string().contains("storage"));
    assert_eq!(owner.list("grant.list", json!({})).len(), 2);

    set_full(false);
    assert_eq!(agent.fetch(&["a", "b"])["a"], json!({"value": "value-a", "version": 1}));
    assert!(!owner.ok("sys.status", json!({}))["warnings"].to_string().contains("storage"));
    let released = json!({"action": "secret.fetch", "outcome": "ok"});
    owner.lists("audit.query", released, json!([{"paths": ["a", "b"]}]));
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
}

#[test]
fn fetches_are_refused_until_writes_work_again() {
    let vault = Vault::unsealed();
    refuses_then_recovers(&vault, |full| limit_writes(&vault, full));
}

#[test]
fn the_counts_of_a_flood_outlast_a_commit_that_fails() {
    let vault = Vault::unsealed();
    let mut stranger = vault.connect();
    for _ in 0..130 {
        stranger.fetch_fails(&["a"], "unauthorized");
    }
    // A seal writes the counts of refusals that are still only in memory.
    limit_writes(&vault, true);
    stranger.fails("sys.seal", json!({}), "storage_unavailable");
    limit_writes(&vault, false);
    vault.unseal();
    stranger.ok("sys.seal", json!({}));
    let sql = "SELECT sum(count) FROM audit_log WHERE action = 'secret.fetch'";
    assert_eq!(vault.database().query_row(sql, [], |row| row.get(0)), Ok(130));
}

#[test]
fn the_vault_can_still_be_sealed_and_the_error_says_that_it_was() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    limit_writes(&vault, true);
    let refusal = owner.fails("sys.seal", json!({}), "storage_unavailable");
    assert!(refusal.message.starts_with("the vault is sealed"), "{refusal:?}");
    assert_eq!(owner.ok("sys.status", json!({}))["sealed"], true);
    limit_writes(&vault, false);
    vault.unseal();
    assert_eq!(vault.owner().ok("audit.verify", json!({}))["ok"], true);
}

#[test]
fn a_share_that_could_not_be_recorded_costs_no_progress() {
    let vault = Vault::initialised();
    let mut staff = vault.connect();
    staff.ok("sys.unseal", json!({"share": vault.shares[0]}));
    limit_writes(&vault, true);
    let refusal =
        staff.fails("sys.unseal", json!({"share": vault.shares[1]}), "storage_unavailable");
    assert!(text(&refusal.whole["data"]["hint"]).contains("free some space"));
    assert_eq!(staff.ok("sys.status", json!({}))["sealed"], true);
    limit_writes(&vault, false);
    assert_eq!(staff.ok("sys.unseal", json!({"share": vault.shares[1]}))["sealed"], false);
    assert_eq!(vault.owner().ok("audit.verify", json!({}))["ok"], true);
}

/// Runs `test` on an unsealed vault whose state directory is a tmpfs of this size.
pub fn on_tmpfs(mebibytes: usize, test: impl FnOnce(&mut Vault) + Send) {
    // Only this thread and the daemon that it starts see the mount, which ends with them.
    let mut vault = Vault::stopped("");
    thread::scope(|scope| {
        scope.spawn(|| {
            unshare(CloneFlags::CLONE_NEWNS).unwrap();
            fs::create_dir(&vault.state_dir).unwrap();
            let mount = |words: &str, place: &Path| {
                let status = Command::new("mount").args(words.split(' ')).arg(place).status();
                assert!(status.unwrap().success());
            };
            mount("--make-rprivate", Path::new("/"));
            mount(&format!("-t tmpfs -o size={mebibytes}m,mode=0700 tmpfs"), &vault.state_dir);
            vault.start();
            vault.init(2, 3);
            vault.unseal();
            test(&mut vault);
            vault.stop();
        });
    });
}

pub fn fill(filler: &Path, full: bool) {
    if full {
        File::create(filler).unwrap().write_all(&vec![1; 8 << 20]).unwrap_err();
    } else {
        fs::remove_file(filler).unwrap();
    }
}

#[test]
#[ignore = "needs root, to mount a small tmpfs"]
fn a_file_system_that_is_really_full() {
    on_tmpfs(8, |vault| {
        let filler = vault.state_dir.join("filler");
        refuses_then_recovers(vault, |full| fill(&filler, full));
        fills_it_by_itself_and_is_killed(vault, &filler);
    });
}

/// The disk fills in the middle of a commit, and is still full when the daemon starts again.
fn fills_it_by_itself_and_is_killed(vault: &mut Vault, filler: &Path) {
    fs::write(filler, vec![1; 2 << 20]).unwrap();
    let (mut owner, value) = (vault.owner(), "v".repeat(100_000));
    let mut put =
        |index| owner.call("secret.put", json!({"path": format!("big/{index}"), "value": value}));
    let (stored, refusal) = (0..).find_map(|index| Some((index, put(index).err()?))).unwrap();
    assert_eq!(refusal.code, "storage_unavailable");
    assert!(stored > 0);
    vault.kill();
    File::options().append(true).open(filler).unwrap().write_all(&vec![1; 8 << 20]).unwrap_err();
    vault.start();
    assert_eq!(vault.connect().ok("sys.status", json!({}))["vault_id"], vault.id);

    fs::remove_file(filler).unwrap();
    vault.unseal();
    let mut owner = vault.owner();
    assert_eq!(owner.list("secret.list", json!({"prefix": "big/"})).len(), stored);
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
}
