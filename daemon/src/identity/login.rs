//! Logging in with a password or a token, refreshing, and logging out.

use bursar_shared::{
    Code, Result,
    api::{
        AlarmKind, Attestation, AuthLogin, AuthLogout, AuthRefresh, AuthWhoami, Claims, Done,
        JwtOptions, LoggedInAs, TokenKind, TokenPair, Whoami,
    },
    names::Subject,
    scope::Scope,
    secret::SecretText,
};

use super::{
    Login, Proof,
    agents::Agent,
    bootstrap,
    operators::Operator,
    password::{Recipe, Stretched},
    sessions::Session,
    tokens::{Token, remote},
    unauthorized,
    vouched::{self, Vouched, Who},
};
use crate::{
    alarms::{self, Hit},
    engine::Call,
    namespaces::Tenant,
};

/// The tokens that can be logged in with.
pub(super) const KINDS: &[TokenKind] = &[TokenKind::Access, TokenKind::ApiKey, TokenKind::Project];

pub enum Presented {
    Password(Subject, Stretched, Option<JwtOptions>),
    Token(SecretText, Option<Attestation>),
}

/// The slow half of `auth.login`, off the writer. An unknown name takes as long as a known one.
pub fn prepare(call: &mut Call, params: AuthLogin) -> Result<(Presented, Option<Claims>)> {
    remote::require_gateway(call, params.attestation.as_ref())?;
    let presented = match (params.name, params.password, params.token) {
        (Some(name), Some(password), None) => {
            let operator = Operator::look_up(&call.db, &name)?.intact();
            let recipe =
                operator.map_or_else(Recipe::fresh, |operator| Ok(operator.password.0.recipe))?;
            Presented::Password(name, recipe.stretch(&password)?, params.jwt)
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
            if let Some(vouched) = vouched::recognise(call, &text)? {
                return on_its_word(call, vouched, attestation, claims);
            }
            if let Some(presented) = bootstrap::recognise(call, &text) {
                return establish(call, Proof::Bootstrap(presented), None);
            }
            let token = Token::presented(call, &text)?;
            token.require_kind(KINDS)?;
            if token.attestation().is_some() {
                call.note("why", "an attested token came without its signature");
                return Err(unauthorized());
            }
            token.note_use(call)?;
            establish(call, Proof::Token(token.id), None)
        }
    }
}

fn on_its_word(
    call: &mut Call,
    vouched: Vouched,
    attestation: Option<Attestation>,
    claims: Option<Claims>,
) -> Result<LoggedInAs> {
    match (&vouched.who, attestation) {
        (Who::Agent { name, .. }, Some(attestation)) => {
            let agent = Agent::look_up(&call.db, name)?.intact().ok_or_else(unauthorized)?;
            let claims = remote::claimed(claims, Some(&attestation));
            call.accept_claims(claims.clone());
            remote::log_in(
                call,
                agent,
                Some(attestation),
                claims,
                Some((vouched.by, vouched.until)),
            )
        }
        _ => establish(call, Proof::Vouched(vouched), None),
    }
}

/// Logs in to a session, with a new pair of its tokens.
pub fn open(call: &mut Call, session: Session, jwt: Option<JwtOptions>) -> Result<LoggedInAs> {
    let tokens = session.issue_tokens(call, jwt)?;
    establish(call, Proof::Session(session.id), Some(tokens))
}

/// Every way of logging in ends here, in the same check that each later call gets.
pub(super) fn establish(
    call: &mut Call,
    proof: Proof,
    tokens: Option<TokenPair>,
) -> Result<LoggedInAs> {
    let login = Login::new(call, proof)?;
    let (principal, standing) = super::resolve(call, &login)?;
    (call.entry.actor, call.entry.namespace) = (principal.name.clone(), principal.home.clone());
    standing?;
    call.log_in(login, &principal);
    Ok(LoggedInAs { subject: principal.name, kind: principal.kind, tokens, bearer: None })
}

pub fn refresh(call: &mut Call, params: AuthRefresh) -> Result<LoggedInAs> {
    call.accept_claims(params.claims);
    let token = Token::presented(call, &params.refresh_token)?;
    token.require_kind(&[TokenKind::Refresh])?;
    let session = Session::find(&call.db, token.session().ok_or_else(unauthorized)?)?;
    if token.last_used_at.is_some() && session.ended_at.is_none() {
        // Two parties hold this family, and there is no telling which is the thief.
        let summary = format!(
            "a used refresh token of {} was presented again; that login is ended",
            session.operator
        );
        let hit = Hit {
            revoked: vec![session.id.clone()],
            ..Hit::new(AlarmKind::RefreshTokenReuse, &session.id, summary)
        };
        call.keep_changes();
        call.entry.actor.clone_from(&session.operator);
        session.clone().end(call)?;
        alarms::raise(call, hit)?;
    }
    token.standing(call.now)?;
    call.db.save(&Token { last_used_at: Some(call.now), revoked_at: Some(call.now), ..token })?;
    open(call, session, params.jwt)
}

/// The connection forgets its login in any case. An access token ends, and a session with all its tokens.
pub fn logout(call: &mut Call, _: AuthLogout) -> Result<Done> {
    if let Some(Proof::Token(id)) = call.origin.login.as_ref().map(|login| &login.proof) {
        let token =
            Some(Token::find(&call.db, id)?).filter(|token| token.kind == TokenKind::Access);
        token.map(|token| token.revoke(call)).transpose()?;
    }
    Session::own(call)?.map(|session| session.end(call)).transpose().map(|_| Done {})
}

pub fn whoami(call: &mut Call, _: AuthWhoami) -> Result<Whoami> {
    let principal = call.principal()?;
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
    let mut vault_scopes = principal.scopes_in(None);
    vault_scopes.remove(&Scope::SecretsReadMaterial);
    Ok(Whoami {
        subject: principal.name.clone(),
        kind: principal.kind,
        memberships: principal.memberships.clone(),
        scopes: scopes.collect(),
        vault_scopes,
    })
}
