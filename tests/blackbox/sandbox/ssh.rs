//! `--ssh` in a sandbox, against real SSH servers.

use std::{
    fs,
    net::{SocketAddr, TcpListener},
    os::fd::OwnedFd,
    path::Path,
    process::{Command, Stdio},
    thread,
};

use serde_json::json;

use super::SandboxSetup;
use crate::{broker::PROXY, harness::assert_has};

/// Serves each connection to a loopback port with `sshd -i`, under a new host key of this kind.
fn start_sshd(folder: &Path, kind: &str) -> SocketAddr {
    let (key, listener) = (folder.join(kind), TcpListener::bind("127.0.0.1:0").unwrap());
    assert!(
        Command::new("ssh-keygen")
            .args(["-q", "-N", "", "-t", kind, "-f"])
            .arg(&key)
            .status()
            .unwrap()
            .success()
    );
    let (address, authorized) = (
        listener.local_addr().unwrap(),
        format!("-oAuthorizedKeysFile={}/authorized", folder.display()),
    );
    thread::spawn(move || {
        for stream in listener.incoming().map(|stream| OwnedFd::from(stream.unwrap())) {
            let mut sshd = Command::new("/usr/sbin/sshd");
            sshd.args([
                "-i",
                "-e",
                "-f/dev/null",
                "-oStrictModes=no",
                "-oPermitUserRC=no",
                &authorized,
                "-h",
            ])
            .arg(&key)
            .stderr(Stdio::null());
            sshd.stdin(stream.try_clone().unwrap()).stdout(stream).status().unwrap();
        }
    });
    address
}

#[test]
#[ignore = "needs user namespaces, and OpenSSH's client and server"]
fn a_key_logs_in_only_to_the_hosts_that_its_grant_names() {
    let folder = tempfile::tempdir().unwrap();
    let servers = [("git", "ed25519"), ("old", "rsa"), ("prod", "ecdsa")]
        .map(|(name, kind)| format!("'{name}.test:22' = '{}'\n", start_sshd(folder.path(), kind)));
    let mut setup =
        SandboxSetup::with_config(&format!("{PROXY}[proxy.resolve]\n{}", servers.concat()));
    let public_key = setup.owner.ok("ssh.generate", json!({"path": "deploy"}))["public_key"].take();
    fs::write(folder.path().join("authorized"), public_key.as_str().unwrap()).unwrap();
    let options = "--ssh deploy --ssh-host git.test --ssh-host old.test --allow-host prod.test:22";
    setup.script(options, "true").fails(75, "is waiting");
    let id = setup.approve_pending()["id"].take();
    assert_has(
        &setup.owner.ok("grant.get", json!({"id": id})),
        json!({"via": "ssh:deploy@git.test:22,old.test:22", "allows": "log in to git.test:22, old.test:22 alone, and sign commits and files"}),
    );

    let ssh = |host: &str| {
        setup.script(options, &format!("ssh -oBatchMode=yes -oStrictHostKeyChecking=no -oUserKnownHostsFile=/dev/null {host} echo logged in"))
    };
    ssh("git.test").ok().prints("logged in");
    ssh("old.test").ok().prints("logged in");
    ssh("prod.test").fails(
        255,
        "lets it log in to git.test:22, old.test:22, and this login is for another server",
    );
    ssh("elsewhere.test").fails(255, "Bursar: no connection to elsewhere.test:22");
    setup
        .script(options, "ssh-add -L > key.pub; echo text | ssh-keygen -Y sign -n git -f key.pub")
        .ok()
        .prints("BEGIN SSH SIGNATURE");
    let logins = json!([{"detail": {"signs": "a signature for git"}}, {"detail": {"host": "old.test:22"}}, {"detail": {"host": "git.test:22"}}]);
    setup.owner.lists("audit.query", json!({"action": "run.sign", "outcome": "ok"}), logins);
}
