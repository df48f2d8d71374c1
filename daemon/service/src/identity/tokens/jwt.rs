//! Access and project tokens as JWTs. A JWT has the same row as an opaque token, found by its
//! `jti`, so both are revoked in the same ways.

use std::time::Duration;

use bursar_keys::{JwtPayload, JwtRejection};
use bursar_model::{Principal, Tenant};
use bursar_shared::{
    Code, Result,
    api::{Issued, JwtOptions},
    names::{self, Namespace, TokenId},
    refusals::{self, unauthorized},
    scope::{Scope, Scopes},
    secret::SecretText,
    time::Time,
};

use super::jwt_keys::{JwtKey, vault_issuer};
use crate::{
    oidc,
    records::{Token, token::hash},
    state::Call,
};

impl Token {
    /// Issues a JWT where one is asked for, and otherwise an opaque token.
    pub fn issue_as(mut self, call: &mut Call, jwt: Option<JwtOptions>) -> Result<Issued> {
        let Some(JwtOptions { algorithm, audience, ttl_seconds }) = jwt else {
            return self.issue(&call.db);
        };
        let end = self.expires_at.ok_or_else(|| Code::Internal.error("a JWT must expire"))?;
        let asked = ttl_seconds.map(|ttl| call.now + Duration::from_secs(ttl.get().into()));
        // `exp` is in whole seconds, and the row must agree with it.
        let end = Time::from_seconds(asked.map_or(end, |asked| asked.min(end)).seconds());

        // As with an opaque token, validity is checked on each use and not here.
        let (principal, _) = self.resolve(call)?;
        let (namespace, scopes) = authority(call, &principal)?;
        let urn = vault_issuer(call)?;
        let aud = audience.map_or_else(|| urn.clone(), |audience| audience.to_string());
        let wants_url = call
            .services
            .config()
            .gateway
            .as_ref()
            .is_some_and(|gateway| gateway.jwt_issuer == bursar_config::JwtIssuer::Url);
        let iss = if wants_url && call.is_remote() && aud != urn {
            call.services.gateway.require_url()?
        } else {
            urn
        };
        let payload = JwtPayload {
            aud,
            iss,
            sub: principal.name,
            iat: call.now.seconds(),
            exp: end.seconds(),
            jti: self.id.clone(),
            scope: names::join(scopes.iter().map(|scope| scope.as_str()), " "),
            namespace,
            kind: principal.kind,
            project: principal.project_limits.map(|project_limits| project_limits.project),
            roles: principal.memberships,
        };
        let key = JwtKey::current(&call.db, algorithm)?;
        call.note("kid", &key.kid);
        call.note("audience", &payload.aud);
        let token = key.sign(&call.db, &payload)?;
        (self.hash, self.expires_at) = (hash(&token), Some(end));
        call.db.save(&self)?;
        Ok(Issued { token, info: self.info() })
    }
}

/// Returns the one namespace that a login is confined to and its scopes there. For any other login,
/// it returns the vault-wide scopes.
fn authority(call: &Call, principal: &Principal) -> Result<(Option<Namespace>, Scopes)> {
    let namespace = match principal.memberships.as_slice() {
        [only] => only.namespace.clone(),
        _ => principal.home.clone(),
    };
    let tenant = namespace.as_ref().map(|name| Tenant::look_up(&call.db, name)).transpose()?;
    let mut scopes = principal.scopes_in(namespace.as_ref());
    if !tenant.and_then(|tenant| tenant.intact()).is_some_and(|tenant| tenant.read_material) {
        scopes.remove(&Scope::SecretsReadMaterial);
    }
    Ok((namespace, scopes))
}

/// An opaque token has no dot.
pub fn looks_like_jwt(text: &SecretText) -> bool {
    text.expose().contains('.')
}

pub fn claimed_id(text: &SecretText) -> Option<TokenId> {
    jsonwebtoken::dangerous::insecure_decode_claims::<JwtPayload>(text.expose())
        .ok()
        .map(|payload| payload.jti)
}

/// Returns the JWT's token id, if this vault signed it, is its audience, and it has not expired.
pub fn verified_id(call: &mut Call, text: &SecretText) -> Result<TokenId> {
    let issuer = vault_issuer(call)?;
    let checked = match bursar_keys::jwt::kid_of(text) {
        Ok(kid) => JwtKey::named(&call.db, &kid)?
            .ok_or(JwtRejection::UnknownKey)
            .and_then(|key| bursar_keys::jwt::verify(text, &key.public.0, &issuer, call.now)),
        Err(rejection) => Err(rejection),
    };
    checked.map_err(|rejection| {
        call.note("jwt", rejection.as_str());
        if let Some(claimed) = oidc::claimed_issuer(text).filter(|claimed| *claimed != issuer) {
            call.note("why", format!("no [[oidc]] table takes JWTs of the issuer {claimed:.200}"));
        }
        // The error gives a reason only if the JWT's signature is valid.
        match rejection {
            JwtRejection::Expired(end) => refusals::expired(end),
            JwtRejection::Audience => Code::Unauthorized
                .error("this JWT was made for another audience")
                .hint("for use with this vault, mint one that names no audience"),
            _ => unauthorized(),
        }
    })
}
