//! The time and the nonce that keep a signed login from being replayed.

use std::time::Duration;

use bursar_shared::{Code, Result, limits, time::Time};
use bursar_store::Db;

/// Nonces are kept far longer than a signature is valid, so that setting the clock back does not
/// allow a replay.
const NONCES_KEPT: Duration = Duration::from_hours(24);

/// Marks the nonce as used, and returns whether it was unused until now.
pub fn use_nonce(db: &Db, signer: &str, nonce: &str, ts: i64) -> Result<bool> {
    let sql = "INSERT OR IGNORE INTO agent_nonces VALUES (?, ?, ?)";
    Ok(db.execute(sql, &[&signer, &nonce, &Time::from_seconds(ts)])? > 0)
}

pub fn check_fresh(ts: i64, nonce: &str, now: Time) -> Result<()> {
    let url_safe = nonce.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    if !url_safe || !(16..=64).contains(&nonce.len()) {
        return Err(Code::InvalidParams.error("`nonce` must be 16 to 64 base64url characters"));
    }
    if ts.abs_diff(now.seconds()) > limits::AGENT_CLOCK_SKEW.as_secs() {
        return Err(Code::Unauthorized
            .error(format!(
                "`ts` is more than 5 minutes from the daemon's clock, which reads {}",
                now.seconds()
            ))
            .hint("sign the current time, in Unix seconds"));
    }
    Ok(())
}

pub fn forget_nonces(db: &Db, now: Time) -> Result<()> {
    db.execute("DELETE FROM agent_nonces WHERE signed_at < ?", &[&(now - NONCES_KEPT)]).map(drop)
}
