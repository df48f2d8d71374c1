//! Every use of a secret by an agent comes through [`authorize`].

use std::sync::Arc;

use bursar_model::{
    Cover, Grant,
    cover::{cover, cover_of_host},
};
use bursar_shared::{
    Code, Result,
    api::Via,
    credentials,
    names::{self, Note},
    refusals,
};

use super::{
    ask::{Wanted, ask, join, pending, refused},
    candidates,
    request::GrantRequest,
};
use crate::{policies, records::Secret, state::Call};

/// Returns the live grants that cover the request, or an error that says why they do not. If
/// `may_ask` is set, it first creates a pending grant for the paths that nobody has asked for.
pub fn authorize(call: &mut Call, request: &GrantRequest) -> Result<Vec<Arc<Grant>>> {
    let counts = |grant: &Grant| request.under.as_ref().is_none_or(|id| id == grant.first_id());
    match assess(call, request, &counts)? {
        Cover::Granted(used) => {
            call.note("grant", names::join(used.iter().map(|grant| &grant.id), " "));
            Ok(used)
        }
        Cover::RecentlyDenied(grant) => Err(refused(call, &grant)),
        Cover::Pending(grant) if request.may_ask => {
            join(call, &grant, None)?;
            Err(pending(call, &[grant]))
        }
        Cover::Pending(grant) if request.via.is_some() => Err(pending(call, &[grant])),
        Cover::NotRequested { paths, granted } if request.may_ask => {
            let wanted = Wanted { via: request.via.clone(), paths, granted, renews: None };
            let asked = ask(call, request, vec![wanted], None)?;
            Err(pending(call, &asked))
        }
        _ => Err(Code::AccessDenied
            .error("no live grant covers these paths")
            .hint("ask for them again")),
    }
}

/// Applies the policies, and finds how far the request is covered by the live grants that `counts`
/// accepts. It changes nothing.
pub fn assess(
    call: &mut Call,
    request: &GrantRequest,
    counts: &dyn Fn(&Grant) -> bool,
) -> Result<Cover> {
    call.note("project", &request.project);
    let masked = |reason: &Note| credentials::mask(reason.as_str(), |_| false).parse().ok();
    call.entry.reason = request.reason.as_ref().and_then(masked);
    if let Some(host @ Via::Host(_)) = &request.via {
        require_within_token(call, request)?;
        return Ok(cover_of_host(candidates::for_host(call, request, host, counts)?, call.now));
    }
    if request.paths.is_empty() {
        return Err(Code::InvalidParams.error("`paths` is empty").hint("name at least one secret"));
    }
    let is_confined = require_within_token(call, request)?;
    policies::require(call, &request.agent, &request.paths)?;
    let cover = cover(&candidates::for_request(call, request, counts)?, &request.paths, call.now);
    if matches!(cover, Cover::Granted(_)) {
        return Ok(cover);
    }
    // Do not ask an operator to approve reading a broker-only secret. If such a read is already
    // granted, it is refused when the value is released.
    for path in request.paths.iter().filter(|_| request.via.is_none()) {
        let secret = Secret::look_up(&call.db, &call.namespace, path)?.intact();
        secret.iter().try_for_each(Secret::require_readable)?;
    }
    // A project token carries only what was already granted, and cannot ask an operator for more.
    if is_confined {
        Err(refusals::revoked("a path of this token is no longer granted"))
    } else {
        Ok(cover)
    }
}

/// Returns whether the caller uses a project token, and refuses a request beyond its limits.
fn require_within_token(call: &Call, request: &GrantRequest) -> Result<bool> {
    let Some(token) = &call.principal()?.project_limits else { return Ok(false) };
    if request.via.is_some() {
        return Err(Code::Forbidden
            .error("a project token stands for read grants alone")
            .hint("use the agent's key for a route, a task or SSH"));
    }
    if token.project == request.project && request.paths.is_subset(&token.paths) {
        return Ok(true);
    }
    Err(Code::Forbidden
        .error(format!(
            "this token is for {} in the project {}",
            names::some_of(&token.paths),
            token.project
        ))
        .hint("mint another with the agent's key: `bursar project discover`"))
}
