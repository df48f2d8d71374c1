//! Operators who really are different users of the machine.

use std::{
    fs::{self, Permissions},
    os::unix::{
        fs::{PermissionsExt, chown},
        process::CommandExt,
    },
};

use serde_json::json;

use crate::harness::{PASSWORD, Vault};

const PINNED: u32 = 54_331;
const OTHER: u32 = 54_332;

#[test]
#[ignore = "needs root, to run commands as other users"]
fn a_pinned_account_works_for_its_own_uid_alone() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    for (name, uid) in [("pinned", Some(PINNED)), ("free", None)] {
        let account = json!({"name": name, "password": PASSWORD, "role": "admin", "uid": uid});
        owner.ok("operator.add", account);
    }
    // Use a copy, since those users may not be able to read the build folder.
    vault.program("cp").arg(env!("CARGO_BIN_EXE_bursar")).arg("bursar").ok();
    let (program, password) = (vault.root.join("bursar"), vault.root.join("password"));
    fs::write(&password, PASSWORD).unwrap();
    for (path, mode) in [(&vault.root, 0o711), (&program, 0o755), (&vault.socket, 0o666)] {
        fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
    }
    let exit_code = |uid: u32, arguments: &str, token: &str| {
        let home = vault.root.join(uid.to_string());
        fs::create_dir_all(&home).unwrap();
        fs::set_permissions(&home, Permissions::from_mode(0o700)).unwrap();
        chown(&home, Some(uid), Some(uid)).unwrap();
        let cli = vault.program(&program).args(arguments);
        let mut command = cli.env("BURSAR_HOME", home).env("BURSAR_TOKEN", token).command();
        command.uid(uid).gid(uid).stdin(fs::File::open(&password).unwrap());
        command.output().unwrap().status.code().unwrap()
    };
    for (uid, arguments, expected) in [
        (OTHER, "login pinned", 77),
        (0, "login pinned", 77),
        (PINNED, "login pinned", 0),
        (PINNED, "secret put from-pinned", 0),
        (OTHER, "secret put from-other", 77),
        (OTHER, "login free", 0),
        (OTHER, "secret put from-other", 0),
        (OTHER, "seal", 77),
    ] {
        assert_eq!(exit_code(uid, arguments, ""), expected, "{arguments} as {uid}");
    }
    let rows = json!([
        {"actor": "free", "caller": {"uid": OTHER}},
        {"actor": "pinned", "caller": {"uid": PINNED}},
    ]);
    owner.lists("audit.query", json!({"action": "secret.put", "outcome": "ok"}), rows);

    // A token that was made under one uid is no use to another once its account is pinned.
    let tokens = vault.connect().ok("auth.login", json!({"name": "free", "password": PASSWORD}));
    let token = tokens["access_token"].as_str().unwrap();
    owner.ok("operator.pin", json!({"name": "free", "uid": OTHER}));
    assert_eq!([PINNED, OTHER].map(|uid| exit_code(uid, "whoami", token)), [77, 0]);
}
