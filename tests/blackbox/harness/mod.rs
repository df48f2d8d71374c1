//! What all suites share: a daemon on a temporary folder, and a client that shares no code with it.

mod agent;
mod authenticator;
mod children;
mod cli;
mod connection;
mod keys;
mod load;
mod logins;
mod process;
mod relay;
mod replica;
mod terminal;
mod vault;

use std::{
    thread,
    time::{Duration, Instant},
};

use serde_json::Value;

pub use self::{
    agent::Agent,
    authenticator::Authenticator,
    children::{has_ended, status},
    cli::{Cli, Job, Outcome},
    connection::{Connection, Refusal},
    keys::{Keys, contains},
    load::in_parallel,
    process::{bursard, refused_start},
    replica::Storage,
    terminal::{Terminal, key},
    vault::{OWNER, PASSWORD, Vault},
};

/// The longest that a test waits for anything. It is generous, since only a failing test waits that
/// long.
pub const TIMEOUT: Duration = Duration::from_secs(60);

/// Polls until `probe` gives a value.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + TIMEOUT;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

/// Polls until `condition` holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

/// Returns a JSON string as a `String`.
#[track_caller]
pub fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is not a string")).to_owned()
}

/// One field of each item.
pub fn column(items: &[Value], field: &str) -> Vec<Value> {
    items.iter().map(|item| item[field].clone()).collect()
}

/// Checks the fields that `expected` names, at any depth, and ignores the rest.
#[track_caller]
pub fn assert_has(actual: &Value, expected: Value) {
    fn has(actual: &Value, expected: &Value) -> bool {
        match (actual, expected) {
            (Value::Object(_), Value::Object(fields)) => {
                fields.iter().all(|(name, field)| has(&actual[name], field))
            }
            (Value::Array(items), Value::Array(wanted)) => {
                items.len() == wanted.len() && items.iter().zip(wanted).all(|(a, b)| has(a, b))
            }
            _ => actual == expected,
        }
    }
    assert!(has(actual, &expected), "expected {expected}\n     got {actual}");
}
