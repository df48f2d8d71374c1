//! Programs that know nothing of Bursar: curl, the OpenAI and MCP Python SDKs, git and OpenSSH.

use std::{
    fs,
    net::TcpListener,
    os::fd::OwnedFd,
    process::{Command, Stdio},
    thread,
};

use nix::unistd::{User, geteuid};
use serde_json::json;

use super::{BrokerSetup, KEY, PROXY, assert_no_key, mcp::JsonLinesProcess, task};
use crate::{
    channels::tls_server::TlsServer,
    harness::{Cli, assert_has, text},
};

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/blackbox/broker");

/// Adds the route `openai`, to a TLS upstream that echoes the key.
fn setup_with_tls_upstream(is_trusted: bool) -> (BrokerSetup, TlsServer) {
    let server = TlsServer::start("../broker/upstream.py", &[]);
    let trust = format!("ca_file = '{}/certificate.pem'\n", server.folder.path().display());
    let trust = if is_trusted { &trust } else { "" };
    let mut setup =
        BrokerSetup::with_config(&format!("{PROXY}{trust}{}", task("show", "echo got $TOKEN")));
    setup.route(json!({"name": "openai", "preset": "openai", "upstream": format!("https://127.0.0.1:{}/v1", server.port)}));
    setup.vault.bursar("run -p app --route openai -- true").fails(75, "is waiting");
    setup.approve_all();
    (setup, server)
}

/// Returns each `Authorization` header that the upstream has received.
fn received(server: &TlsServer) -> Vec<String> {
    let lines = fs::read_to_string(server.folder.path().join("received")).unwrap_or_default();
    lines.lines().map(str::to_owned).collect()
}

/// Runs `script`, revokes the grants, and runs it again in the same command. Returns standard
/// output and standard error.
fn run_across_a_revocation(setup: &mut BrokerSetup, run: Cli, script: &str) -> (String, String) {
    let script = format!(
        "env; {script}; echo used >&2; until [ -e revoked ]; do sleep 0.05; done; {script}; echo ended $?"
    );
    let mut job = run.args("-- sh -c").arg(script).spawn();
    job.says("used\n");
    setup.revoke_all();
    fs::write(setup.vault.root.join("revoked"), "").unwrap();
    let outcome = job.finish().exits(0);
    (outcome.text(), outcome.stderr)
}

const CURL: &str = r#"curl -sS -i --compressed --fail-with-body -H "Authorization: Bearer $OPENAI_API_KEY" "$OPENAI_BASE_URL/echo""#;

#[test]
#[ignore = "needs curl, openssl and Python 3"]
fn curl_reaches_a_tls_upstream_and_never_sees_the_key() {
    let (mut setup, server) = setup_with_tls_upstream(true);
    let run = setup.vault.bursar("run -p app --route openai");
    let (printed, said) = run_across_a_revocation(&mut setup, run, CURL);
    assert_no_key(&format!("{printed}{said}"));
    for expected in
        ["x-echo: Bearer ***", r#"{"you_sent": "Bearer ***"}"#, "403 Forbidden", "ended 22"]
    {
        assert!(printed.contains(expected), "{expected} in {printed}");
    }
    assert_eq!(received(&server), [format!("Bearer {KEY}")]);
}

#[test]
#[ignore = "needs curl, openssl and Python 3"]
fn an_upstream_whose_certificate_is_not_trusted_gets_nothing() {
    let (setup, server) = setup_with_tls_upstream(false);
    setup
        .vault
        .bursar("run -p app --route openai -- sh -c")
        .arg(CURL)
        .run()
        .exits(22)
        .prints("certificate");
    assert!(received(&server).is_empty());
}

#[test]
#[ignore = "needs openssl, and Python 3 with the openai package"]
fn the_openai_sdk_streams_a_completion() {
    let (mut setup, server) = setup_with_tls_upstream(true);
    let run = setup.vault.bursar("run -p app --route openai -- python3");
    let mut sdk = JsonLinesProcess::start(run.arg(format!("{HERE}/openai_client.py")));
    assert!(text(&sdk.receive()["OPENAI_API_KEY"]).starts_with("bsr_route_"));
    // The upstream holds the rest back until the first event has been seen.
    assert_eq!(sdk.send(json!("ask")).receive(), "You sent ");
    fs::write(server.folder.path().join("go-on"), "").unwrap();
    assert_eq!([sdk.receive(), sdk.receive()], [json!("Bearer ***"), json!(null)]);

    setup.revoke_all();
    assert_has(&sdk.send(json!("ask")).receive(), json!({"status": 403, "code": "access_denied"}));
    assert!(sdk.exits_successfully());
    assert_eq!(received(&server), [format!("Bearer {KEY}")]);
}

#[test]
#[ignore = "needs openssl, and Python 3 with the mcp package"]
fn the_mcp_sdk_uses_every_tool() {
    let (mut setup, server) = setup_with_tls_upstream(true);
    let client = setup.vault.program("python3").arg(format!("{HERE}/mcp_client.py"));
    let mut sdk =
        JsonLinesProcess::start(client.arg(env!("CARGO_BIN_EXE_bursar")).args("mcp -p app"));
    assert_eq!(
        sdk.receive(),
        json!(["check_access", "http_request", "list_secrets", "request_access", "run_task"])
    );
    let mut assert_tool_result = |tool: &str, arguments, is_error: bool, expected| {
        let result = sdk.send(json!([tool, arguments])).receive();
        assert_has(&result, json!({"isError": is_error, "structuredContent": expected}));
    };
    let (echo, show) = (json!({"route": "openai", "path": "/echo"}), json!({"task": "show"}));
    assert_tool_result(
        "list_secrets",
        json!({}),
        false,
        json!({"secrets": ["a", "b", "c", "key"], "tasks": [{"name": "show"}]}),
    );
    assert_tool_result(
        "request_access",
        json!({"task": "show", "reason": "a test"}),
        false,
        json!({"status": "pending"}),
    );
    setup.approve_all();
    assert_tool_result("check_access", show.clone(), false, json!({"status": "granted"}));
    assert_tool_result(
        "run_task",
        show.clone(),
        false,
        json!({"exit_code": 0, "stdout": "got ***\n"}),
    );
    assert_tool_result(
        "http_request",
        echo.clone(),
        false,
        json!({"status": 200, "body": r#"{"you_sent": "Bearer ***"}"#}),
    );
    setup.revoke_all();
    assert_tool_result("run_task", show, true, json!({"error": "pending_approval"}));
    assert_tool_result("http_request", echo, true, json!({"error": "pending_approval"}));
    assert!(sdk.exits_successfully());
    assert_eq!(received(&server), [format!("Bearer {KEY}")]);
    assert_eq!(setup.audit_rows("task.run", "ok").len(), 1);
}

/// Serves each connection to a loopback port with `sshd -i`, and writes a config for `ssh -F` that
/// names it `server` and offers no key but an agent's.
fn start_sshd(setup: &BrokerSetup) {
    let (root, listener) = (setup.vault.root.clone(), TcpListener::bind("127.0.0.1:0").unwrap());
    keygen(setup, "-t ed25519 -f host", "");
    let (folder, port) = (root.display(), listener.local_addr().unwrap().port());
    let server = format!(
        "HostKey {folder}/host\nAuthorizedKeysFile {folder}/authorized\nStrictModes no\nUsePAM no\n\
         PasswordAuthentication no\nKbdInteractiveAuthentication no\nPermitUserRC no\n"
    );
    let client = format!(
        "Host server\nHostName 127.0.0.1\nPort {port}\nBatchMode yes\nIdentityFile none\n\
         UserKnownHostsFile {folder}/known\nStrictHostKeyChecking accept-new\nLogLevel ERROR\n"
    );
    fs::write(root.join("sshd_config"), server)
        .and_then(|()| fs::write(root.join("ssh_config"), client))
        .unwrap();
    thread::spawn(move || {
        for stream in listener.incoming().map(|stream| OwnedFd::from(stream.unwrap())) {
            let mut sshd = Command::new("/usr/sbin/sshd");
            sshd.args(["-i", "-e", "-f"]).arg(root.join("sshd_config")).stderr(Stdio::null());
            sshd.stdin(stream.try_clone().unwrap()).stdout(stream).status().unwrap();
        }
    });
}

fn keygen(setup: &BrokerSetup, options: &str, passphrase: &str) {
    setup.vault.program("ssh-keygen").args(options).args("-q -a 1 -N").arg(passphrase).ok();
}

/// Has the server accept only the key at `path`, and grants its use.
fn authorize(setup: &mut BrokerSetup, path: &str) -> Cli {
    fs::write(
        setup.vault.root.join("authorized"),
        setup.vault.bursar("ssh public").arg(path).ok().stdout,
    )
    .unwrap();
    let run = setup.vault.bursar("run -p app --ssh").arg(path);
    run.clone().args("-- true").fails(75, "is waiting");
    setup.approve_all();
    run
}

#[test]
#[ignore = "needs OpenSSH's client and server"]
fn ssh_logs_in_to_sshd_with_a_key_that_it_never_holds() {
    let mut setup = BrokerSetup::with_config("");
    setup.vault.log_in();
    start_sshd(&setup);
    keygen(&setup, "-t ed25519 -f id", "");
    let private = fs::read_to_string(setup.vault.root.join("id")).unwrap();
    setup.vault.bursar("ssh import deploy id").ok();
    fs::remove_file(setup.vault.root.join("id")).unwrap();
    setup.vault.program("ssh").args("-F ssh_config server true").fails(255, "Permission denied");

    let run = authorize(&mut setup, "deploy");
    let script = "ssh-add -L; ssh-add -D; ssh -F ssh_config server echo logged in";
    let (printed, said) = run_across_a_revocation(&mut setup, run, script);
    assert!(
        printed.matches("logged in").count() == 1 && printed.contains("ended 255"),
        "{printed}{said}"
    );
    assert!(
        printed.contains(" bursar:deploy") && said.contains("Failed to remove"),
        "{printed}{said}"
    );
    assert!(said.contains("cannot sign with deploy: no live grant"), "{said}");
    assert!(private.lines().all(|line| !printed.contains(line) && !said.contains(line)));

    let host = setup.vault.program("ssh-keygen").args("-lf host.pub").ok().text();
    let user = User::from_uid(geteuid()).unwrap().unwrap().name;
    let signs =
        format!("a login as {user} on the host with key {}", host.split(' ').nth(1).unwrap());
    assert_has(&setup.audit_rows("ssh.sign", "ok").into(), json!([{"detail": {"signs": signs}}]));
}

#[test]
#[ignore = "needs OpenSSH's client and server"]
fn every_kind_of_key_logs_in_whether_generated_or_imported() {
    let mut setup = BrokerSetup::with_config("");
    setup.vault.log_in();
    start_sshd(&setup);
    fs::write(setup.vault.root.join("passphrase"), "open sesame\r\n").unwrap();
    let mut paths = Vec::new();
    for bits in [256, 384, 521] {
        setup.vault.bursar(&format!("ssh generate made{bits} --kind ecdsa-p{bits}")).ok();
        keygen(&setup, &format!("-t ecdsa -b {bits} -f id{bits}"), "open sesame");
        let import = setup.vault.bursar(&format!("ssh import brought{bits} id{bits}"));
        import.clone().fails(1, "the key is encrypted");
        import.clone().args("--passphrase-file -").stdin("wrong").fails(1, "does not open the key");
        import.args("--passphrase-file passphrase").ok();
        paths.extend([format!("made{bits}"), format!("brought{bits}")]);
    }
    for path in paths {
        authorize(&mut setup, &path)
            .args("-- ssh -F ssh_config server echo in")
            .ok()
            .prints("in\n");
    }
    keygen(&setup, "-t rsa -b 2048 -f rsa", "");
    setup.vault.bursar("ssh import rsa rsa").fails(1, "only Ed25519 and ECDSA");
}

#[test]
#[ignore = "needs git, and OpenSSH's client and server"]
fn git_signs_a_commit_and_pushes_it() {
    let mut setup = BrokerSetup::with_config("");
    setup.vault.log_in();
    start_sshd(&setup);
    setup.vault.bursar("ssh generate deploy").ok();
    let script = r#"set -e; git init -q --bare remote; git init -q work; cd work
        echo "me $(cat ../authorized)" >../signers
        git config user.name me; git config user.email me; git config gpg.format ssh
        git config gpg.ssh.allowedSignersFile ../signers; git config user.signingKey "key::$(ssh-add -L)"
        git commit -qS --allow-empty -m signed; git verify-commit HEAD
        GIT_SSH_COMMAND="ssh -F $HOME/ssh_config" git push -q "server:$HOME/remote" HEAD:refs/heads/pushed
        git -C ../remote log --format=%s pushed"#;
    authorize(&mut setup, "deploy")
        .args("-- sh -c")
        .arg(script)
        .ok()
        .prints("signed")
        .says("Good \"git\" signature");
    assert_eq!(setup.audit_rows("ssh.sign", "ok").len(), 2);
}
