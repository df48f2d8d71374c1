//! Second factors.

mod console;
mod coverage;
mod ssh_keys;
mod totp;

use serde_json::{Value, json};

use crate::harness::Connection;

/// Makes a call that widens access, and returns its outcome.
fn widen(operator: &mut Connection) -> String {
    let policy: Value = json!({"name": "open", "agent": "*", "allow": ["**"]});
    operator.call("policy.put", policy).map_or_else(|refusal| refusal.code, |_| "ok".into())
}
