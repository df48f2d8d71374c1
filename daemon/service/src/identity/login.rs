//! Logging in with a password or a token, refreshing, and logging out.

use std::collections::BTreeMap;

use bursar_keys::{Argon2Params, StretchedPassword};
use bursar_model::{FederatedLogin, FederatedSubject, LoginProof, Principal, Tenant};
use bursar_shared::{
    Code, Result,
    api::{
        AlarmKind, Attestation, AuthLogin, AuthLogout, AuthRefresh, AuthWhoami, Claims, Done,
        JwtOptions, LoggedInAs, TokenKind, TokenPair, Whoami,
    },
    names::{Namespace, Subject},
    refusals::unauthorized,
    scope::{Scope, Scopes},
    secret::SecretText,
};

use super::{
    bootstrap,
    establish::establish,
    federated,
    resolution::resolve_session,
    tokens::{jwt_keys, remote},
};
use crate::{
    alarms::{self, AlarmTrigger},
    records::{ACCESS_LIFE, Agent, Operator, ParentCredential, Session, Token},
    request::Request,
    state::Call,
};

handlers! {
    AuthLogin => steps(log_in_by_stages);
    AuthRefresh => steps(refresh_with_keys);
    AuthLogout => write(logout);
    AuthWhoami => read(whoami);
}

/// The kinds of token that a caller can log in with.
pub const KINDS: &[TokenKind] = &[TokenKind::Access, TokenKind::ApiKey, TokenKind::Project];

pub enum Presented {
    Password(Subject, StretchedPassword, Option<JwtOptions>),
    Token(SecretText, Option<Attestation>),
}

/// The slow half of `auth.login`, off the writer. An unknown name takes as long as a known one.
pub fn prepare(call: &mut Call, params: AuthLogin) -> Result<(Presented, Option<Claims>)> {
    remote::require_gateway(call, params.attestation.as_ref())?;
    let presented = match (params.name, params.password, params.token) {
        (Some(name), Some(password), None) => {
            let operator = Operator::look_up(&call.db, &name)?.intact();
            let argon2 = operator.map_or_else(Argon2Params::for_password, |operator| {
                Ok(operator.password.0.argon2)
            })?;
            Presented::Password(name, argon2.stretch(&password)?, params.jwt)
        }
        (None, None, Some(_)) if params.jwt.is_some() => {
            return Err(Code::InvalidParams
                .error("a login by token mints nothing, so it takes no `jwt`")
                .hint("give `jwt` with a password, or to auth.refresh, auth.service or project.discover"));
        }
        (None, None, Some(token)) => Presented::Token(token, params.attestation),
        _ => return Err(Code::InvalidParams.error("give either `name` and `password`, or `token`")),
    };
    Ok((presented, params.claims))
}

pub fn login(
    call: &mut Call,
    (presented, claims): (Presented, Option<Claims>),
) -> Result<LoggedInAs> {
    call.accept_claims(claims.clone());
    match presented {
        Presented::Password(name, password, jwt) => {
            // A JWT is good elsewhere, so it must not exist without its audit row.
            if jwt.is_none() {
                call.serves_operator();
            }
            // An unknown name is not recorded: it may be a password typed into the wrong field.
            let operator = Operator::look_up(&call.db, &name)?.intact().ok_or_else(unauthorized)?;
            if !password.matches(call.db.keys()?, &operator.password.0) {
                call.note("name", name);
                return Err(unauthorized());
            }
            let session = Session::start(call, operator)?;
            open(call, session, jwt)
        }
        Presented::Token(text, attestation) => {
            if let Some(federated_login) = federated::recognise(call, &text)? {
                return log_in_federated(call, federated_login, attestation, claims);
            }
            if let Some(presented) = bootstrap::recognise(call, &text) {
                return establish(call, LoginProof::Bootstrap(presented), None);
            }
            let token = Token::presented(call, &text)?;
            token.require_kind(KINDS)?;
            if token.session().is_some() {
                call.serves_operator();
            }
            if token.attestation().is_some() {
                call.note("why", "an attested token came without its signature");
                return Err(unauthorized());
            }
            token.note_use(call)?;
            let logged_in = establish(call, LoginProof::Token(token.id.clone()), None)?;
            let (ParentCredential::Project { agent, .. }, Some(_)) = (&token.basis.0, &attestation)
            else {
                return Ok(logged_in);
            };
            let agent = Agent::look_up(&call.db, agent)?.intact().ok_or_else(unauthorized)?;
            let claims = remote::claimed(claims, attestation.as_ref());
            call.accept_claims(claims.clone());
            remote::log_in(
                call,
                agent,
                attestation,
                claims,
                remote::Credential::ProjectToken(&token),
            )
        }
    }
}

fn log_in_federated(
    call: &mut Call,
    federated_login: FederatedLogin,
    attestation: Option<Attestation>,
    claims: Option<Claims>,
) -> Result<LoggedInAs> {
    match (&federated_login.who, attestation) {
        (FederatedSubject::Agent { name, .. }, Some(attestation)) => {
            let agent = Agent::look_up(&call.db, name)?.intact().ok_or_else(unauthorized)?;
            let claims = remote::claimed(claims, Some(&attestation));
            call.accept_claims(claims.clone());
            remote::log_in(
                call,
                agent,
                Some(attestation),
                claims,
                remote::Credential::IssuersJwt(&federated_login),
            )
        }
        _ => establish(call, LoginProof::Federated(federated_login), None),
    }
}

/// Logs in to a session, with a new pair of its tokens.
pub fn open(call: &mut Call, session: Session, jwt: Option<JwtOptions>) -> Result<LoggedInAs> {
    let tokens = issue_tokens(call, &session, jwt)?;
    establish(call, LoginProof::Session(session.id), Some(tokens))
}

pub fn refresh(call: &mut Call, params: AuthRefresh) -> Result<LoggedInAs> {
    call.accept_claims(params.claims);
    let token = Token::presented(call, &params.refresh_token)?;
    token.require_kind(&[TokenKind::Refresh])?;
    let session = Session::find(&call.db, token.session().ok_or_else(unauthorized)?)?;
    if token.last_used_at.is_some() && session.ended_at.is_none() {
        // Two parties hold tokens of this session, and either could be the thief, so end it.
        let summary = format!(
            "a used refresh token of {} was presented again; that login is ended",
            session.operator
        );
        let trigger = AlarmTrigger {
            revoked: vec![session.id.clone()],
            ..AlarmTrigger::new(AlarmKind::RefreshTokenReuse, &session.id, summary)
        };
        call.keep_changes();
        call.narrows_access();
        call.entry.actor.clone_from(&session.operator);
        session.clone().end(call)?;
        alarms::raise(call, trigger)?;
    }
    token.validity(call.now)?;
    if params.jwt.is_none() {
        call.serves_operator();
    }
    remote::count_login(call, &session.operator)?;
    call.db.save(&Token { last_used_at: Some(call.now), revoked_at: Some(call.now), ..token })?;
    open(call, session, params.jwt)
}

/// Revokes the caller's access token, and ends its session with all of that session's tokens. The
/// connection is logged out whatever kind of login it has.
fn logout(call: &mut Call, _: AuthLogout) -> Result<Done> {
    if let Some(LoginProof::Token(id)) = call.origin.login.as_ref().map(|login| &login.proof) {
        let token =
            Some(Token::find(&call.db, id)?).filter(|token| token.kind == TokenKind::Access);
        token.map(|token| token.revoke(call)).transpose()?;
    }
    Session::own(call)?.map(|session| session.end(call)).transpose().map(|_| Done {})
}

fn scopes_by_namespace(call: &Call, principal: &Principal) -> Result<BTreeMap<Namespace, Scopes>> {
    let tenants = call
        .db
        .all::<Tenant>("", &[])?
        .into_iter()
        .filter(|tenant| principal.belongs_to(&tenant.name));
    let scopes = tenants.map(|tenant| {
        let mut scopes = principal.scopes_in(Some(&tenant.name));
        scopes.retain(|scope| *scope != Scope::SecretsReadMaterial || tenant.read_material);
        (tenant.name, scopes)
    });
    Ok(scopes.collect())
}

fn whoami(call: &mut Call, _: AuthWhoami) -> Result<Whoami> {
    let principal = call.principal()?;
    let mut vault_scopes = principal.scopes_in(None);
    vault_scopes.remove(&Scope::SecretsReadMaterial);
    Ok(Whoami {
        subject: principal.name.clone(),
        kind: principal.kind,
        memberships: principal.memberships.clone(),
        scopes: scopes_by_namespace(call, principal)?,
        vault_scopes,
        factors: Operator::behind(call)?.map(|own| own.factors().kinds()).unwrap_or_default(),
    })
}

fn issue_tokens(call: &mut Call, session: &Session, jwt: Option<JwtOptions>) -> Result<TokenPair> {
    let end = session.expires_at.min(call.now + ACCESS_LIFE);
    let (principal, _) = resolve_session(call, &session.id)?;
    let scopes = scopes_by_namespace(call, &principal)?.into_values().flatten().collect();
    let device =
        session.device.as_ref().map(|login| format!(" {} from {}", login.0.device, login.0.caller));
    let label = format!("{}{}", session.id, device.unwrap_or_default());
    let mut issue = |kind, end, jwt| {
        let draft = Token::draft(
            call,
            kind,
            &session.operator,
            ParentCredential::Session(session.id.clone()),
        )?;
        Token { label: label.clone(), expires_at: Some(end), ..draft }.issue_as(call, jwt)
    };
    let access = issue(TokenKind::Access, end, jwt)?;
    Ok(TokenPair {
        scopes,
        access_token: access.token,
        refresh_token: issue(TokenKind::Refresh, session.expires_at, None)?.token,
        expires_at: access.info.expires_at.unwrap_or(end),
    })
}

async fn refresh_with_keys(request: &mut Request<'_>) -> Result<LoggedInAs> {
    jwt_keys::ensure_for(request, |params: AuthRefresh| params.jwt.is_some()).await;
    request.write(refresh).await
}

async fn log_in_by_stages(request: &mut Request<'_>) -> Result<LoggedInAs> {
    jwt_keys::ensure_for(request, |params: AuthLogin| params.jwt.is_some()).await;
    if let Some(token) = request.params.text("token") {
        request.engine.services.issuers.prepare(&token.into()).await;
    }
    let params = request.typed();
    let slow = move |call: &mut Call| prepare(call, params?);
    // A login by token hashes no password, so it must not queue behind the logins that do.
    let prepared = match request.params.text("password") {
        Some(_) => request.read_slowly(slow).await?,
        None => request.read(slow).await?,
    };
    request.commit(move |call| login(call, prepared)).await
}
