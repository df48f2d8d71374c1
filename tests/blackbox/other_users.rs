//! Rate limits, enrolment and attestation with callers under different real uids.

use std::{
    fs::{self, Permissions},
    os::unix::{
        fs::{PermissionsExt, chown},
        process::CommandExt,
    },
    path::PathBuf,
    process::Command,
};

use serde_json::json;

use crate::harness::{Agent, Cli, OWNER, PASSWORD, Vault, bursard};

const ALICE: u32 = 54_331;
const BOB: u32 = 54_332;

/// Copies a program into the vault's folder, since other users may not be able to read the build
/// folder.
fn copy_for_other_users(vault: &Vault, program: &str, name: &str) -> PathBuf {
    let copy = vault.root.join(name);
    if !copy.exists() {
        assert!(Command::new("cp").arg(program).arg(&copy).status().unwrap().success());
        fs::set_permissions(&copy, Permissions::from_mode(0o755)).unwrap();
    }
    copy
}

/// `bursar` under `uid`, with a folder of its own.
fn bursar_as(vault: &Vault, uid: u32, arguments: &str) -> Cli {
    let home = vault.root.join(format!("home-{uid}"));
    fs::create_dir_all(&home).unwrap();
    chown(&home, Some(uid), Some(uid)).unwrap();
    for (path, mode) in [(&vault.root, 0o711), (&vault.socket, 0o666), (&home, 0o700)] {
        fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
    }
    let program = copy_for_other_users(vault, env!("CARGO_BIN_EXE_bursar"), "bursar");
    vault.program(program).args(arguments).env("BURSAR_HOME", home).uid(uid)
}

#[test]
#[ignore = "needs root, to call as other users"]
fn one_uid_s_guessing_holds_up_no_other_s_share_or_password() {
    let mut vault = Vault::empty_with_clock();
    vault.init(2, 3);
    let mut guesser = vault.connect();
    let mut exhaust = |method, params: serde_json::Value| {
        let code = |_| guesser.call(method, params.clone()).unwrap_err().code;
        assert!((0..100).map(code).any(|code| code == "rate_limited"));
    };
    exhaust("sys.unseal", json!({"share": "bsr_share_guess"}));
    vault.bursar("unseal").stdin(&vault.shares[0]).fails(75, "try again in 2 s");
    bursar_as(&vault, ALICE, "unseal").stdin(&vault.shares[0]).ok();
    bursar_as(&vault, BOB, "unseal").stdin(&vault.shares[1]).ok();

    exhaust("auth.login", json!({"name": OWNER, "password": "a guess"}));
    vault.bursar("login").arg(OWNER).stdin(PASSWORD).fails(75, "too many failed logins");
    bursar_as(&vault, ALICE, "login").arg(OWNER).stdin(PASSWORD).ok();
}

#[test]
#[ignore = "needs root, to call as other users"]
fn an_enrolled_key_is_pinned_to_the_uid_that_asked_and_another_s_queue_is_no_obstacle() {
    let vault = Vault::unsealed();
    let (mut owner, mut flooder) = (vault.owner(), vault.connect());
    for _ in 0..20 {
        flooder.ok("enroll.start", Agent::new("hog").enrol_params(&vault));
    }
    vault.bursar("agent enroll").fails(75, "limit of 20");

    let mut job = bursar_as(&vault, ALICE, "agent enroll").spawn();
    job.says("waiting for the answer");
    let sql = "SELECT user_code FROM enrolments WHERE source = 'uid:' || ?";
    let code: String = vault.database().query_row(sql, [ALICE], |row| row.get(0)).unwrap();
    assert_eq!(owner.ok("enroll.get", json!({"user_code": code}))["caller"]["uid"], ALICE);
    owner.ok("enroll.approve", json!({"user_code": code, "name": "bot"}));
    job.finish().exits(0);
    bursar_as(&vault, ALICE, "whoami").ok().prints("bot");

    bursar_as(&vault, BOB, "agent keygen bot").ok();
    let [from, to] = [ALICE, BOB].map(|uid| vault.root.join(format!("home-{uid}/agents/bot.key")));
    fs::write(to, fs::read(from).unwrap()).unwrap();
    bursar_as(&vault, BOB, "whoami").fails(77, "not accepted");
}

#[test]
#[ignore = "needs root, to run the daemon as another user"]
fn a_daemon_that_is_not_root_reads_its_own_user_s_agents_and_refuses_what_it_cannot_read() {
    let mut vault = Vault::stopped("");
    for path in [&vault.root, &vault.config] {
        chown(path, Some(ALICE), Some(ALICE)).unwrap();
    }
    let program = copy_for_other_users(&vault, env!("CARGO_BIN_EXE_bursard"), "bursard");
    let mut command = bursard(&program, &vault.config, &vault.state_dir, &vault.socket);
    command.uid(ALICE).gid(ALICE);
    vault.start_with(command);
    let alice = |arguments| bursar_as(&vault, ALICE, arguments);
    let made = alice("init --shares 1 --threshold 1 --owner").arg(OWNER).stdin(PASSWORD).json();
    alice("unseal").stdin(made["shares"][0].as_str().unwrap()).ok();

    let mut owner = vault.owner();
    let bob =
        |arguments| bursar_as(&vault, BOB, arguments).env("BURSAR_TRUST_UID", ALICE.to_string());
    for (name, keygen) in [("own", alice("agent keygen own")), ("far", bob("agent keygen far"))] {
        owner.ok("agent.add", json!({"name": name, "public_key": keygen.ok().text().trim()}));
    }
    bob("whoami").ok();
    alice("login").arg(OWNER).stdin(PASSWORD).ok();
    alice("binary add bursar").ok();
    alice("logout").ok();
    for command in ["whoami", "whoami --agent own", "secret list"] {
        alice(command).ok();
    }
    bob("whoami").fails(77, "cannot read this program");
}
