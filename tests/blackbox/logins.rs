//! Operators' logins: passwords, access tokens, and refresh tokens that work once.

use std::time::Duration;

use serde_json::{Value, json};

use crate::harness::{Connection, OWNER, PASSWORD, Vault, assert_has, text};

fn log_in(vault: &Vault) -> (Connection, Value) {
    let mut connection = vault.connect();
    let tokens = connection.ok("auth.login", json!({"name": OWNER, "password": PASSWORD}));
    (connection, tokens)
}

fn access(tokens: &Value) -> Value {
    json!({"token": tokens["access_token"]})
}

fn refresh(tokens: &Value) -> Value {
    json!({"refresh_token": tokens["refresh_token"]})
}

#[test]
fn wrong_credentials_all_get_one_answer() {
    let vault = Vault::unsealed();
    let (mut connection, tokens) = log_in(&vault);
    let wrong = [
        json!({"name": OWNER, "password": "not the password"}),
        json!({"name": "nobody", "password": PASSWORD}),
        json!({"token": format!("{}0", text(&tokens["access_token"]))}),
        json!({"token": ""}),
    ];
    for params in wrong {
        let refusal = connection.fails("auth.login", params, "unauthorized");
        assert_eq!(refusal.message, "these credentials are not accepted");
        connection.fails("auth.whoami", json!({}), "unauthorized");
    }
    connection.fails("auth.login", json!({"name": OWNER}), "invalid_params");
    connection.fails("auth.login", json!({"token": tokens["refresh_token"]}), "unauthorized");
    connection.fails(
        "auth.refresh",
        json!({"refresh_token": tokens["access_token"]}),
        "unauthorized",
    );
}

#[test]
fn an_access_token_lasts_fifteen_minutes_and_its_family_thirty_days() {
    let vault = Vault::unsealed_with_clock();
    let (_, tokens) = log_in(&vault);
    let mut connection = vault.connect();
    assert_eq!(connection.ok("auth.login", access(&tokens))["subject"], OWNER);
    vault.advance(Duration::from_secs(15 * 60 - 1));
    assert_has(
        &connection.ok("auth.whoami", json!({})),
        json!({"memberships": [{"role": "owner"}]}),
    );
    vault.advance(Duration::from_secs(1));
    connection.fails("auth.whoami", json!({}), "token_expired");
    connection.fails("auth.login", access(&tokens), "token_expired");

    let renewed = connection.ok("auth.refresh", refresh(&tokens));
    vault.connect().ok("auth.login", access(&renewed));
    vault.advance(Duration::from_mins(30 * 24 * 60 - 15));
    connection.fails("auth.whoami", json!({}), "token_expired");
    connection.fails("auth.refresh", refresh(&renewed), "token_expired");
}

#[test]
fn a_reused_refresh_token_ends_its_family_and_raises_an_alarm() {
    let vault = Vault::unsealed();
    let (mut first, tokens) = log_in(&vault);
    let mut apart = vault.owner();
    let renewed = first.ok("auth.refresh", refresh(&tokens));
    assert_ne!(renewed["refresh_token"], tokens["refresh_token"]);
    apart.lists("alarm.list", json!({}), json!([]));

    vault.connect().fails("auth.refresh", refresh(&tokens), "token_revoked");
    first.fails("secret.list", json!({}), "token_revoked");
    first.fails("auth.login", access(&renewed), "token_revoked");
    first.fails("auth.refresh", refresh(&renewed), "token_revoked");
    apart.lists("alarm.list", json!({}), json!([{"kind": "refresh_token_reuse", "count": 1}]));
}

#[test]
fn logging_out_ends_the_tokens_on_every_connection() {
    let vault = Vault::unsealed();
    let (mut first, tokens) = log_in(&vault);
    let mut second = vault.connect();
    second.ok("auth.login", access(&tokens));
    first.ok("auth.logout", json!({}));
    first.fails("secret.list", json!({}), "unauthorized");
    second.fails("secret.list", json!({}), "token_revoked");
    second.fails("auth.refresh", refresh(&tokens), "token_revoked");
    vault.owner().lists("alarm.list", json!({}), json!([]));
}
