//! Resolves a login to a principal, from the current state of the rows that it depends on.

use bursar_config::BootstrapHash;
use bursar_engine::SealState;
use bursar_ipc::gateway::FederatedUser;
use bursar_model::{
    FederatedLogin, FederatedSubject, Grant, Login, LoginProof, Principal, ProjectLimits,
};
use bursar_shared::{
    Code, Result,
    api::SubjectKind,
    names::{Subject, TokenId},
    refusals::{self, revoked, unauthorized},
    scope::Scopes,
};
use bursar_store::Json;

use super::bootstrap;
use crate::{
    records::{
        Agent, DisabledPerson, FederatedRoles, Operator, ParentCredential, RemoteLogin, Service,
        Session, Token, token,
    },
    state::Call,
};

/// A login's principal, and whether the login is still valid. They are separate so that the audit
/// row of a refusal can name its subject.
pub type ResolvedLogin = (Principal, Result<()>);

pub fn resolve(call: &Call, login: &Login) -> Result<ResolvedLogin> {
    if call.state.seal.unseal_id() != Some(&login.unseal_id) {
        return Err(Code::Unauthorized
            .error("this login ended when the vault was sealed")
            .hint("log in again"));
    }
    match &login.proof {
        LoginProof::Agent { name, epoch } => resolve_agent(call, name, epoch),
        LoginProof::Federated(federated_login) => resolve_federated(call, federated_login),
        LoginProof::Session(id) => resolve_session(call, id),
        LoginProof::Token(id) => Token::find(&call.db, id)?.resolve(call),
        LoginProof::Bootstrap(presented) => Ok(resolve_bootstrap(call, presented)),
    }
}

fn resolve_agent(call: &Call, name: &Subject, epoch: &str) -> Result<ResolvedLogin> {
    let agent = Agent::shared(&call.db, name)?.intact().ok_or_else(unauthorized)?;
    let is_valid = agent.epoch == epoch && agent.admits(call.origin.context.caller.uid);
    Ok((agent.principal(), if is_valid { Ok(()) } else { Err(unauthorized()) }))
}

impl Token {
    pub fn resolve(&self, call: &Call) -> Result<ResolvedLogin> {
        let (principal, parent_validity) = match &self.basis.0 {
            ParentCredential::Session(id) => resolve_session(call, id)?,
            ParentCredential::Maker(maker) => resolve_api_key(call, self, maker.as_ref())?,
            ParentCredential::Service { name, epoch, minted_by } => {
                resolve_service(call, self, name, epoch, minted_by.as_ref())?
            }
            ParentCredential::Project { .. } => resolve_project(call, self)?,
            ParentCredential::Remote(login) => resolve_remote(call, login)?,
        };
        Ok((principal.ending_by(self.expires_at), self.validity(call.now).and(parent_validity)))
    }
}

pub fn resolve_session(call: &Call, id: &str) -> Result<ResolvedLogin> {
    let session = Session::find(&call.db, id)?;
    let (principal, account) = match session.outsider.clone() {
        Some(Json(FederatedRoles { memberships, ceiling })) => resolve_person(
            call,
            FederatedUser { name: session.operator.clone(), memberships },
            ceiling,
        ),
        None => {
            let found = call.db.look_up::<Operator>("WHERE name = ?", &[&session.operator])?;
            let operator = found.intact().ok_or_else(unauthorized)?;
            let account = match () {
                () if operator.epoch != session.operator_epoch => Err(refusals::revoked(
                    "this login ended when its account was disabled or its password changed",
                )),
                () if !operator.admits(call.origin.context.caller.uid) => Err(unauthorized()),
                () => Ok(()),
            };
            let ceiling = session.device.as_ref().and_then(|device| device.0.scopes.clone());
            (operator.principal().limited_to(ceiling), account)
        }
    };
    Ok((principal.ending_by(Some(session.expires_at)), session.validity(call).and(account)))
}

fn resolve_person(call: &Call, user: FederatedUser, ceiling: Option<Scopes>) -> ResolvedLogin {
    let enabled = DisabledPerson::filter(&call.db, user.clone());
    (Principal::federated(enabled.clone().unwrap_or(user), ceiling), enabled.map(drop))
}

fn resolve_api_key(
    call: &Call,
    key: &Token,
    maker: Option<&(Subject, String)>,
) -> Result<ResolvedLogin> {
    let mut scopes = key.scopes.0.clone();
    let mut validity = Ok(());
    if let Some((name, account)) = maker {
        match Operator::look_up(&call.db, name)?
            .intact()
            .filter(|maker| maker.account == *account && !maker.disabled)
        {
            Some(maker) => {
                let maker = maker.principal();
                scopes.retain(|scope| maker.holds(*scope, key.namespace.as_ref()));
            }
            None => validity = Err(revoked("the account that made this key is disabled or gone")),
        }
    }
    Ok((
        Principal::bound(
            format!("key:{}", key.id),
            SubjectKind::ApiKey,
            key.namespace.clone(),
            scopes,
        ),
        validity,
    ))
}

fn resolve_service(
    call: &Call,
    token: &Token,
    name: &Subject,
    epoch: &str,
    minted_by: Option<&TokenId>,
) -> Result<ResolvedLogin> {
    let exists =
        Service::look_up(&call.db, name)?.intact().is_some_and(|service| service.epoch == epoch);
    // Rotating a secret leaves its access tokens valid until they expire. Revoking it ends them.
    let secret = minted_by.map(|id| Token::find(&call.db, id)).transpose()?;
    let validity = match secret.and_then(|secret| secret.revoked_at) {
        _ if !exists => Err(revoked("this token's service was removed")),
        Some(_) => Err(revoked("the secret that minted this token was revoked")),
        None => Ok(()),
    };
    Ok((
        Principal::bound(
            name.to_string(),
            SubjectKind::Service,
            token.namespace.clone(),
            token.scopes.0.clone(),
        ),
        validity,
    ))
}

fn resolve_project(call: &Call, token: &Token) -> Result<ResolvedLogin> {
    let ParentCredential::Project { agent, epoch, project, paths, grants } = &token.basis.0 else {
        return Err(unauthorized());
    };
    let agent = Agent::look_up(&call.db, agent)?.intact().ok_or_else(unauthorized)?;
    let mut validity = Ok(());
    for id in grants {
        if !call
            .db
            .look_up::<Grant>("WHERE id = ?", &[id])?
            .intact()
            .is_some_and(|grant| grant.is_live(call.now))
        {
            validity = Err(revoked(&format!("grant {id}, which this token rests on, has ended")));
        }
    }
    if agent.epoch != *epoch || !agent.admits(call.origin.context.caller.uid) {
        validity = Err(unauthorized());
    }
    let project_limits = ProjectLimits { project: project.clone(), paths: paths.clone() };
    Ok((agent.principal().confined(project_limits), validity))
}

fn resolve_remote(call: &Call, login: &RemoteLogin) -> Result<ResolvedLogin> {
    let (mut principal, mut validity) = match &login.project_token {
        Some(id) => Token::find(&call.db, id)?.resolve(call)?,
        None => resolve_agent(call, &login.agent, &login.epoch)?,
    };
    if call.state.seal.unseal_id() != Some(&login.unseal_id) {
        validity = Err(revoked("this login ended when the vault was sealed"));
    }
    if let Some(epoch) = &login.issuer_epoch {
        validity = validity.and(call.services.issuers.require_unchanged(epoch));
    }
    principal.claimed_binary =
        login.attestation.as_ref().map(|attested| attested.binary_sha256.clone());
    principal.vouched_by.clone_from(&login.vouched_by);
    principal.job.clone_from(&login.job);
    Ok((principal, validity))
}

fn resolve_federated(
    call: &Call,
    FederatedLogin { who, by, issuer_epoch, until, job }: &FederatedLogin,
) -> Result<ResolvedLogin> {
    let (principal, validity) = match who {
        FederatedSubject::Agent { name, epoch } => resolve_agent(call, name, epoch)?,
        FederatedSubject::User(user) => resolve_person(call, user.clone(), None),
    };
    let validity = validity.and(call.services.issuers.require_unchanged(issuer_epoch));
    let mut principal = principal.ending_by(Some(*until));
    (principal.vouched_by, principal.job) = (Some(by.clone()), job.clone());
    Ok((principal, token::validity(None, Some(*until), call.now).and(validity)))
}

fn resolve_bootstrap(call: &Call, presented: &BootstrapHash) -> ResolvedLogin {
    (
        Principal::bootstrap(),
        if bootstrap::is_current(call, presented) {
            Ok(())
        } else {
            Err(revoked("the bootstrap token was removed"))
        },
    )
}
