//! The Python client in `docs/`, run as an agent would run it.

use std::{
    fs,
    io::{BufRead, BufReader},
    path::{Path, PathBuf},
    process::{Command, Output, Stdio},
};

use bursar_shared::agent_key::PrivateKey;
use data_encoding::BASE64;
use serde_json::json;

use crate::harness::{Vault, text};

/// Listens as another user, then prints how many bytes its one caller sent.
const IMPOSTOR: &str = "
import os, socket, sys
listener = socket.socket(socket.AF_UNIX)
listener.settimeout(60)
listener.bind(sys.argv[1])
os.setuid(65534)
listener.listen()
print('listening', flush=True)
print(len(listener.accept()[0].recv(4096)))
";

/// A key file in the form that `bursar agent keygen` writes, and its public key.
fn key_in(folder: &Path) -> (PathBuf, String) {
    let (key, file) = (PrivateKey::generate().unwrap(), folder.join("agent.key"));
    fs::write(&file, format!("{}\n", key.to_text().expose())).unwrap();
    (file, key.public().to_string())
}

fn fetch(socket: &Path, key: &Path, path: &str) -> Output {
    let mut command = Command::new("python3");
    command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/client.py"));
    command.arg("--socket").arg(socket).arg("--key").arg(key);
    command.args(["--agent", "py", "--project", "app", path]).output().expect("run python3")
}

#[track_caller]
fn assert_fails(output: &Output, status: i32, saying: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(status), "{message}");
    assert!(message.starts_with("error: ") && message.contains(saying), "{message}");
    assert_eq!(output.stdout, b"");
}

#[test]
#[ignore = "needs python3 with the cryptography package"]
fn it_is_told_to_wait_and_fetches_byte_for_byte_once_approved() {
    let vault = Vault::unsealed();
    let (mut owner, (key, public_key)) = (vault.owner(), key_in(&vault.root));
    owner.ok("agent.add", json!({"name": "py", "public_key": public_key}));

    for (path, value) in [("db/url", "pässword\r\n".as_bytes()), ("tls/key", b"\xff\0\n")] {
        owner.ok("secret.put", json!({"path": path, "value_base64": BASE64.encode(value)}));
        let waiting = fetch(&vault.socket, &key, path);
        let id = text(&owner.list("grant.list", json!({"status": "pending"}))[0]["id"]);
        assert_fails(&waiting, 75, &format!("grant {id} for {path} is waiting"));

        owner.ok("grant.approve", json!({"id": id}));
        let fetched = fetch(&vault.socket, &key, path);
        assert!(fetched.status.success(), "{}", String::from_utf8_lossy(&fetched.stderr));
        assert_eq!(fetched.stdout, value);
    }
}

#[test]
#[ignore = "needs python3 with the cryptography package"]
fn each_failure_has_its_message_and_exit_code() {
    let mut vault = Vault::unsealed();
    let (mut owner, (key, public_key)) = (vault.owner(), key_in(&vault.root));
    assert_fails(&fetch(&vault.socket, &vault.config, "db/url"), 1, "not an agent key");
    assert_fails(&fetch(&vault.socket, &key, "db/url"), 77, "not accepted");

    owner.ok("agent.add", json!({"name": "py", "public_key": public_key}));
    assert_fails(&fetch(&vault.socket, &key, "db/url"), 75, "waiting for an operator");
    let id = text(&owner.list("grant.list", json!({}))[0]["id"]);
    owner.ok("grant.deny", json!({"id": id, "reason": "no\u{1b}[2J"}));
    assert_fails(&fetch(&vault.socket, &key, "db/url"), 77, r"no\x1b[2J");

    owner.ok("sys.seal", json!({}));
    assert_fails(&fetch(&vault.socket, &key, "db/url"), 75, "sealed");
    vault.stop();
    assert_fails(&fetch(&vault.socket, &key, "db/url"), 69, "cannot reach the daemon");
}

#[test]
#[ignore = "needs root, and python3 with the cryptography package"]
fn it_sends_nothing_to_a_socket_that_another_user_serves() {
    let folder = tempfile::tempdir().unwrap();
    let (socket, (key, _)) = (folder.path().join("other.sock"), key_in(folder.path()));
    let mut command = Command::new("python3");
    command.args(["-c", IMPOSTOR]).arg(&socket).stdout(Stdio::piped());
    let mut impostor = command.spawn().expect("run python3");
    let mut said = BufReader::new(impostor.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(said.next().as_deref(), Some("listening"));

    assert_fails(&fetch(&socket, &key, "db/url"), 77, "served by uid 65534");
    assert_eq!(said.next().as_deref(), Some("0"));
    impostor.wait().unwrap();
}
