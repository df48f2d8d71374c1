//! What all tokens share: their form, their listing, revocation, and being stored only as a hash.

use serde_json::{Value, json};

use super::SECOND;
use crate::{
    harness::{Connection, Vault, assert_has, column, text},
    leaks::files_below,
};

/// An API key, a project token, a service's access token and the secret that minted it.
fn one_of_each(vault: &Vault) -> (Connection, [Value; 4]) {
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    let key = owner.api_key(&["secrets:list"]);
    let project = agent.ok("project.discover", json!({"project": "app", "paths": ["a"]}));
    let secret = owner.ok("service.add", json!({"name": "sync", "scopes": ["secrets:list"]}));
    let access = vault.connect().ok("auth.service", json!({"secret": secret["token"]}));
    (owner, [key, project, access, secret])
}

fn secret_part(issued: &Value) -> String {
    text(&issued["token"]).rsplit('_').next().unwrap().to_owned()
}

#[test]
fn each_has_its_prefix_and_id_and_works_only_whole() {
    let vault = Vault::unsealed();
    let (_, tokens) = one_of_each(&vault);
    for (issued, kind) in tokens.iter().zip(["key", "pt", "at", "cs"]) {
        let (id, secret) = (text(&issued["id"]), secret_part(issued));
        assert_eq!(issued["token"], format!("bsr_{kind}_{id}_{secret}"));
        assert!(secret.len() == 48 && secret.chars().all(|c| c.is_ascii_alphanumeric()));
    }
    let (id, [own, other]) = (text(&tokens[0]["id"]), [0, 1].map(|at| secret_part(&tokens[at])));
    for token in [format!("key_{id}_{other}"), format!("at_{id}_{own}"), format!("key_{id}_")] {
        vault.refuses(&json!({"token": format!("bsr_{token}")}), "unauthorized");
    }
}

#[test]
fn revoking_is_immediate_repeatable_and_outlives_a_restart() {
    let mut vault = Vault::unsealed_with_clock();
    let (mut owner, tokens) = one_of_each(&vault);
    let kept = owner.api_key(&["secrets:list"]);
    for issued in &tokens[..3] {
        let (mut open, id) = (vault.bearer(issued), json!({"id": issued["id"]}));
        let revoked = owner.ok("token.revoke", id.clone());
        assert!(revoked["revoked_at"].is_string());
        open.assert_logged_out("token_revoked");
        vault.advance(SECOND);
        assert_eq!(owner.ok("token.revoke", id), revoked);
    }
    vault.restart();
    vault.unseal();
    tokens[..3].iter().for_each(|issued| vault.refuses(issued, "token_revoked"));
    vault.bearer(&kept);
}

#[test]
fn revoking_an_operators_token_ends_that_login() {
    let vault = Vault::unsealed();
    let (mut owner, mut other) = (vault.owner(), vault.owner());
    let newest = owner.list("token.list", json!({"kind": "refresh"})).remove(0);
    owner.ok("token.revoke", json!({"id": newest["id"]}));
    other.assert_logged_out("token_revoked");
    owner.put("a", "v");
}

#[test]
fn the_list_has_label_expiry_last_use_and_revocation() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, [key, project, _, secret]) = one_of_each(&vault);
    vault.advance(SECOND);
    vault.bearer(&key);
    let now = owner.ok("token.revoke", json!({"id": project["id"]}))["revoked_at"].take();
    let listed = owner.list("token.list", json!({"limit": 2}));
    let expected = json!([
        {"kind": "service_secret", "subject": "sync", "expires_at": null, "last_used_at": secret["created_at"]},
        {"kind": "project", "label": "app", "paths": ["a"], "last_used_at": null, "revoked_at": now},
        {"label": "script", "expires_at": text(&key["expires_at"]), "last_used_at": now, "revoked_at": null},
    ]);
    assert_eq!(column(&listed, "token"), [Value::Null, Value::Null, Value::Null]);
    assert_has(&listed.into(), expected);
}

#[test]
fn none_reaches_a_file_or_an_error() {
    let mut vault = Vault::with_config("log_level = 'debug'").opened();
    let (mut owner, tokens) = one_of_each(&vault);
    let mut written = String::new();
    for token in tokens.iter().map(|issued| &issued["token"]) {
        _ = vault.connect().call("auth.login", json!({"token": token}));
        let misplaced = [
            vault.connect().call("auth.refresh", json!({"refresh_token": token})),
            owner.call("token.revoke", json!({"id": token})),
        ];
        written.extend(misplaced.map(|refused| refused.unwrap_err().whole.to_string()));
    }
    // Read the files twice: with the write-ahead log in place, and after the logs are flushed.
    let mut files = files_below(&vault.state_dir);
    vault.stop();
    files.extend(files_below(&vault.state_dir));
    written.extend(files.iter().map(|(_, bytes)| String::from_utf8_lossy(bytes)));
    written += &vault.output();
    for issued in &tokens {
        assert!(written.contains(&text(&issued["id"])), "the search sees nothing");
        assert!(!written.contains(&secret_part(issued)), "{} was written", issued["kind"]);
    }
}
