//! API keys. Each has chosen scopes in one namespace, limited to those that its creator holds now.

use std::time::Duration;

use bursar_shared::{
    Code, Error, Result,
    api::{Issued, TokenCreate, TokenKind},
    limits, names, refusals,
    scope::{Scope, Scopes},
};
use bursar_store::Json;

use crate::{
    records::{Operator, ParentCredential, Token},
    state::Call,
};

handlers! {
    TokenCreate => write(create);
}

const DEFAULT_LIFE: Duration = Duration::from_hours(90 * 24);

fn create(call: &mut Call, params: TokenCreate) -> Result<Issued> {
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
    let maker = Operator::of_caller(call)?.map(|operator| (operator.name, operator.account));
    let key = Token {
        label: params.label.to_string(),
        namespace: Some(call.namespace.clone()),
        scopes: Json(params.scopes),
        expires_at: life.map(|life| call.now + life),
        ..Token::draft(call, TokenKind::ApiKey, call.actor(), ParentCredential::Maker(maker))?
    };
    call.note("token", &key.id);
    key.issue(&call.db)
}

/// Requires that the caller may give these scopes to a key or a service in the call's namespace.
pub fn require_delegable(call: &mut Call, scopes: &Scopes) -> Result<()> {
    call.note("scopes", names::join(scopes.iter().map(|scope| scope.as_str()), " "));
    if scopes.is_empty() {
        return Err(Code::InvalidParams
            .error("`scopes` is empty")
            .hint("`bursar whoami` lists those that you hold"));
    }
    for scope in scopes {
        let switched_off = *scope == Scope::SecretsReadMaterial && !call.tenant()?.read_material;
        if switched_off || !call.principal()?.holds(*scope, Some(&call.namespace)) {
            return Err(refusals::beyond_own(*scope));
        }
        if !scope.is_delegable() {
            return Err(Code::Forbidden.error(format!(
                "{scope} is for people, and cannot be given to a key or a service"
            )));
        }
    }
    Ok(())
}
