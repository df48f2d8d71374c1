//! The methods that take a whole token: revocation (RFC 7009) and introspection (RFC 7662).

use bursar_shared::{
    Code, Result,
    api::{ActiveToken, AuthRevoke, Done, Introspection, TokenIntrospect, TokenKind},
    scope::Scope,
    secret::SecretText,
};

use super::manage;
use crate::{records::Token, state::Call};

handlers! {
    AuthRevoke => write(revoke);
    TokenIntrospect => write(introspect);
}

/// Neither method treats an unknown token as an error. A planted key still raises its alarm.
fn known(call: &mut Call, text: &SecretText) -> Result<Option<Token>> {
    match Token::presented_for_any_audience(call, text) {
        Err(error) if error.code.is_refusal() => {
            call.entry.mergeable = call.extra_entries.is_empty();
            Ok(None)
        }
        found => found.map(Some),
    }
}

fn revoke(call: &mut Call, AuthRevoke { token }: AuthRevoke) -> Result<Done> {
    if call.services.issuers.claimed_by(&token).is_some() {
        return Err(Code::Forbidden
            .error("an outside issuer's JWT cannot be revoked here")
            .hint("it ends by itself; to stop its agent sooner, suspend that"));
    }
    match known(call, &token)? {
        Some(token) if token.attestation().is_some() => Err(Code::Forbidden
            .error("an attested token counts for nothing without its signature")
            .hint("end it with a signed auth.logout, or have an operator revoke it")),
        Some(token) => {
            call.entry.mergeable = token.revoked_at.is_some();
            call.entry.namespace.clone_from(&token.namespace);
            manage::end(call, token).map(|_| Done {})
        }
        None => Ok(Done {}),
    }
}

/// A token that the caller may not see, or that would need a signature, is reported as inactive.
fn introspect(
    call: &mut Call,
    TokenIntrospect { token }: TokenIntrospect,
) -> Result<Introspection> {
    const INACTIVE: Introspection = Introspection { active: false, token: None };
    call.entry.mergeable = true;
    let (visible, namespace) =
        (call.visible_namespaces(Scope::TokensRead, false)?, call.namespace.clone());
    let is_shown = |token: &Token| {
        visible.covers(token.namespace.as_ref())
            && token.attestation().is_none()
            && token.kind != TokenKind::ServiceSecret
    };
    let Some(token) = known(call, &token)?.filter(is_shown) else {
        call.entry.detail.remove("token");
        return Ok(INACTIVE);
    };
    let principal = match token.resolve(call) {
        Ok((principal, Ok(()))) => principal,
        Err(error) if !error.code.is_refusal() => return Err(error),
        _ => return Ok(INACTIVE),
    };
    let mut scopes = principal.scopes_in(Some(&namespace));
    if !call.tenant()?.read_material {
        scopes.remove(&Scope::SecretsReadMaterial);
    }
    let Token { id, kind, created_at, .. } = token;
    let (subject, subject_kind, expires_at) = (principal.name, principal.kind, principal.ends_at);
    let token =
        ActiveToken { id, kind, subject, subject_kind, namespace, scopes, created_at, expires_at };
    Ok(Introspection { active: true, token: Some(token) })
}
