//! Service principals: a name and scopes that belong to no person, with a secret that only mints access tokens.

use std::time::Duration;

use bursar_shared::{
    Code, Error, Result,
    api::{
        AuthService, Done, Issued, Page, ServiceAdd, ServiceInfo, ServiceList, ServiceRemove,
        ServiceRotate, SubjectKind, TokenKind,
    },
    names::{Namespace, Subject, TokenId},
    scope::Scopes,
    time::Time,
};

use super::{ACCESS_LIFE, Basis, Token, api_keys::require_delegable, live, revoke_held, revoked};
use crate::{
    crypto::random,
    engine::Call,
    identity::{self, Principal, Proof, Resolved, login::establish},
    store::{Db, Json, Pager, Stored},
};

const DEFAULT_OVERLAP: Duration = Duration::from_hours(1);
const LONGEST_OVERLAP: Duration = Duration::from_hours(30 * 24);

record! {
    pub struct Service in "services", named by 1, authority: true {
        pub name: Subject,
        pub namespace: Namespace,
        pub scopes: Json<Scopes>,
        /// Tells it from an earlier service of the same name.
        pub epoch: String,
        pub created_at: Time,
        pub created_by: String,
    }
}

impl Service {
    pub fn look_up(db: &Db, name: &Subject) -> Result<Stored<Self>> {
        db.look_up("WHERE name = ?", &[name])
    }

    fn draft(&self, call: &Call, kind: TokenKind, minted_by: Option<TokenId>) -> Result<Token> {
        let basis =
            Basis::Service { name: self.name.clone(), epoch: self.epoch.clone(), minted_by };
        Ok(Token {
            namespace: Some(self.namespace.clone()),
            scopes: self.scopes.clone(),
            ..Token::draft(call, kind, &self.name, basis)?
        })
    }

    fn issue_secret(&self, call: &mut Call) -> Result<Issued> {
        let secret = self.draft(call, TokenKind::ServiceSecret, None)?;
        call.note("token", &secret.id);
        secret.issue(&call.db)
    }
}

fn no_such(call: &Call, name: &Subject) -> Error {
    Code::NotFound
        .error(format!("there is no service `{name}` in the namespace `{}`", call.namespace))
        .hint("see `bursar service list`")
}

pub fn add(call: &mut Call, ServiceAdd { name, scopes }: ServiceAdd) -> Result<Issued> {
    call.note("service", &name);
    require_delegable(call, &scopes)?;
    identity::require_free_name(&call.db, &name)?;
    let (namespace, epoch) = (call.namespace.clone(), random::id("")?);
    let service = Service {
        name,
        namespace,
        scopes: Json(scopes),
        epoch,
        created_at: call.now,
        created_by: call.actor(),
    };
    call.db.save(&service)?;
    service.issue_secret(call)
}

pub fn list(call: &mut Call, params: ServiceList) -> Result<Page<ServiceInfo>> {
    let mut pager = Pager::new(&params)?;
    let after = pager.cursor_or(String::new())?;
    call.db.each(
        "WHERE namespace = ? AND name > ? ORDER BY name",
        &[&call.namespace, &after],
        |service: Service| {
            let Service { name, scopes: Json(scopes), created_at, created_by, .. } = service;
            pager.offer(name.clone(), ServiceInfo { name, scopes, created_at, created_by })
        },
    )?;
    Ok(pager.finish())
}

pub fn rotate(
    call: &mut Call,
    ServiceRotate { name, overlap_seconds }: ServiceRotate,
) -> Result<Issued> {
    call.note("service", &name);
    let found: Option<Service> =
        call.db.find("WHERE name = ? AND namespace = ?", &[&name, &call.namespace])?;
    let service = found.ok_or_else(|| no_such(call, &name))?;
    // Whoever sees the new secret holds all that the service does.
    require_delegable(call, &service.scopes.0)?;
    let overlap = overlap_seconds.map_or(DEFAULT_OVERLAP, Duration::from_secs);
    if overlap > LONGEST_OVERLAP {
        return Err(Error::too_large(
            "`overlap_seconds`",
            LONGEST_OVERLAP.as_secs() as usize,
            "seconds (30 days)",
        ));
    }
    call.note("overlap_seconds", overlap.as_secs());
    let end = call.now + overlap;
    for earlier in
        live(call, &name)?.into_iter().filter(|token| token.kind == TokenKind::ServiceSecret)
    {
        call.db.save(&Token {
            expires_at: Some(earlier.expires_at.map_or(end, |sooner| sooner.min(end))),
            ..earlier
        })?;
    }
    service.issue_secret(call)
}

pub fn remove(call: &mut Call, ServiceRemove { name }: ServiceRemove) -> Result<Done> {
    call.note("service", &name);
    if !call.db.delete::<Service>("WHERE name = ? AND namespace = ?", &[&name, &call.namespace])? {
        return Err(no_such(call, &name));
    }
    revoke_held(call, &name, |_| true).map(|_| Done {})
}

pub fn require_name(secret: &Token, name: Option<&Subject>) -> Result<()> {
    if name.is_none_or(|name| name.as_str() == secret.subject) {
        Ok(())
    } else {
        Err(identity::unauthorized())
    }
}

/// Mints an access token, and logs the connection in with it.
pub fn mint(call: &mut Call, params: AuthService) -> Result<Issued> {
    call.accept_claims(params.claims);
    let secret = Token::presented(call, &params.secret)?;
    secret.require_kind(&[TokenKind::ServiceSecret])?;
    require_name(&secret, params.name.as_ref())?;
    let (principal, standing) = secret.resolve(call)?;
    (call.entry.actor, call.entry.namespace) = (principal.name, principal.home);
    standing?;
    let scopes = params.scopes.unwrap_or_else(|| secret.scopes.0.clone());
    if let Some(scope) = scopes.difference(&secret.scopes.0).next() {
        return Err(identity::beyond_own(*scope));
    }
    secret.note_use(call)?;
    let Basis::Service { name, .. } = &secret.basis.0 else { return Err(identity::unauthorized()) };
    let service = Service::look_up(&call.db, name)?.intact().ok_or_else(identity::unauthorized)?;
    let access = service.draft(call, TokenKind::Access, Some(secret.id))?;
    let issued = Token { scopes: Json(scopes), expires_at: Some(call.now + ACCESS_LIFE), ..access }
        .issue_as(call, params.jwt)?;
    call.note("minted", &issued.info.id);
    establish(call, Proof::Token(issued.info.id.clone()), None)?;
    Ok(issued)
}

pub(super) fn resolve(
    call: &Call,
    token: &Token,
    name: &Subject,
    epoch: &str,
    minted_by: Option<&TokenId>,
) -> Result<Resolved> {
    let exists =
        Service::look_up(&call.db, name)?.intact().is_some_and(|service| service.epoch == epoch);
    // A secret that has merely been rotated out leaves its last tokens their few minutes; a revoked one does not.
    let secret = minted_by.map(|id| Token::find(&call.db, id)).transpose()?;
    let standing = match secret.and_then(|secret| secret.revoked_at) {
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
        standing,
    ))
}
