//! What an approval is worth: who can give one, what they are shown, and how long it lasts.

mod escalation;
mod lifetimes;
mod renewal;
mod requests;
mod self_approval;

use serde_json::{Value, json};

use crate::harness::{Connection, text, wait_for};

/// Waits until a request is pending, and returns the id of its newest grant.
pub fn next_pending(operator: &mut Connection) -> String {
    wait_for("a request is pending", || {
        operator
            .list("grant.list", json!({"status": "pending"}))
            .first()
            .map(|grant| text(&grant["id"]))
    })
}

fn grant(operator: &mut Connection, id: &str) -> Value {
    operator.ok("grant.get", json!({"id": id}))
}
