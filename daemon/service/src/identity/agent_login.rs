//! `auth.agent`: a signature over the vault's id, the time and a nonce that works once.

use std::sync::LazyLock;

use bursar_model::LoginProof;
use bursar_shared::{
    Result,
    agent_key::{PrivateKey, PublicKey},
    api::{AuthAgent, BinaryHash, LoggedInAs},
    refusals::unauthorized,
};

use super::{
    establish::establish,
    nonces::{check_fresh, use_nonce},
    tokens::remote,
};
use crate::{attestation, records::Agent, state::Call};

handlers! {
    AuthAgent => write(login);
}

/// An unknown agent's signature is checked against this key, so that its refusal takes as long.
static DUMMY_KEY: LazyLock<PublicKey> = LazyLock::new(|| PrivateKey::from_seed(&[0; 32]).public());

fn login(call: &mut Call, mut params: AuthAgent) -> Result<LoggedInAs> {
    let claims = remote::claimed(params.claims.take(), params.attestation.as_ref());
    call.accept_claims(claims.clone());
    call.note("agent", &params.agent);
    remote::require_gateway(call, params.attestation.as_ref())?;
    check_fresh(params.ts, &params.nonce, call.now)?;

    let agent = Agent::look_up(&call.db, &params.agent)?.intact();
    let key = agent.as_ref().map_or(*DUMMY_KEY, |agent| agent.public_key);
    let signed = key.signed_login(&call.state.seal.vault_id()?, &params);
    let Some(agent) = agent else { return refuse(call, "no such agent") };
    call.entry.namespace = Some(agent.namespace.clone());
    if !signed {
        return refuse(call, "wrong signature");
    }
    if !use_nonce(&call.db, agent.name.as_str(), &params.nonce, params.ts)? {
        return refuse(call, "nonce used before");
    }
    // Keep the nonce even if the login is refused below, so that it cannot be replayed later, or
    // from another uid or program.
    call.keep_changes();
    call.entry.actor = agent.name.to_string();
    let admitted = admit(call, &agent, params.attestation.as_ref().map(|own| &own.binary_sha256));
    // A refusal changes only the nonce, so many refusals can still share one audit row.
    call.entry.mergeable = admitted.is_err();
    admitted?;
    call.entry.detail.remove("agent");
    if call.is_remote() {
        return remote::log_in(call, agent, params.attestation, claims, remote::Credential::OwnKey);
    }
    establish(call, LoginProof::Agent { name: agent.name, epoch: agent.epoch }, None)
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

/// Records the reason in the audit log, and does not reveal it to the caller.
fn refuse<T>(call: &mut Call, why: &str) -> Result<T> {
    call.note("why", why);
    Err(unauthorized())
}
