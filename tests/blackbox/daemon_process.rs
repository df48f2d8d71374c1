//! `bursard` as a process: its files, its signals, and when it refuses to start.

use std::{
    fs::{self, Permissions},
    os::unix::{
        fs::{MetadataExt, PermissionsExt, chown},
        process::CommandExt,
    },
    path::Path,
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::{Group, getegid},
};
use serde_json::json;

use crate::harness::{OWNER, PASSWORD, Vault, bursard, refused_start, text};

const NO_GROUP: &str = "socket_group = 'no-such-group'";

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().mode() & 0o777
}

#[track_caller]
fn assert_refuses(vault: &Vault, cause: &str) {
    let said = refused_start(vault.command());
    assert!(said.contains(cause), "{said}");
}

#[test]
fn sigterm_finishes_the_calls_in_flight_and_removes_the_socket() {
    let mut vault = Vault::unsealed();
    let (mut busy, mut watcher, mut idle) = (vault.owner(), vault.owner(), vault.connect());
    watcher.ok("events.subscribe", json!({}));
    let put = json!({"jsonrpc": "2.0", "id": 1, "method": "secret.put", "params": {"path": "a", "value": "v"}});
    busy.send_bytes(format!("{}\n", json!(vec![put; 60])).as_bytes());
    watcher.event("secret");
    drop(watcher);
    vault.stop();
    assert_eq!(busy.reply()[59]["result"]["version"], 60);
    assert_eq!(idle.receive(), None);
    assert!(!vault.socket.exists());
    let last = "SELECT action FROM audit_log ORDER BY seq DESC";
    assert_eq!(vault.database().query_row(last, [], |row| row.get(0)), Ok("sys.stop".to_owned()));
}

#[test]
fn a_closed_terminal_does_not_seal_the_vault() {
    let mut vault = Vault::unsealed();
    kill(vault.pid(), Signal::SIGHUP).unwrap();
    vault.owner().put("a", "v");
    vault.stop();
}

#[test]
fn its_files_are_private_and_it_leaves_no_core() {
    let vault = Vault::with_config(NO_GROUP).opened();
    let logs = vault.state_dir.join("logs");
    assert_eq!(
        [&vault.state_dir, &logs, &vault.socket].map(|path| mode(path)),
        [0o700, 0o700, 0o600]
    );
    let entries =
        [&vault.state_dir, &logs].into_iter().flat_map(|folder| fs::read_dir(folder).unwrap());
    let files: Vec<_> =
        entries.map(|entry| entry.unwrap().path()).filter(|path| path.is_file()).collect();
    assert!(files.contains(&vault.state_dir.join("vault.db")));
    for file in files {
        assert_eq!(mode(&file), 0o600, "{}", file.display());
    }
    let limits = fs::read_to_string(format!("/proc/{}/limits", vault.pid())).unwrap();
    let core = limits.lines().find_map(|line| line.strip_prefix("Max core file size")).unwrap();
    assert_eq!(core.split_whitespace().collect::<Vec<_>>(), ["0", "0", "bytes"]);
}

#[test]
fn the_socket_is_shared_with_its_group() {
    // A container may run the tests under a group that has no name.
    let (name, expected) = match Group::from_gid(getegid()).unwrap() {
        Some(group) => (group.name, 0o660),
        None => ("no-such-group".to_owned(), 0o600),
    };
    let vault = Vault::with_config(&format!("socket_group = '{name}'"));
    vault.connect().ok("sys.status", json!({}));
    assert_eq!(mode(&vault.socket), expected);
}

#[test]
fn the_folders_that_it_makes_for_the_socket_let_the_group_reach_it() {
    let mut vault = Vault::stopped("");
    vault.socket = vault.root.join("run/bursar/s");
    vault.start();
    assert_eq!(["run", "run/bursar"].map(|folder| mode(&vault.root.join(folder))), [0o755; 2]);
}

#[test]
fn a_second_daemon_takes_neither_the_state_nor_the_socket() {
    let first = Vault::unsealed();
    let mut second = Vault::stopped("");
    let own_state = std::mem::replace(&mut second.state_dir, first.state_dir.clone());
    assert_refuses(&second, "another bursard is already using");
    (second.state_dir, second.socket) = (own_state, first.socket.clone());
    assert_refuses(&second, "already served");
    first.owner().put("a", "v");
}

#[test]
fn unsafe_or_mistaken_settings_are_named() {
    let vault = Vault::stopped("");
    fs::write(&vault.socket, "someone's file").unwrap();
    assert_refuses(&vault, "not a socket");
    assert_eq!(fs::read_to_string(&vault.socket).unwrap(), "someone's file");
    for open in [0o770, 0o707] {
        fs::set_permissions(&vault.state_dir, Permissions::from_mode(open)).unwrap();
        assert_refuses(&vault, "can be written by other users");
    }
    assert_refuses(&Vault::stopped("sockett = 'x'"), "sockett");
    let mut long = Vault::stopped("");
    long.socket = long.root.join("s".repeat(108));
    assert_refuses(&long, "107 bytes");
}

#[test]
fn a_database_that_is_damaged_or_gone_is_never_replaced() {
    let mut vault = Vault::unsealed();
    vault.owner().put("a", "v");
    vault.stop();
    let file = vault.state_dir.join("vault.db");
    let good = fs::read(&file).unwrap();
    let cases = [
        (vec![b'x'; 8_192], "cannot open the vault"),
        (good[..good.len() / 2].to_vec(), "cannot open the vault"),
        (Vec::new(), "missing or empty"),
    ];
    for (bytes, cause) in cases {
        fs::write(&file, &bytes).unwrap();
        assert_refuses(&vault, cause);
        assert!(fs::read(&file).unwrap() == bytes, "the file was changed");
    }
    fs::remove_file(&file).unwrap();
    assert_refuses(&vault, "missing or empty");
    assert!(!file.exists());
    let edits = [
        ("DELETE FROM vault", "its keys are gone"),
        ("PRAGMA user_version = 999", "newer release"),
    ];
    for (sql, cause) in edits {
        fs::write(&file, &good).unwrap();
        vault.database().execute_batch(sql).unwrap();
        assert_refuses(&vault, cause);
    }

    fs::write(&file, &good).unwrap();
    vault.start();
    vault.unseal();
    vault.owner().lists("secret.list", json!({}), json!([{"path": "a"}]));
}

#[test]
#[ignore = "needs root, to run the daemon as another user"]
fn as_an_ordinary_user_it_works_and_gives_root_no_authority() {
    const UID: u32 = 54_321;
    let mut vault = Vault::stopped("");
    // Use a copy, since that user may not be able to read the build folder.
    let program = vault.root.join("bursard");
    let copy =
        std::process::Command::new("cp").arg(env!("CARGO_BIN_EXE_bursard")).arg(&program).status();
    assert!(copy.unwrap().success());
    let init = json!({"shares": 1, "threshold": 1, "owner": OWNER, "password": PASSWORD});
    vault.start();
    vault.init(2, 3);
    vault.stop();
    fs::remove_dir_all(vault.state_dir.join("logs")).unwrap();
    for path in
        [&vault.root, &vault.config, &program, &vault.state_dir, &vault.state_dir.join("vault.db")]
    {
        chown(path, Some(UID), Some(UID)).unwrap();
    }
    let mut command = bursard(&program, &vault.config, &vault.state_dir, &vault.socket);
    command.uid(UID).gid(UID);
    vault.start_with(command);

    let mut root = vault.connect();
    assert!(root.fails("sys.init", init, "forbidden").message.contains("uid 54321"));
    root.fails("sys.reset_unseal", json!({}), "forbidden");
    vault.unseal();
    root.fails("sys.seal", json!({}), "unauthorized");
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    assert_eq!(agent.fetch(&["a"])["a"]["value"], "value-a");
    agent.fails("sys.seal", json!({}), "insufficient_scope");
    assert_ne!(text(&owner.ok("sys.seal", json!({}))["memory_lock"]), "none");
    // The kernel makes root the owner of the /proc files of a process that is not dumpable.
    assert_eq!(fs::metadata(format!("/proc/{}/mem", vault.pid())).unwrap().uid(), 0);
    vault.stop();
}

/// The build asks rustc for partial RELRO, and relies on a flag of the linker to make it full.
#[test]
#[cfg(all(target_pointer_width = "64", target_endian = "little"))]
fn both_programs_are_position_independent_and_have_full_relro() {
    const PT_DYNAMIC: usize = 2;
    const PT_GNU_RELRO: usize = 0x6474_e552;
    const DT_FLAGS_1: usize = 0x6fff_fffb;
    const NOW_AND_PIE: usize = 0x0800_0001;
    for program in [env!("CARGO_BIN_EXE_bursar"), env!("CARGO_BIN_EXE_bursard")] {
        let elf = fs::read(program).unwrap();
        let number = |at: usize, bytes: usize| {
            elf[at..at + bytes].iter().rev().fold(0, |high, byte| high << 8 | usize::from(*byte))
        };
        let headers = || (0..number(56, 2)).map(|index| number(32, 8) + index * number(54, 2));
        let segment = |kind| headers().find(|header| number(*header, 4) == kind);
        assert!(segment(PT_GNU_RELRO).is_some(), "{program}");
        let dynamic = segment(PT_DYNAMIC).unwrap();
        let (start, size) = (number(dynamic + 8, 8), number(dynamic + 32, 8));
        let flags = (start..start + size).step_by(16).find(|entry| number(*entry, 8) == DT_FLAGS_1);
        assert_eq!(number(flags.unwrap() + 8, 8) & NOW_AND_PIE, NOW_AND_PIE, "{program}");
    }
}
