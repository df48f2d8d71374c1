//! What a service needs at boot: to wait for the daemon, and to have its secrets as files.

use std::{fs, os::unix::fs::MetadataExt};

use super::{approve, vault_with_grant};
use crate::harness::Terminal;

#[test]
fn only_a_terminal_is_told_how_to_answer_and_that_access_is_granted() {
    let (vault, mut owner) = vault_with_grant(&[("other", "x")]);
    owner.put("db", "the-password");
    let mut unattended = vault.bursar("get --wait db").spawn();
    unattended.says("is waiting for an operator");
    let mut terminal = Terminal::start(&vault.bursar("get --wait db"), 200, 24);
    terminal.sees("run `bursar` in another terminal and press 2");
    approve(&mut owner);
    terminal.sees("access is granted").sees("the-password").exits(0);
    let said = unattended.finish().exits(0).stderr.clone();
    assert_eq!(said.lines().count(), 1, "{said}");
}

#[test]
fn a_service_waits_through_a_missing_socket_the_seal_and_the_approval() {
    let (mut vault, mut owner) = vault_with_grant(&[("other", "x")]);
    owner.put("db", "the-password");
    vault.stop();
    let run = |options: &str| vault.bursar("run -e DB=db").args(options).args("-- printenv DB");
    run("--wait").run().exits(69);
    run("--wait-for-socket --timeout 1s").run().exits(69);
    let mut service = run("--wait-for-socket --timeout 1h").spawn();
    service.says("waiting up to 1h");
    vault.start();
    service.says("sealed");
    vault.unseal();
    service.says("is waiting for an operator");
    approve(&mut vault.owner());
    assert_eq!(service.finish().exits(0).text(), "the-password\n");
}

#[test]
fn credentials_are_written_to_memory_whole_or_not_at_all() {
    let (vault, _) = vault_with_grant(&[("db", r#"{"user": "app"}"#), ("key", "a\0b")]);
    let folder = tempfile::tempdir_in("/dev/shm").unwrap();
    let write = |files: &str| vault.bursar("credential files").arg(folder.path()).args(files);
    write("key=key user=db#missing").fails(1, "no field");
    write("key=key key=db").fails(2, "named twice");
    write("../key=key").run().exits(2);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
    write("key=key user=db#user").ok();
    assert_eq!(
        ["key", "user"].map(|name| fs::read_to_string(folder.path().join(name)).unwrap()),
        ["a\0b", "app"]
    );
    assert_eq!(fs::metadata(folder.path().join("key")).unwrap().mode() & 0o777, 0o600);
    vault.bursar("credential files /proc key=key").fails(2, "name a folder below /run");
}
