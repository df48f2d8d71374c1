//! API keys, services, project tokens and the bootstrap token. `logins` has operators' own tokens.

mod api_keys;
pub mod bootstrap;
mod every_kind;
mod projects;
mod services;

use std::time::Duration;

use serde_json::Value;

use crate::harness::{Connection, Vault};

const SECOND: Duration = Duration::from_secs(1);

const fn days(count: u64) -> Duration {
    Duration::from_hours(24 * count)
}

/// Moves the clock by `life`, and checks that the token works until the last second and no longer.
#[track_caller]
fn assert_expires_after(vault: &Vault, issued: &Value, life: Duration) {
    vault.advance(life - SECOND);
    let mut open: Connection = vault.bearer(issued);
    vault.advance(SECOND);
    open.assert_logged_out("token_expired");
    vault.refuses(issued, "token_expired");
}
