//! API keys: one namespace, chosen scopes, and never more than their maker holds at the moment.

use std::time::Duration;

use bursar_shared::{
    Code, Error, Result,
    api::{Issued, SubjectKind, TokenCreate, TokenKind},
    limits,
    names::{self, Subject},
    scope::{Scope, Scopes},
};

use super::{Basis, Token, revoked};
use crate::{
    engine::Call,
    identity::{Principal, Resolved, operators::Operator},
    store::Json,
};

const DEFAULT_LIFE: Duration = Duration::from_hours(90 * 24);

pub fn create(call: &mut Call, params: TokenCreate) -> Result<Issued> {
    require_delegable(call, &params.scopes)?;
    let most = limits::GRANT_MAX.as_secs();
    let life = match (params.ttl_seconds, params.no_expiry) {
        (None, true) => None,
        (None, false) => Some(DEFAULT_LIFE),
        (Some(0), _) | (Some(_), true) => {
            return Err(Code::InvalidParams
                .error("give either a `ttl_seconds` of at least 1, or `no_expiry`"));
        }
        (Some(seconds), _) if seconds > most => {
            return Err(Error::too_large("`ttl_seconds`", most as usize, "seconds (ten years)"));
        }
        (Some(seconds), _) => Some(Duration::from_secs(seconds)),
    };
    let maker = Operator::behind(call)?.map(|operator| (operator.name, operator.account));
    let key = Token {
        label: params.label.to_string(),
        namespace: Some(call.namespace.clone()),
        scopes: Json(params.scopes),
        expires_at: life.map(|life| call.now + life),
        ..Token::draft(call, TokenKind::ApiKey, call.actor(), Basis::Maker(maker))?
    };
    call.note("token", &key.id);
    key.issue(&call.db)
}

/// Whether the caller may put these scopes into a key or a service of the call's namespace.
pub(super) fn require_delegable(call: &mut Call, scopes: &Scopes) -> Result<()> {
    call.note("scopes", names::join(scopes.iter().map(|scope| scope.as_str()), " "));
    if scopes.is_empty() {
        return Err(Code::InvalidParams
            .error("`scopes` is empty")
            .hint("`bursar whoami` lists those that you hold"));
    }
    for scope in scopes {
        let switched_off = *scope == Scope::SecretsReadMaterial && !call.tenant()?.read_material;
        if switched_off || !call.principal()?.holds(*scope, Some(&call.namespace)) {
            return Err(crate::identity::beyond_own(*scope));
        }
        if !scope.is_delegable() {
            return Err(Code::Forbidden.error(format!(
                "{scope} is for people, and cannot be given to a key or a service"
            )));
        }
    }
    Ok(())
}

pub(super) fn resolve(
    call: &Call,
    key: &Token,
    maker: Option<&(Subject, String)>,
) -> Result<Resolved> {
    let mut scopes = key.scopes.0.clone();
    let mut standing = Ok(());
    if let Some((name, account)) = maker {
        match Operator::look_up(&call.db, name)?
            .intact()
            .filter(|maker| maker.account == *account && !maker.disabled)
        {
            Some(maker) => {
                let maker = Principal::operator(maker);
                scopes.retain(|scope| maker.holds(*scope, key.namespace.as_ref()));
            }
            None => standing = Err(revoked("the account that made this key is disabled or gone")),
        }
    }
    Ok((
        Principal::bound(
            format!("key:{}", key.id),
            SubjectKind::ApiKey,
            key.namespace.clone(),
            scopes,
        ),
        standing,
    ))
}
