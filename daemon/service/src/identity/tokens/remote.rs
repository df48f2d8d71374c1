//! An agent's token for the gateway, where there is no connection to hold its login.

use std::time::Duration;

use bursar_model::{FederatedLogin, LoginProof};
use bursar_shared::{
    Code, Error, Result,
    api::{Attestation, Bearer, Claims, LoggedInAs, TokenKind},
    limits,
    scope::Scope,
    time::Time,
};
use bursar_store::Json;

use crate::{
    identity::establish::establish,
    records::{Agent, ParentCredential, RemoteLogin, Token},
    state::Call,
};

const DEFAULT_LIFE: Duration = Duration::from_hours(1);

/// Returns the claims for the audit log, including the attestation's binary hash.
pub fn claimed(claims: Option<Claims>, attestation: Option<&Attestation>) -> Option<Claims> {
    let Some(attestation) = attestation else { return claims };
    Some(Claims {
        binary_sha256: Some(attestation.binary_sha256.clone()),
        ..claims.unwrap_or_default()
    })
}

pub fn require_gateway(call: &Call, attestation: Option<&Attestation>) -> Result<()> {
    if attestation.is_none() || call.is_remote() {
        return Ok(());
    }
    Err(Code::InvalidParams
        .error("`attestation` is for logins through the gateway")
        .hint("leave it out; on the socket the kernel says which program is calling"))
}

/// Each remote login writes token rows, so it counts against its subject's rate limit.
pub fn count_login(call: &mut Call, subject: &str) -> Result<()> {
    if !call.is_remote() {
        return Ok(());
    }
    let counted =
        call.services.gateway.admit(Some(subject.into()), call.origin.context.caller.source());
    counted.inspect_err(|_| (call.entry.actor, call.entry.mergeable) = (subject.into(), true))
}

/// What an agent has shown to log in.
pub enum Credential<'a> {
    OwnKey,
    IssuersJwt(&'a FederatedLogin),
    ProjectToken(&'a Token),
}

pub fn log_in(
    call: &mut Call,
    agent: Agent,
    attestation: Option<Attestation>,
    claims: Option<Claims>,
    credential: Credential,
) -> Result<LoggedInAs> {
    count_login(call, agent.name.as_str())?;
    let asked = attestation.as_ref().and_then(|attestation| attestation.ttl_seconds);
    let life = asked.map_or(DEFAULT_LIFE, |seconds| Duration::from_secs(seconds.get().into()));
    if life > limits::ATTESTATION {
        return Err(Error::too_large(
            "`ttl_seconds`",
            limits::ATTESTATION.as_secs() as usize,
            "seconds (24 hours)",
        ));
    }
    let (federation, project_token) = match credential {
        Credential::OwnKey => (None, None),
        Credential::IssuersJwt(login) => (Some(login), None),
        Credential::ProjectToken(token) => (None, Some(token)),
    };
    let (vouched_by, until) = federation.map(|login| (login.by.clone(), login.until)).unzip();
    let expires_at = until
        .or(project_token.and_then(|token| token.expires_at))
        .into_iter()
        .fold(call.now + life, Time::min);
    let label = if attestation.is_some() { "gateway, attested" } else { "gateway" };
    let unseal_id = call.unseal_id()?;
    let login = RemoteLogin {
        agent: agent.name.clone(),
        epoch: agent.epoch,
        unseal_id,
        attestation,
        claims,
        vouched_by,
        issuer_epoch: federation.map(|login| login.issuer_epoch.clone()),
        project_token: project_token.map(|token| token.id.clone()),
        job: federation.map(|login| login.job.clone()).unwrap_or_default(),
    };
    let token = Token {
        label: label.into(),
        namespace: Some(agent.namespace),
        scopes: Json(if project_token.is_some() {
            Scope::PROJECT.into()
        } else {
            Scope::AGENT.iter().copied().collect()
        }),
        expires_at: Some(expires_at),
        // The login's own audit row counts as the token's first use.
        last_used_at: Some(call.now),
        ..Token::draft(call, TokenKind::Access, agent.name, ParentCredential::Remote(login.into()))?
    };
    let issued = token.issue(&call.db)?;
    call.note("minted", &issued.info.id);
    let logged_in = establish(call, LoginProof::Token(issued.info.id.clone()), None)?;
    Ok(LoggedInAs {
        bearer: Some(Bearer { token: issued.token, id: issued.info.id, expires_at }),
        ..logged_in
    })
}
