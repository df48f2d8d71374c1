//! Clients that misbehave, and a daemon that runs out of file descriptors. The benchmark of the
//! same name measures how fast the daemon stays.

use std::process::Command;

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};
use serde_json::json;

use crate::harness::{PASSWORD, Refusal, Vault, wait_until};

const MIB: usize = 1 << 20;

#[test]
fn unread_replies_on_many_connections_delay_none_of_the_agents_other_calls() {
    let vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    // As JSON this value is six times as long, which is more than a socket's buffer holds.
    owner.put("large", &"\u{1}".repeat(60_000));
    owner.grant(&mut agent, &["a", "large"]);
    let mut never_reading: Vec<_> = (0..33).map(|_| key.login(&vault)).collect();
    for connection in &mut never_reading {
        connection.send("secret.fetch", json!({"project": "app", "paths": ["large"]}));
        connection.wait_for_bytes();
    }
    assert_eq!(agent.fetch(&["a"])["a"]["value"], "value-a");
    // The first connection is still open, so the fetch above did not wait for any to time out.
    let reply = never_reading[0].reply();
    assert_eq!(reply["result"]["secrets"]["large"]["value"].as_str().map(str::len), Some(60_000));
}

#[test]
fn large_frames_beyond_the_budget_wait_their_turn_and_small_ones_do_not() {
    let vault = Vault::unsealed();
    let (mut owner, key, _) = vault.populate();
    let mut stalled: Vec<_> = (0..4).map(|_| key.login(&vault)).collect();
    // Each write is larger than a socket's buffer, so the daemon has begun to read the frame when
    // the write returns.
    stalled.iter_mut().for_each(|connection| connection.send_bytes(&vec![b' '; 2 * MIB]));
    let mut late = vault.owner();
    late.send("secret.put", json!({"path": "a", "value": "v".repeat(70_000)}));
    for version in 2..=10 {
        assert_eq!(owner.put("a", "small")["version"], version);
    }
    stalled.pop();
    assert_eq!(late.reply()["result"]["version"], 11);
}

/// The daemon has descriptors for 20 connections.
fn vault_with_few_descriptors() -> Vault {
    let mut vault = Vault::stopped("");
    let (daemon, mut limited) = (vault.command(), Command::new("/bin/sh"));
    limited.args(["-c", r#"ulimit -n 168 && exec "$@""#, "sh"]);
    limited.arg(daemon.get_program()).args(daemon.get_args());
    vault.start_with(limited);
    vault.opened()
}

/// Before each step, more connections than the daemon can hold are opened and left idle.
fn idle_connections_lock_nobody_out(vault: &Vault, count: usize) {
    let mut owner = vault.owner();
    owner.put("a", "value-a");
    vault.enrol(&mut owner, "ci");
    let (mut anonymous, mut logged_out) = (vault.connect(), vault.owner());
    anonymous.ok("sys.watch", json!({}));
    logged_out.fails("auth.login", json!({"name": "nobody", "password": PASSWORD}), "unauthorized");
    let idle = || Vec::from_iter((0..count).map(|_| vault.connect()));

    let first = idle();
    assert_eq!(vault.bursar("status").json()["sealed"], false);
    assert_eq!((anonymous.receive(), logged_out.receive()), (None, None));
    owner.ok("grant.create", json!({"agent": "ci", "project": "app", "paths": ["a"]}));
    vault.bursar("seal").ok();

    // While the vault is sealed, the command that waits has no login either.
    let mut get = vault.bursar("get a -p app --wait").spawn();
    get.says("the vault is sealed");
    drop(first);
    let _second = idle();
    vault.unseal();
    assert_eq!(get.finish().exits(0).text(), "value-a");
}

#[test]
fn idle_connections_at_the_daemons_limit_lock_nobody_out() {
    idle_connections_lock_nobody_out(&vault_with_few_descriptors(), 20);
}

#[test]
#[ignore = "needs a hard limit of 2,200 open files"]
fn idle_connections_at_a_uids_limit_lock_nobody_out() {
    idle_connections_lock_nobody_out(&Vault::unsealed(), 1_024);
}

#[test]
fn connections_leave_the_daemon_the_descriptors_that_it_needs() {
    let vault = vault_with_few_descriptors();
    let (mut owner, key, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);

    let mut connections: Vec<_> = (0..18).map(|_| key.login(&vault)).collect();
    connections.extend((18..200).map(|_| vault.connect()));
    let refusal = Refusal::of(&connections[199].reply());
    assert_eq!(refusal.message, "the daemon is at the limit of 20 connections");
    assert_eq!(agent.fetch(&["a"])["a"]["value"], "value-a");
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
    owner.ok("backup.create", json!({}));
    connections.clear();
    wait_until("there is room again", || vault.connect().call("sys.status", json!({})).is_ok());
}

#[test]
fn with_no_descriptor_left_it_serves_those_that_it_has_and_recovers() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    let (pid, maximum) = (Pid::from_raw(vault.pid().as_raw()), getrlimit(Resource::Nofile).maximum);
    let usual = prlimit(pid, Resource::Nofile, Rlimit { current: Some(3), maximum }).unwrap();

    let mut waiting = vault.connect();
    waiting.send("sys.status", json!({}));
    wait_until("the log says so", || vault.output().contains("cannot accept connections"));
    assert_eq!(agent.fetch(&["a"])["a"]["value"], "value-a");
    owner.put("b", "changed meanwhile");

    prlimit(pid, Resource::Nofile, usual).unwrap();
    assert_eq!(waiting.reply()["result"]["sealed"], false);
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
}
