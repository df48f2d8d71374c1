//! `bursar doctor`, `bursard check`, and what the service manager is told.

use std::{
    fs::{self, Permissions},
    os::unix::{fs::PermissionsExt, net::UnixDatagram},
    time::Duration,
};

use serde_json::{Value, json};

use crate::harness::{Cli, TIMEOUT, Vault, text};

/// Runs the doctor, and returns its exit code and the check with this name.
fn check(doctor: Cli, name: &str) -> (i32, Value) {
    let outcome = doctor.arg("--json").run();
    let report: Value = serde_json::from_slice(&outcome.stdout).unwrap();
    let found = report["checks"].as_array().unwrap().iter().find(|check| check["name"] == name);
    (outcome.code.unwrap(), found.unwrap_or_else(|| panic!("no {name} in {report}")).clone())
}

#[track_caller]
fn assert_check(vault: &Vault, name: &str, result: &str, words: &str) {
    let (code, check) = check(vault.bursar("doctor"), name);
    assert!(check["result"] == result && check.to_string().contains(words), "{check}");
    assert_eq!(
        (code, check["remedy"].is_string()),
        (i32::from(result == "problem"), result != "ok")
    );
}

#[test]
fn it_follows_a_vault_from_no_daemon_to_a_stale_backup() {
    assert_check(&Vault::stopped(""), "socket", "problem", "systemctl start bursard");
    assert_check(&Vault::empty(), "vault", "warning", "bursar init");
    let mut vault = Vault::empty_with_clock();
    vault.init(2, 3);
    // A daemon with a test clock runs inside the test's process, and so under the test's umask.
    vault.program("chmod").args("-R go-rwx state").ok();
    assert_check(&vault, "vault", "warning", "bursar unseal");
    vault.unseal();
    assert_check(&vault, "versions", "ok", env!("CARGO_PKG_VERSION"));
    assert_check(&vault, "memory locking", "warning", "CAP_IPC_LOCK");
    assert_check(&vault, "backup age", "warning", "no backup has been taken");
    vault.log_in();
    vault.bursar("backup").ok();
    assert_check(&vault, "backup age", "ok", "the last backup");
    vault.advance(Duration::from_hours(8 * 24));
    assert_check(&vault, "backup age", "warning", "8d old");
    vault.bursar("doctor").ok().prints("to fix").prints("disk space: ");
}

#[test]
fn each_remedy_for_a_file_mends_it() {
    let vault = Vault::unsealed();
    vault.bursar("agent keygen ci").ok();
    let key = vault.home().join("agents/ci.key");
    for (name, path, mode) in [
        ("file modes", &vault.state_dir.join("vault.db"), 0o644),
        ("file modes", &vault.state_dir, 0o755),
        ("file modes", &vault.config, 0o666),
        ("file modes", &vault.socket, 0o666),
        ("your keys", &key, 0o640),
    ] {
        fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
        assert_check(&vault, name, "problem", path.to_str().unwrap());
        vault
            .program("sh")
            .arg("-c")
            .arg(text(&check(vault.bursar("doctor"), name).1["remedy"]))
            .ok();
        assert_check(&vault, name, "ok", "closed to other users");
    }
}

#[test]
#[ignore = "needs root, to run the doctor as another user"]
fn a_user_outside_the_group_is_told_how_to_join() {
    let vault = Vault::with_config("socket_group = 'root'");
    vault.program("cp").arg(env!("CARGO_BIN_EXE_bursar")).arg("bursar").ok();
    fs::set_permissions(&vault.root, Permissions::from_mode(0o755)).unwrap();
    let (code, group) =
        check(vault.program(vault.root.join("bursar")).arg("doctor").uid(54_351), "group");
    assert!(code == 1 && text(&group["remedy"]).contains("usermod -aG root 54351"), "{group}");
}

#[test]
fn a_mistake_in_the_config_names_the_key_and_the_line() {
    let check = |config: &str| {
        let vault = Vault::stopped(config);
        (vault.program(env!("CARGO_BIN_EXE_bursard")).args("check --config bursard.toml"), vault)
    };
    for (config, cause) in [
        ("\nlog_levle = 'info'", "line 2, key `log_levle`: unknown field"),
        ("[backup]\nfolder = 'b'\nkeep = 0", "line 3, key `keep`"),
        ("[backup]\nfolder = 'b'\nevery = 'weekly'", "line 3, key `every`"),
        ("\n[backup]\nkeep = 3", "line 2: missing field `folder`"),
        ("[backup]\nfolder = '~/b'", "line 2, key `backup.folder`: `~` is not expanded"),
        ("[proxy]\nca_file = '~/ca.pem'", "line 2, key `proxy.ca_file`: `~` is not expanded"),
        ("\npassphrase_file = 'absent'", "line 2, key `passphrase_file`: there is no file"),
        ("[audit]\nretention = '60'", "line 2, key `retention`: expected a day or more"),
        ("[audit]\nretention = 60", "line 2, key `retention`: expected a day or more"),
        ("[audit]\ncheckpoint_every = 600", "line 2, key `checkpoint_every`: expected a time with"),
        ("[audit]\ncheckpoint_every = '600'", "expected a time with its unit"),
        ("[audit]\nanchor_command = ['logger']", "line 2, key `audit.anchor_command`"),
        ("[backup]\nfolder = ''", "line 2, key `backup.folder`"),
        ("[notify.commands]\n\nmail = ['sendmail']", "line 3, key `notify.commands.mail`"),
        (
            "[[notify.sealed]]\n\n\ntarget = { kind = 'command', command = 'none' }",
            "line 4, key `notify.sealed.target`",
        ),
    ] {
        let (command, _vault) = check(config);
        command.fails(1, cause);
    }
    let (command, vault) = check("\u{feff}[backup]\r\nfolder = 'b'\r\n");
    command.ok().says("is in order");
    assert!(!vault.root.join("b").exists() && !vault.root.join(".local").exists());
}

#[test]
fn the_service_manager_hears_of_readiness_and_of_the_seal() {
    let mut vault = Vault::initialised();
    vault.stop();
    let address = vault.root.join("notify");
    let manager = UnixDatagram::bind(&address).unwrap();
    manager.set_read_timeout(Some(TIMEOUT)).unwrap();
    let assert_notified = |expected: &str| {
        let mut message = [0; 256];
        let length = manager.recv(&mut message).unwrap();
        assert_eq!(str::from_utf8(&message[..length]).unwrap().trim_end(), expected);
    };
    let mut command = vault.command();
    command.env("NOTIFY_SOCKET", address);
    vault.start_with(command);
    assert_notified("READY=1\nSTATUS=sealed, 0 of 2 shares given: run `bursar unseal`");
    for (share, status) in
        vault.shares.iter().zip(["sealed, 1 of 2 shares given: run `bursar unseal`", "unsealed"])
    {
        vault.connect().ok("sys.unseal", json!({"share": share}));
        assert_notified(&format!("STATUS={status}"));
    }
    vault.stop();
    assert_notified("STOPPING=1");
}
