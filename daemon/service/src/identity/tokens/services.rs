//! Service principals. Each has a name and scopes that belong to no person, and a secret that can
//! only mint access tokens.

use std::time::Duration;

use bursar_keys::random;
use bursar_model::LoginProof;
use bursar_shared::{
    Code, Error, Result,
    api::{
        AuthService, Done, Issued, Page, ServiceAdd, ServiceInfo, ServiceList, ServiceRemove,
        ServiceRotate, TokenKind,
    },
    names::{Subject, TokenId},
    refusals,
};
use bursar_store::{Json, Pager};

use super::{api_keys::require_delegable, jwt_keys};
use crate::{
    identity::{self, establish::establish},
    records::{
        ACCESS_LIFE, ParentCredential, Service, Token,
        token::{live, revoke_held},
    },
    request::Request,
    state::Call,
};

handlers! {
    AuthService => steps(mint_with_keys);
    ServiceAdd => write(add);
    ServiceList => read(list);
    ServiceRotate => write(rotate);
    ServiceRemove => write(remove);
}

const DEFAULT_OVERLAP: Duration = Duration::from_hours(1);
const LONGEST_OVERLAP: Duration = Duration::from_hours(30 * 24);

impl Service {
    fn draft(&self, call: &Call, kind: TokenKind, minted_by: Option<TokenId>) -> Result<Token> {
        let parent = ParentCredential::Service {
            name: self.name.clone(),
            epoch: self.epoch.clone(),
            minted_by,
        };
        Ok(Token {
            namespace: Some(self.namespace.clone()),
            scopes: self.scopes.clone(),
            ..Token::draft(call, kind, &self.name, parent)?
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

fn add(call: &mut Call, ServiceAdd { name, scopes }: ServiceAdd) -> Result<Issued> {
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

fn list(call: &mut Call, params: ServiceList) -> Result<Page<ServiceInfo>> {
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

fn rotate(
    call: &mut Call,
    ServiceRotate { name, overlap_seconds }: ServiceRotate,
) -> Result<Issued> {
    call.note("service", &name);
    let found: Option<Service> =
        call.db.find("WHERE name = ? AND namespace = ?", &[&name, &call.namespace])?;
    let service = found.ok_or_else(|| no_such(call, &name))?;
    // The caller receives the new secret, and so gains all of the service's scopes.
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

fn remove(call: &mut Call, ServiceRemove { name }: ServiceRemove) -> Result<Done> {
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
        Err(refusals::unauthorized())
    }
}

/// Mints an access token, and logs the connection in with it.
pub fn mint(call: &mut Call, params: AuthService) -> Result<Issued> {
    call.accept_claims(params.claims);
    let secret = Token::presented(call, &params.secret)?;
    secret.require_kind(&[TokenKind::ServiceSecret])?;
    require_name(&secret, params.name.as_ref())?;
    let (principal, validity) = secret.resolve(call)?;
    (call.entry.actor, call.entry.namespace) = (principal.name, principal.home);
    validity?;
    super::remote::count_login(call, &secret.subject)?;
    let scopes = params.scopes.unwrap_or_else(|| secret.scopes.0.clone());
    if let Some(scope) = scopes.difference(&secret.scopes.0).next() {
        return Err(refusals::beyond_own(*scope));
    }
    secret.note_use(call)?;
    let ParentCredential::Service { name, .. } = &secret.basis.0 else {
        return Err(refusals::unauthorized());
    };
    let service = Service::look_up(&call.db, name)?.intact().ok_or_else(refusals::unauthorized)?;
    let access = service.draft(call, TokenKind::Access, Some(secret.id))?;
    let issued = Token { scopes: Json(scopes), expires_at: Some(call.now + ACCESS_LIFE), ..access }
        .issue_as(call, params.jwt)?;
    call.note("minted", &issued.info.id);
    establish(call, LoginProof::Token(issued.info.id.clone()), None)?;
    Ok(issued)
}

async fn mint_with_keys(request: &mut Request<'_>) -> Result<Issued> {
    jwt_keys::ensure_for(request, |params: AuthService| params.jwt.is_some()).await;
    request.write(mint).await
}
