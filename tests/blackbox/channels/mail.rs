//! Mail: piped to a command, and sent to a real SMTP server.

use std::{fs, path::Path};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{ask_with_reason, channel_info, tls_server::TlsServer, wait_for_status};
use crate::harness::{Connection, Vault, text, wait_for, wait_until};

const HEADER_INJECTION: &str = "hi\r\nBcc: thief@example.test\r\n.\r\n";

fn add(owner: &mut Connection, name: &str, mut target: Value) {
    target["from"] = json!("Bursar <vault@example.test>");
    target["to"] = json!(["ops@example.test"]);
    owner.ok("channel.add", json!({"name": name, "target": target, "events": ["pending_grant"]}));
}

#[track_caller]
fn assert_is_the_request(mail: &str) {
    let (headers, body) = mail.split_once("\r\n\r\n").unwrap();
    for header in [
        "From: Bursar <vault@example.test>",
        "To: ops@example.test",
        "Subject: [warning] Bursar on ",
    ] {
        assert!(headers.lines().any(|line| line.starts_with(header)), "{mail}");
    }
    assert!(!headers.contains("thief"), "{mail}");
    assert!(body.replace("=\r\n", "").contains(r"hi\r\nBcc: thief@example.test"), "{mail}");
}

/// A vault whose command `mail` is this shell script, with a folder in `$0`.
fn vault_running(script: &str, folder: &Path) -> Vault {
    let words = format!("['/bin/sh', '-c', '{script}', '{}']", folder.display());
    Vault::with_config(&format!("[notify]\ntimeout = '5s'\ncommands.mail = {words}")).opened()
}

#[test]
fn a_command_reads_the_mail_after_a_failure_and_a_restart() {
    let folder = TempDir::new().unwrap();
    let mut vault = vault_running(r#"test -e "$0/up" || exit 75; cat > "$0/mail""#, folder.path());
    let (mut owner, _, mut agent) = vault.populate();
    add(&mut owner, "piped", json!({"kind": "command", "command": "mail"}));
    ask_with_reason(&mut agent, HEADER_INJECTION);
    let failing = wait_for_status(&mut owner, "piped", "failing");
    assert_eq!(failing["last_error"]["message"], "/bin/sh failed (exit status: 75)");
    vault.kill();
    fs::write(folder.path().join("up"), "").unwrap();
    vault.start();
    vault.unseal();
    wait_for_status(&mut vault.owner(), "piped", "working");
    assert_is_the_request(&fs::read_to_string(folder.path().join("mail")).unwrap());
}

#[test]
fn a_command_that_hangs_is_ended_with_its_children() {
    let folder = TempDir::new().unwrap();
    let vault = vault_running(r#"sleep 600 & echo $! > "$0/pid"; wait"#, folder.path());
    let mut owner = vault.owner();
    add(&mut owner, "piped", json!({"kind": "command", "command": "mail"}));
    assert_eq!(owner.ok("channel.test", json!({"name": "piped"}))["error"], "no answer within 5s");
    let pid = fs::read_to_string(folder.path().join("pid")).unwrap();
    wait_until("its child has ended", || {
        fs::read_to_string(format!("/proc/{}/stat", pid.trim()))
            .map_or(true, |stat| stat.contains(") Z"))
    });
}

fn mail_server(security: &str) -> TlsServer {
    TlsServer::start("smtp_server.py", &[security])
}

impl TlsServer {
    fn target(&self, security: &str, password: &str) -> Value {
        json!({"kind": "smtp", "host": "127.0.0.1", "port": self.port, "security": security,
            "username": "bursar", "password": password})
    }

    fn mail(&self) -> String {
        wait_for("a mail arrives", || fs::read_to_string(self.folder.path().join("mail")).ok())
    }
}

#[test]
#[ignore = "needs python3-aiosmtpd and openssl"]
fn mail_arrives_at_a_real_server_over_each_kind_of_connection() {
    for security in ["starttls", "tls", "none"] {
        let server = mail_server(security);
        let vault = server.vault("");
        let (mut owner, _, mut agent) = vault.populate();
        add(&mut owner, "mail", server.target(security, "mail password"));
        ask_with_reason(&mut agent, HEADER_INJECTION);
        let mail = server.mail();
        assert!(mail.starts_with("X-Envelope-To: ops@example.test\r\n"), "{mail}");
        assert_is_the_request(&mail);
    }
}

#[test]
#[ignore = "needs python3-aiosmtpd and openssl"]
fn mail_is_not_sent_without_tls_trust_and_the_password() {
    let [trusted, stranger, plain] = ["starttls", "starttls", "none"].map(mail_server);
    let vault = trusted.vault("");
    let mut owner = vault.owner();
    for (name, server, password, cause) in [
        ("password", &trusted, "wrong", "535; check the username and password"),
        ("stranger", &stranger, "mail password", "certificate"),
        ("plain", &plain, "mail password", "STARTTLS"),
    ] {
        add(&mut owner, name, server.target("starttls", password));
        let error = text(&owner.ok("channel.test", json!({"name": name}))["error"]);
        assert!(error.contains(cause), "{error}");
        assert!(!server.folder.path().join("mail").exists());
    }
}

#[test]
#[ignore = "needs python3-aiosmtpd and openssl"]
fn mail_outlasts_a_busy_server_a_refusal_a_hang_and_a_restart() {
    let server = mail_server("starttls");
    let (mut vault, answer) =
        (server.vault("notify.timeout = '3s'"), server.folder.path().join("answer"));
    let (mut owner, _, mut agent) = vault.populate();
    add(&mut owner, "mail", server.target("starttls", "mail password"));
    for (line, error) in
        [("451 later", "answered 451"), ("554 no", "answered 554"), ("hang", "no answer")]
    {
        fs::write(&answer, line).unwrap();
        ask_with_reason(&mut agent, HEADER_INJECTION);
        wait_until(error, || {
            channel_info(&mut owner, "mail")["last_error"].to_string().contains(error)
        });
    }
    vault.kill();
    fs::remove_file(answer).unwrap();
    server.start_trusting(&mut vault);
    vault.unseal();
    assert_is_the_request(&server.mail());
}

#[test]
fn a_refused_recipient_holds_up_no_other_and_the_greeting_has_a_full_name() {
    use std::io::BufRead;
    let (vault, listener) =
        (Vault::unsealed(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let (mut owner, _, mut agent) = vault.populate();
    let target = json!({"kind": "smtp", "host": "127.0.0.1", "port": listener.local_addr().unwrap().port(), "security": "none",
        "from": "vault@example.test", "to": ["gone@example.test", "ops@example.test"]});
    owner.ok("channel.add", json!({"name": "mail", "target": target, "events": ["pending_grant"]}));
    ask_with_reason(&mut agent, "please");
    let (stream, mut heard) = (listener.accept().unwrap().0, String::new());
    let say = |line: &str| {
        std::io::Write::write_all(&mut &stream, format!("{line}\r\n").as_bytes()).unwrap()
    };
    say("220 ready");
    for line in std::io::BufReader::new(&stream).lines().map_while(Result::ok) {
        heard += &format!("{line}\n");
        match line.as_str() {
            "RCPT TO:<gone@example.test>" => say("550 no such user"),
            "DATA" => say("354 go on"),
            "." | "QUIT" => say("250 ok"),
            _ if !heard.contains("\nDATA\n") => say("250 ok"),
            _ => {}
        }
    }
    assert!(heard.lines().next().unwrap().contains('.') && heard.contains("please"), "{heard}");
    let info = wait_for_status(&mut owner, "mail", "working");
    assert!(
        info["waiting"] == 0
            && text(&info["last_error"]["message"]).contains("550 for recipient 1 of 2"),
        "{info}"
    );
}
