//! `auth.agent`: a signature over the vault's id, the time and a nonce that works once.

use std::{sync::LazyLock, time::Duration};

use bursar_shared::{
    Code, Result,
    agent_key::{PrivateKey, PublicKey},
    api::{AuthAgent, BinaryHash, LoggedInAs},
    limits,
    time::Time,
};

use super::{Proof, agents::Agent, login::establish, tokens::remote, unauthorized};
use crate::{attestation, engine::Call, store::Db};

/// Far longer than a signature is good for, so that a clock that is set back opens no replay.
const NONCES_KEPT: Duration = Duration::from_hours(24);

/// Checked against when the agent is unknown, so that the refusal takes as long.
static STAND_IN: LazyLock<PublicKey> = LazyLock::new(|| PrivateKey::from_seed(&[0; 32]).public());

pub fn login(call: &mut Call, mut params: AuthAgent) -> Result<LoggedInAs> {
    let claims = remote::claimed(params.claims.take(), params.attestation.as_ref());
    call.accept_claims(claims.clone());
    call.note("agent", &params.agent);
    remote::require_gateway(call, params.attestation.as_ref())?;
    check_fresh(params.ts, &params.nonce, call.now)?;

    let agent = Agent::look_up(&call.db, &params.agent)?.intact();
    let key = agent.as_ref().map_or(*STAND_IN, |agent| agent.public_key);
    let signed = key.signed_login(&call.memory.seal.vault_id()?, &params);
    let Some(agent) = agent else { return refuse(call, "no such agent") };
    call.entry.namespace = Some(agent.namespace.clone());
    if !signed {
        return refuse(call, "wrong signature");
    }
    if !use_nonce(&call.db, agent.name.as_str(), &params.nonce, params.ts)? {
        return refuse(call, "nonce used before");
    }
    // A login that is refused from here on must not work later, or from another uid or program.
    call.keep_changes();
    call.entry.actor = agent.name.to_string();
    let admitted = admit(call, &agent, params.attestation.as_ref().map(|own| &own.binary_sha256));
    // The nonce is all that a refusal changed, so a flood of them may still share rows.
    call.entry.foldable = admitted.is_err();
    admitted?;
    call.entry.detail.remove("agent");
    if call.is_remote() {
        return remote::log_in(call, agent, params.attestation, claims, None);
    }
    establish(call, Proof::Agent { name: agent.name, epoch: agent.epoch }, None)
}

fn admit(call: &mut Call, agent: &Agent, claimed: Option<&BinaryHash>) -> Result<()> {
    if !agent.admits(call.origin.context.caller.uid) {
        return refuse(
            call,
            if agent.suspended_for.is_some() { "suspended" } else { "uid not pinned" },
        );
    }
    attestation::require(call, &agent.namespace, agent.name.as_str(), claimed).map(drop)
}

/// The audit log is told why; the caller is not.
fn refuse<T>(call: &mut Call, why: &str) -> Result<T> {
    call.note("why", why);
    Err(unauthorized())
}

/// Says whether the nonce was still unused.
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

pub(super) fn forget_nonces(db: &Db, now: Time) -> Result<()> {
    db.execute("DELETE FROM agent_nonces WHERE signed_at < ?", &[&(now - NONCES_KEPT)]).map(drop)
}
