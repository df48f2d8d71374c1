//! Access and project tokens as JWTs.

mod clients;
mod issuing;
mod keys;
mod pyjwt;
mod refusing;

use data_encoding::BASE64URL_NOPAD;
use serde_json::{Value, json};

use crate::harness::{Connection, Vault, text};

const ALGORITHMS: [&str; 2] = ["EdDSA", "RS256"];

fn part(jwt: &str, index: usize) -> Value {
    let encoded = jwt.trim().split('.').nth(index).expect("a JWT has three parts");
    serde_json::from_slice(&BASE64URL_NOPAD.decode(encoded.as_bytes()).unwrap()).unwrap()
}

fn header(jwt: &str) -> Value {
    part(jwt, 0)
}

fn claims(jwt: &str) -> Value {
    part(jwt, 1)
}

/// Adds the service `deploy`, and returns its secret.
fn add_service(owner: &mut Connection) -> String {
    let service = json!({"name": "deploy", "scopes": ["secrets:list", "secrets:write"]});
    text(&owner.ok("service.add", service)["token"])
}

#[track_caller]
fn mint(vault: &Vault, secret: &str, jwt: Value) -> String {
    text(&vault.connect().ok("auth.service", json!({"secret": secret, "jwt": jwt}))["token"])
}

/// A JWT for the path `a` of the project `app`.
#[track_caller]
fn discover(agent: &mut Connection, jwt: Value) -> String {
    let params = json!({"project": "app", "paths": ["a"], "jwt": jwt});
    text(&agent.ok("project.discover", params)["token"])
}

#[track_caller]
fn log_in_with(vault: &Vault, jwt: &str) -> Connection {
    let mut connection = vault.connect();
    connection.ok("auth.login", json!({"token": jwt}));
    connection
}

#[track_caller]
fn assert_refused(vault: &Vault, jwt: &str, code: &str) {
    vault.connect().fails("auth.login", json!({"token": jwt}), code);
}

/// The JWKS, as someone with no login gets it.
#[track_caller]
fn published_keys(vault: &Vault) -> Vec<Value> {
    vault.connect().ok("jwt.keys", json!({}))["keys"].as_array().unwrap().clone()
}
