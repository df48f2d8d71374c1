//! No value, share, password or token reaches a file, a log line or an error.

use std::{fs, path::Path};

use data_encoding::{BASE64, HEXLOWER};
use serde_json::json;

use crate::harness::{OWNER, PASSWORD, Vault, text};

const VALUE: &str = "plaintext-canary-0123456789";
const WRONG_PASSWORD: &str = "mistyped-password-canary";

pub fn files_below(folder: &Path) -> Vec<(String, Vec<u8>)> {
    let read = |entry: std::io::Result<fs::DirEntry>| match entry.unwrap().path() {
        path if path.is_dir() => files_below(&path),
        path => vec![(path.display().to_string(), fs::read(&path).unwrap())],
    };
    fs::read_dir(folder).unwrap().flat_map(read).collect()
}

#[test]
fn nothing_secret_is_written_or_echoed() {
    let mut vault = Vault::with_config("log_level = 'debug'").opened();
    let (mut owner, _, mut agent) = vault.populate();
    owner.put("canary-path", VALUE);
    owner.ok("secret.put", json!({"path": "b", "value_base64": BASE64.encode(VALUE.as_bytes())}));
    owner.ok("secret.rollback", json!({"path": "canary-path", "version": 1}));
    owner.grant(&mut agent, &["canary-path", "b"]);
    assert_eq!(agent.fetch(&["canary-path", "b"])["b"]["value"], VALUE);
    owner.ok("key.rotate", json!({}));
    let first = owner.ok("auth.login", json!({"name": OWNER, "password": PASSWORD}));
    let second = owner.ok("auth.refresh", json!({"refresh_token": first["refresh_token"]}));

    let share = &vault.shares[2];
    let mistakes = [
        ("secret.put", json!({"path": "a", "value": [VALUE]})),
        ("secret.put", json!({"path": "a", "value": "v", "honey": VALUE})),
        ("secret.put", json!({"path": "a", "value_base64": VALUE})),
        ("secret.put", json!({"path": PASSWORD, "value": VALUE})),
        ("secret.put", json!([VALUE])),
        ("sys.unseal", json!({"share": share[..share.len() - 1]})),
        ("sys.unseal", json!({"share": PASSWORD})),
        (
            "sys.init",
            json!({"shares": PASSWORD, "threshold": 1, "owner": OWNER, "password": PASSWORD}),
        ),
        ("auth.login", json!({"name": OWNER, "password": WRONG_PASSWORD})),
        ("auth.login", json!({"name": WRONG_PASSWORD, "password": OWNER})),
        ("auth.login", json!({"token": second["refresh_token"]})),
        ("auth.refresh", json!({"refresh_token": first["refresh_token"]})),
    ];
    let mut errors = owner.exchange(format!("{{\"value\": \"{VALUE}\" oops")).to_string();
    for (method, params) in mistakes {
        errors += &owner.call(method, params).unwrap_err().whole.to_string();
    }

    // Read the files twice: with the write-ahead log in place, and after it is checkpointed and the
    // logs are flushed.
    let mut written = files_below(&vault.state_dir);
    vault.stop();
    written.extend(files_below(&vault.state_dir));
    written.extend([("stderr".into(), vault.output().into()), ("errors".into(), errors.into())]);
    let written: Vec<_> =
        written.iter().map(|(name, bytes)| (name, String::from_utf8_lossy(bytes))).collect();
    let holders = |needle: &str| -> Vec<_> {
        written
            .iter()
            .filter(|(_, content)| content.contains(needle))
            .map(|(name, _)| *name)
            .collect()
    };
    assert!(!holders("canary-path").is_empty(), "the search sees nothing");
    assert!(
        holders("secret.fetch").iter().any(|name| name.ends_with(".log")),
        "no log was written"
    );

    let mut secrets = [VALUE, PASSWORD, WRONG_PASSWORD].map(String::from).to_vec();
    for tokens in [first, second] {
        let whole = ["access_token", "refresh_token"].map(|kind| text(&tokens[kind]));
        secrets.extend(whole.map(|token| token.rsplit('_').next().unwrap().to_owned()));
    }
    for data in vault.shares.iter().map(|share| &share[40..70]) {
        secrets.extend([data.to_owned(), data.replace('-', "")]);
    }
    for secret in secrets {
        let whole_groups = &secret.as_bytes()[..secret.len() / 3 * 3];
        for form in
            [BASE64.encode(whole_groups), HEXLOWER.encode(secret.as_bytes()), secret.clone()]
        {
            assert!(holders(&form).is_empty(), "{form} is in {:?}", holders(&form));
        }
    }
}
