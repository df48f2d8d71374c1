//! Who a command acts as (a saved login, a token or an agent's key), and which sockets it trusts
//! with those credentials.

use std::{
    fs::{self, Permissions},
    os::unix::{
        fs::{PermissionsExt, chown},
        process::CommandExt,
    },
    path::PathBuf,
    process::Command,
};

use serde_json::{Value, json};

use super::vault_with_secrets;
use crate::harness::{PASSWORD, Vault, bursard, text};

fn saved_login(vault: &Vault) -> (PathBuf, Value) {
    let path = vault.home().join(format!("logins/{}.json", vault.id));
    let tokens = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
    (path, tokens)
}

#[test]
fn a_login_is_private_and_ends_at_logout_or_a_seal() {
    let vault = Vault::unsealed();
    vault.bursar("grant list").fails(77, "bursar login");
    vault.bursar("login owner").stdin(format!("{PASSWORD} \n")).fails(77, "white space at one end");
    vault.log_in();
    let (path, tokens) = saved_login(&vault);
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    let by_token = vault.bursar("whoami").env("BURSAR_TOKEN", text(&tokens["access_token"]));
    assert_eq!(by_token.clone().env("BURSAR_HOME", "elsewhere").json()["subject"], "owner");

    vault.bursar("logout").ok().says("logged out");
    assert!(!path.exists());
    by_token.run().exits(77);
    vault.bursar("logout").ok().says("not logged in");

    vault.log_in();
    vault.bursar("seal").ok();
    vault.bursar("login owner").stdin(PASSWORD).fails(75, "sealed");
    vault.unseal();
    vault.bursar("grant list").fails(77, "bursar login");
    fs::write(&path, "{").unwrap();
    vault.bursar("grant list").fails(77, "is damaged");
}

#[test]
fn a_password_matches_however_its_accents_are_composed() {
    let vault = Vault::empty();
    let shares = vault.bursar("init --owner ada").stdin("caf\u{e9} au lait").ok().stdout;
    vault.bursar("unseal").stdin(shares).ok();
    vault.bursar("login ada").stdin("cafe\u{301} au lait").ok();
    vault.bursar("login ada").stdin("cafe au lait").run().exits(77);
}

#[test]
fn commands_that_find_the_login_stale_together_refresh_it_once() {
    let vault = Vault::unsealed();
    vault.log_in();
    let (path, mut tokens) = saved_login(&vault);
    tokens["expires_at"] = json!("2001-01-01T00:00:00Z");
    fs::write(path, tokens.to_string()).unwrap();

    for job in [(); 8].map(|()| vault.bursar("whoami").spawn()) {
        job.finish().exits(0).prints("owner");
    }
    assert_ne!(saved_login(&vault).1["refresh_token"], tokens["refresh_token"]);
    let refreshes = vault.bursar("audit list --action auth.refresh").json();
    assert_eq!(refreshes["items"].as_array().unwrap().len(), 1, "{refreshes}");
}

#[test]
fn an_agent_is_named_only_where_there_are_several_keys() {
    let (vault, mut owner) = vault_with_secrets();
    assert_eq!(vault.bursar("whoami").json()["subject"], "ci");
    assert_eq!(vault.bursar("secret list").ok().text(), "PATH\na\nb\n");
    vault.bursar("agent keygen ci").fails(1, "already has a key");
    vault.enrol(&mut owner, "bot");
    vault.bursar("get a -p app").fails(2, "BURSAR_AGENT");
    vault.bursar("get a -p app --agent nobody").fails(1, "has no key");

    vault.log_in();
    assert_eq!(vault.bursar("whoami").json()["subject"], "owner");
    assert_eq!(vault.bursar("whoami").env("BURSAR_AGENT", "bot").json()["subject"], "bot");
    let key = vault.home().join("agents/bot.key");
    assert_eq!(fs::metadata(&key).unwrap().permissions().mode() & 0o777, 0o600);
    fs::set_permissions(&key, Permissions::from_mode(0o644)).unwrap();
    vault.bursar("whoami --agent bot").fails(1, "chmod go-rwx");
}

#[test]
#[ignore = "needs root, to run the daemon as another user"]
fn nothing_is_sent_to_a_socket_that_a_stranger_serves() {
    const UID: u32 = 54_321;
    let mut vault = Vault::stopped("");
    // Use a copy, since that user may not be able to read the build folder.
    let program = vault.root.join("bursard");
    let copy = Command::new("cp").arg(env!("CARGO_BIN_EXE_bursard")).arg(&program).status();
    assert!(copy.unwrap().success());
    for path in [&vault.root, &vault.config, &program] {
        chown(path, Some(UID), Some(UID)).unwrap();
    }
    let mut command = bursard(&program, &vault.config, &vault.state_dir, &vault.socket);
    command.uid(UID).gid(UID);
    vault.start_with(command);

    for command in ["status", "unseal", "login owner", "init --owner ada", "get a -p app --wait"] {
        vault.bursar(command).stdin(PASSWORD).fails(77, "served by uid 54321").says("--trust-uid");
    }
    vault.bursar("").in_terminal().exits(77).sees("served by uid 54321");
    assert_eq!(vault.bursar("status --trust-uid 54321").json()["initialized"], false);
}
