//! Who is calling: operators, agents, their credentials, and what a login amounts to right now.

pub mod agent_login;
pub mod agents;
pub mod bearer;
pub mod bootstrap;
pub mod login;
pub mod operators;
pub mod password;
mod principal;
pub mod sessions;
pub mod tokens;
mod vouched;

use bursar_shared::{
    Code, Error, Result,
    api::SubjectKind,
    names::{Subject, TokenId},
    scope::Scope,
    time::Time,
};

pub use self::principal::{Confinement, Principal, Reach};
use self::{
    agents::Agent,
    operators::Operator,
    sessions::Session,
    tokens::{Token, services::Service},
};
use crate::{engine::Call, store::Db};

/// What a connection remembers. It confers nothing until it is resolved, which happens on every call.
#[derive(Debug, Clone)]
pub struct Login {
    unseal_id: String,
    proof: Proof,
}

#[derive(Debug, Clone)]
enum Proof {
    Agent { name: Subject, epoch: String },
    Session(String),
    Token(TokenId),
    Bootstrap(bootstrap::Fingerprint),
    Vouched(vouched::Vouched),
}

/// Who a login is, and apart from that whether it still stands: a refusal should name its subject.
pub type Resolved = (Principal, Result<()>);

impl Login {
    fn new(call: &Call, proof: Proof) -> Result<Self> {
        Ok(Self { unseal_id: call.unseal_id()?, proof })
    }
}

/// The one answer to an unknown key, a wrong password, a suspended agent and a touched decoy.
pub fn unauthorized() -> Error {
    Code::Unauthorized.error("these credentials are not accepted").hint(
        "check the name and the key, password or token; an operator can see why in the audit log",
    )
}

pub fn not_logged_in() -> Error {
    Code::Unauthorized.error("this connection is not logged in").hint(
        "call auth.login or auth.agent first; through the gateway, send `Authorization: Bearer`",
    )
}

pub fn beyond_own(scope: Scope) -> Error {
    Code::InsufficientScope
        .error(format!("that would give out {scope}, which you do not hold there"))
        .hint("`bursar whoami` lists what you hold")
        .with(|details| details.scope = Some(scope))
}

pub fn resolve(call: &Call, login: &Login) -> Result<Resolved> {
    if call.memory.seal.unseal_id() != Some(&login.unseal_id) {
        return Err(Code::Unauthorized
            .error("this login ended when the vault was sealed")
            .hint("log in again"));
    }
    match &login.proof {
        Proof::Agent { name, epoch } => resolve_agent(call, name, epoch),
        Proof::Vouched(vouched) => vouched::resolve(call, vouched),
        Proof::Session(id) => sessions::resolve(call, id),
        Proof::Token(id) => Token::find(&call.db, id)?.resolve(call),
        Proof::Bootstrap(presented) => Ok(bootstrap::resolve(call, presented)),
    }
}

fn resolve_agent(call: &Call, name: &Subject, epoch: &str) -> Result<Resolved> {
    let agent = Agent::look_up(&call.db, name)?.intact().ok_or_else(unauthorized)?;
    let stands = agent.epoch == epoch && agent.admits(call.origin.context.caller.uid);
    Ok((Principal::agent(&agent), if stands { Ok(()) } else { Err(unauthorized()) }))
}

/// Revokes the tokens of the agent, service or API key behind a call, and returns their ids.
pub fn revoke_tokens_of(call: &Call, principal: &Principal) -> Result<Vec<TokenId>> {
    match (principal.kind, call.origin.login.as_ref().map(|login| &login.proof)) {
        (SubjectKind::ApiKey, Some(Proof::Token(id))) => {
            Ok(vec![Token::find(&call.db, id)?.revoke(call)?.id])
        }
        _ => tokens::revoke_held(call, &principal.name, |_| true),
    }
}

/// Operators, agents and services share one set of names, so that an actor in the audit log is never in doubt.
pub fn require_free_name(db: &Db, name: &Subject) -> Result<()> {
    let is_free = Agent::look_up(db, name)?.is_absent()
        && Operator::look_up(db, name)?.is_absent()
        && Service::look_up(db, name)?.is_absent();
    if is_free {
        return Ok(());
    }
    Err(Code::Conflict
        .error(format!("the name `{name}` is taken in this vault"))
        .hint("choose another name"))
}

/// Deletes what can no longer be used or replayed.
pub fn forget_expired(db: &Db, now: Time) -> Result<()> {
    let long_ago = now - tokens::KEPT_AFTER_EXPIRY;
    db.delete::<Token>("WHERE expires_at < ?", &[&long_ago])?;
    db.delete::<Session>("WHERE expires_at < ?", &[&long_ago])?;
    tokens::jwt::keys::forget_retired(db, long_ago)?;
    agent_login::forget_nonces(db, now)
}
