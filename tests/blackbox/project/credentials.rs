//! The git and AWS helpers, completions and manual pages.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    thread,
};

use data_encoding::BASE64;
use serde_json::json;

use super::vault_with_grant;
use crate::harness::Vault;

const COMMIT: &str = "0123456789abcdef0123456789abcdef01234567";

/// A repository with one branch, served only to `x-access-token:tok-123`. Returns the server's URL.
fn git_server() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let expected = format!("Authorization: Basic {}", BASE64.encode(b"x-access-token:tok-123"));
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let head: Vec<_> = BufReader::new(&stream)
                .lines()
                .map_while(Result::ok)
                .take_while(|line| !line.is_empty())
                .collect();
            let (status, body) = match head.contains(&expected) {
                false => {
                    ("401 Unauthorized\r\nWWW-Authenticate: Basic realm=\"git\"", String::new())
                }
                true if head[0].contains("info/refs") => {
                    ("200 OK", format!("{COMMIT}\trefs/heads/main\n"))
                }
                true => ("200 OK", "ref: refs/heads/main\n".to_owned()),
            };
            _ = write!(
                stream,
                "HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{body}",
                body.len()
            );
        }
    });
    url
}

#[test]
#[ignore = "needs git"]
fn real_git_gets_the_token_for_its_server_and_for_no_other() {
    let (vault, _) = vault_with_grant(&[("git/token", "tok-123\n")]);
    let (ours, other) = (git_server(), git_server());
    let helper = format!(
        "credential.helper=!'{}' credential git --url {ours} --secret git/token",
        env!("CARGO_BIN_EXE_bursar")
    );
    let list = |server: &str| {
        vault
            .program("git")
            .env("GIT_TERMINAL_PROMPT", "0")
            .env("GIT_CONFIG_NOSYSTEM", "1")
            .arg("-c")
            .arg(&helper)
            .arg("ls-remote")
            .arg(format!("{server}/repo"))
            .run()
    };
    list(&ours).exits(0).prints(COMMIT);
    list(&other).exits(128).says("could not read Username");
}

#[test]
fn a_value_cannot_add_lines_to_what_git_is_told() {
    let (vault, _) = vault_with_grant(&[("token", "x\nhost=elsewhere")]);
    let helper = |operation| {
        vault
            .bursar("credential git --url https://git.test --secret token")
            .arg(operation)
            .stdin("protocol=https\nhost=git.test\n\n")
    };
    helper("get").fails(1, "several lines");
    assert!(helper("store").ok().stdout.is_empty());
}

#[test]
fn aws_gets_its_document() {
    let (vault, _) = vault_with_grant(&[("aws", r#"{"id": "AKIA1", "key": "s/3"}"#)]);
    let printed =
        vault.bursar("credential aws --access-key-id aws#id --secret-access-key aws#key").json();
    assert_eq!(
        printed,
        json!({"Version": 1, "Expiration": printed["Expiration"].as_str().unwrap(), "AccessKeyId": "AKIA1", "SecretAccessKey": "s/3"})
    );
}

#[test]
fn completions_and_manual_pages_come_from_the_commands() {
    let vault = Vault::stopped("");
    for shell in ["bash", "zsh", "fish"] {
        vault.bursar("completions").arg(shell).ok().prints("env-file");
    }
    vault.bursar("man pages").ok();
    for (page, option) in [("bursar-run.1", "mask"), ("bursard.1", "socket")] {
        assert!(
            std::fs::read_to_string(vault.root.join("pages").join(page)).unwrap().contains(option)
        );
    }
}

#[test]
fn a_project_token_is_waited_for_under_the_manifests_project() {
    let (vault, mut owner) = vault_with_grant(&[("key", "one")]);
    owner.put("other", "two");
    let mut waiting = vault.bursar("project discover other --wait").spawn();
    waiting.says("waiting for an operator");
    super::approve(&mut owner);
    let token = waiting.finish().exits(0).text();
    assert_eq!(vault.bursar("get other").env("BURSAR_TOKEN", token.trim()).ok().text(), "two");
}

#[test]
#[ignore = "needs git"]
fn with_the_documented_lines_a_global_helper_stores_nothing() {
    let ((vault, _), server) = (vault_with_grant(&[("ci/github-token", "tok-123")]), git_server());
    let manual = include_str!("../../../docs/guides/credential-helpers.md");
    let lines: Vec<_> =
        manual.lines().map(str::trim).filter(|line| line.starts_with("git config")).collect();
    let lines = lines
        .join("\n")
        .replace("https://github.com", &server)
        .replace("-p shop", "-p app")
        .replace("!bursar", concat!("!", env!("CARGO_BIN_EXE_bursar")));
    let script = format!(
        "git config --global credential.helper store; git init -q .\n{lines}\ngit ls-remote {server}/a.git"
    );
    vault.program("sh").env("HOME", &vault.root).arg("-ec").arg(script).ok().prints(COMMIT);
    assert!(!vault.root.join(".git-credentials").exists());
}

#[test]
fn aws_credentials_expire_with_their_grant() {
    let (vault, mut owner) = vault_with_grant(&[("aws", "key")]);
    let id = owner.list("grant.list", serde_json::json!({})).remove(0)["id"].take();
    let end =
        owner.ok("grant.extend", serde_json::json!({"id": id, "ttl_seconds": 1_200}))["expires_at"]
            .take();
    let printed =
        vault.bursar("credential aws --access-key-id aws --secret-access-key aws").ok().text();
    assert!(
        printed.contains(&format!("\"Expiration\": \"{}Z\"", &end.as_str().unwrap()[..19])),
        "{printed} {end}"
    );
}
