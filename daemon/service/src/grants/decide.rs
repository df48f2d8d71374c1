//! The methods that approve, deny or revoke one grant.

use std::{collections::BTreeSet, time::Duration};

use bursar_model::Grant;
use bursar_shared::{
    Code, Error, Result,
    api::{GrantApprove, GrantDeny, GrantInfo, GrantRevoke, GrantStatus},
    limits,
    names::{self, GrantId, Note, SecretPath},
};

use super::{
    approval::{self, Terms, checked_ttl},
    rows::{self, publish, require_status},
};
use crate::{records::token, state::Call};

handlers! {
    GrantApprove => write(approve);
    GrantDeny => write(deny);
    GrantRevoke => write(revoke);
}

fn approve(call: &mut Call, params: GrantApprove) -> Result<GrantInfo> {
    let mut grant = rows::named(call, &params.id)?;
    require_status(call, &grant, GrantStatus::Pending)?;
    narrow(call, &mut grant, params.paths)?;
    approval::require_grantable(call, &grant)?;
    let terms = Terms { once: params.once, ..Terms::new(call, params.ttl_seconds, params.reason)? };
    approval::require_sign_off(call, "Approve", &[&grant], &terms)?;
    Ok(approval::approve(call, grant, &terms)?.info(call.now))
}

/// Keeps only the paths that the operator chose, and remembers the others as left out.
pub fn narrow(call: &mut Call, grant: &mut Grant, paths: Option<Vec<SecretPath>>) -> Result<()> {
    let chosen = chosen_paths(call, grant, paths)?;
    for path in grant.paths.extract_if(.., |path| !chosen.contains(path)) {
        grant.left_out.get_or_insert_default().insert(path);
    }
    Ok(())
}

fn deny(call: &mut Call, params: GrantDeny) -> Result<GrantInfo> {
    let grant = rows::named(call, &params.id)?;
    require_status(call, &grant, GrantStatus::Pending)?;
    if chosen_paths(call, &grant, params.paths)? != grant.paths {
        return Err(Code::InvalidParams
            .error("a denial is for all of a grant's paths")
            .hint("to allow some, approve the grant with only those paths"));
    }
    let pause = checked_ttl(params.ttl_seconds, limits::GRANT_DENIED_PAUSE, 0)?;
    record_refusal(call, grant, GrantStatus::Denied, pause, params.reason)
}

/// Revoking what has already ended succeeds, so that it is safe to repeat.
fn revoke(call: &mut Call, params: GrantRevoke) -> Result<GrantInfo> {
    let mut grant = match rows::named(call, &params.id) {
        Err(error) if error.code == Code::Tampered => {
            return Err(delete_damaged(call, &params.id, error));
        }
        found => found?,
    };
    let still_runs =
        grant.status != GrantStatus::Revoked && call.services.tasks.grants().contains(&grant.id);
    if !grant.is_live(call.now) && !grant.is_pending(call.now) && !still_runs {
        return Ok(grant.info(call.now));
    }
    let revoked = chosen_paths(call, &grant, params.paths)?;
    if revoked == grant.paths {
        let pause = checked_ttl(params.ttl_seconds, Duration::ZERO, 0)?;
        return record_refusal(call, grant, GrantStatus::Revoked, pause, params.reason);
    }
    if params.ttl_seconds.is_some() {
        return Err(
            Code::InvalidParams.error("`ttl_seconds` applies only when the whole grant is revoked")
        );
    }
    call.entry.reason = params.reason;
    grant.paths.retain(|path| !revoked.contains(path));
    publish(call, &grant)?;
    Ok(grant.info(call.now))
}

/// Deletes a damaged grant. The call still fails, because there is no grant to return.
fn delete_damaged(call: &mut Call, id: &GrantId, error: Error) -> Error {
    call.keep_changes();
    let deleted = call.db.delete::<Grant>("WHERE id = ? AND namespace = ?", &[id, &call.namespace]);
    deleted.map_or_else(
        |failure| failure,
        |_| error.hint("it has now been deleted; the agent can ask again"),
    )
}

pub fn record_refusal(
    call: &mut Call,
    mut grant: Grant,
    status: GrantStatus,
    lasting: Duration,
    reason: Option<Note>,
) -> Result<GrantInfo> {
    (grant.status, grant.decided_at, grant.expires_at) =
        (status, Some(call.now), call.now + lasting);
    grant.decided_by.0 = vec![call.actor()];
    if status == GrantStatus::Revoked {
        token::revoke_held(call, &grant.agent, |token| token.depends_on_grant(&grant.id))?;
    }
    grant.decision_reason = reason.as_ref().map(Note::to_string);
    call.entry.reason = reason;
    publish(call, &grant)?;
    Ok(grant.info(call.now))
}

/// Returns the paths that the operator chose, by default all, and puts them in the audit row.
fn chosen_paths(
    call: &mut Call,
    grant: &Grant,
    paths: Option<Vec<SecretPath>>,
) -> Result<BTreeSet<SecretPath>> {
    let paths: BTreeSet<_> =
        paths.map_or_else(|| grant.paths.clone(), |paths| paths.into_iter().collect());
    call.entry.paths = paths.iter().cloned().collect();
    // A grant for a host has no path.
    if paths.is_empty() && !grant.paths.is_empty() {
        return Err(Code::InvalidParams
            .error("`paths` is empty")
            .hint("leave it out to mean all of them"));
    }
    if !paths.is_subset(&grant.paths) {
        let extra = names::some_of(paths.difference(&grant.paths));
        return Err(Code::InvalidParams.error(format!("grant {} does not name {extra}", grant.id)));
    }
    Ok(paths)
}
