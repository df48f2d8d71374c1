//! Listing and revoking tokens of every kind.

use bursar_model::VisibleNamespaces;
use bursar_shared::{
    Code, Result,
    api::{Page, TokenInfo, TokenList, TokenRevoke},
    scope::Scope,
};
use bursar_store::Pager;

use crate::{
    records::{ParentCredential, Session, Token, token},
    state::Call,
};

handlers! {
    TokenList => read(list);
    TokenRevoke => write(revoke);
}

/// Operators' own tokens belong to no namespace, so only a vault-wide reader sees them. Those of a person
/// who signs on are also seen in the namespaces where that person has a role.
fn is_visible(call: &Call, visible: &VisibleNamespaces, token: &Token) -> bool {
    let session = || Session::find(&call.db, token.session()?).ok();
    visible.covers(token.namespace.as_ref())
        || session().is_some_and(|session| session.is_managed_in(&call.namespace))
}

fn list(call: &mut Call, params: TokenList) -> Result<Page<TokenInfo>> {
    let (mut pager, visible) =
        (Pager::new(&params)?, call.visible_namespaces(Scope::TokensRead, false)?);
    call.db.each(
        "WHERE serial < ?1 AND (instr(?2, ' ' || coalesce(namespace, '') || ' ') OR subject GLOB \
         'sso:*')
         AND iif(?3 IS NULL, kind NOT IN ('access', 'refresh'), kind = ?3) ORDER BY serial DESC",
        &[&pager.cursor_or(i64::MAX)?, &visible.sql_list(), &params.kind],
        |token: Token| {
            if token.subject.starts_with("sso:") && !is_visible(call, &visible, &token) {
                return Ok(std::ops::ControlFlow::Continue(()));
            }
            let stopped_because = stopped_because(call, &token);
            pager.offer(token.serial, TokenInfo { stopped_because, ..token.info() })
        },
    )?;
    Ok(pager.finish())
}

/// Returns the reason if the token's parent credential has ended. A refusal that depends on the
/// caller, such as a uid pin, does not count.
fn stopped_because(call: &Call, token: &Token) -> Option<String> {
    token.validity(call.now).ok()?;
    let refusal = token.resolve(call).ok()?.1.err()?;
    (refusal.code == Code::TokenRevoked).then(|| refusal.message.clone())
}

fn revoke(call: &mut Call, TokenRevoke { id }: TokenRevoke) -> Result<TokenInfo> {
    call.note("token", &id);
    let visible = call.visible_namespaces(Scope::TokensWrite, false)?;
    let token = call
        .db
        .find::<Token>("WHERE id = ?", &[&id])?
        .filter(|token| is_visible(call, &visible, token));
    let token = token.ok_or_else(|| {
        Code::NotFound
            .error(format!("there is no token {id} in the namespace `{}`", call.namespace))
            .hint("`bursar token list` shows their ids")
    })?;
    if visible.covers(token.namespace.as_ref()) {
        call.entry.namespace.clone_from(&token.namespace);
    }
    end(call, token)
}

/// Revoking an operator's token also ends its session. Revoking a service's secret also revokes the
/// tokens that it minted.
pub fn end(call: &mut Call, token: Token) -> Result<TokenInfo> {
    call.note("subject", &token.subject);
    if let ParentCredential::Session(session) = &token.basis.0 {
        Session::find(&call.db, session)?.end(call)?;
    }
    if let ParentCredential::Service { name, minted_by: None, .. } = &token.basis.0 {
        token::revoke_held(
            call,
            name,
            |minted| matches!(&minted.basis.0, ParentCredential::Service { minted_by: Some(secret), .. } if *secret == token.id),
        )?;
    }
    Ok(token.revoke(call)?.info())
}
