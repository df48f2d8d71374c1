//! An operator's side of a grant: approve, deny, revoke.

use std::{collections::BTreeSet, time::Duration};

use bursar_model::Grant;
use bursar_shared::{
    Code, Error, Result,
    api::{GrantApprove, GrantDeny, GrantInfo, GrantRevoke, GrantStatus, SubjectKind},
    limits,
    names::{self, GrantId, Note, SecretPath},
};

use super::rows::{self, publish};
use crate::{
    policies,
    records::{Secret, token},
    state::Call,
};

handlers! {
    GrantApprove => write(approve);
    GrantDeny => write(deny);
    GrantRevoke => write(revoke);
}

fn approve(call: &mut Call, params: GrantApprove) -> Result<GrantInfo> {
    let mut grant = rows::named(call, &params.id)?;
    require_status(call, &grant, GrantStatus::Pending)?;
    grant.paths = chosen_paths(call, &grant, params.paths)?;
    for path in &grant.paths {
        if Secret::find(&call.db, &call.namespace, path)?.is_some_and(|secret| secret.honey) {
            return Err(
                Code::Conflict.error(format!("{path} is a decoy, and can never be granted"))
            );
        }
    }
    let life = checked_ttl(params.ttl_seconds, limits::GRANT_DEFAULT, 1)?;
    call.note("ttl_seconds", life.as_secs());
    // With two approvers, the stricter terms apply.
    let life = grant.approved_for.map_or(life, |seconds| life.min(Duration::from_secs(seconds)));
    grant.once |= params.once;
    if grant.once {
        call.note("once", true);
    }
    let (actor, rules) = (call.actor(), policies::rules(call)?);
    let first = grant.decided_by.0.first().cloned();
    if grant.paths.iter().any(|path| rules.needs_two_approvers(path)) {
        require_another_person(call, &grant, first.as_deref())?;
        if first.is_none() {
            call.note("approval", "first of two");
            (grant.decided_by.0, grant.approved_for, call.entry.reason) =
                (vec![actor], Some(life.as_secs()), params.reason);
            publish(call, &grant)?;
            return Ok(grant.info(call.now));
        }
    }
    // A grant with two approvers also covers a path that is later marked as needing two, so both
    // are recorded only if they are people.
    let is_person = call.principal()?.kind == SubjectKind::Operator;
    let first = first.filter(|first| is_person && *first != actor);
    grant.decided_by.0 = first.into_iter().chain([actor]).collect();
    record_decision(call, grant, GrantStatus::Approved, life, params.reason)
}

/// An API key or a service does not count, because its creator could then be both approvers.
fn require_another_person(call: &Call, grant: &Grant, first: Option<&str>) -> Result<()> {
    let principal = call.principal()?;
    if principal.kind != SubjectKind::Operator {
        return Err(Code::Forbidden
            .error(format!("grant {} needs two approvers, and each must be a person", grant.id)));
    }
    if first == Some(&principal.name) {
        return Err(Code::Conflict
            .error(format!("you have already approved grant {}", grant.id))
            .hint("it needs a second, different approver"));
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
    record_decision(call, grant, GrantStatus::Denied, pause, params.reason)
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
        grant.status != GrantStatus::Revoked && call.services.runs.grants().contains(&grant.id);
    if !grant.is_live(call.now) && !grant.is_pending(call.now) && !still_runs {
        return Ok(grant.info(call.now));
    }
    let revoked = chosen_paths(call, &grant, params.paths)?;
    if revoked == grant.paths {
        let pause = checked_ttl(params.ttl_seconds, Duration::ZERO, 0)?;
        return record_decision(call, grant, GrantStatus::Revoked, pause, params.reason);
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

fn record_decision(
    call: &mut Call,
    mut grant: Grant,
    status: GrantStatus,
    lasting: Duration,
    reason: Option<Note>,
) -> Result<GrantInfo> {
    (grant.status, grant.decided_at, grant.expires_at) =
        (status, Some(call.now), call.now + lasting);
    if status != GrantStatus::Approved {
        grant.decided_by.0 = vec![call.actor()];
    }
    if status == GrantStatus::Revoked {
        token::revoke_held(call, &grant.agent, |token| token.depends_on_grant(&grant.id))?;
    }
    grant.decision_reason = reason.as_ref().map(Note::to_string);
    call.entry.reason = reason;
    publish(call, &grant)?;
    Ok(grant.info(call.now))
}

fn require_status(call: &Call, grant: &Grant, wanted: GrantStatus) -> Result<()> {
    let status = grant.status_at(call.now);
    if status == wanted {
        return Ok(());
    }
    let by = Some(names::join(&grant.decided_by.0, " and "))
        .filter(|by| !by.is_empty() && status != GrantStatus::Expired);
    Err(Code::Conflict
        .error(format!(
            "grant {} is already {status}{}",
            grant.id,
            by.map(|by| format!(" by {by}")).unwrap_or_default()
        ))
        .hint(if status == GrantStatus::Approved {
            "nothing was changed; it can be revoked"
        } else {
            "nothing was changed"
        }))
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
    if paths.is_empty() {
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

fn checked_ttl(seconds: Option<u64>, default: Duration, least: u64) -> Result<Duration> {
    let most = limits::GRANT_MAX.as_secs();
    match seconds {
        Some(seconds) if seconds < least => {
            Err(Code::InvalidParams.error(format!("`ttl_seconds` must be at least {least}")))
        }
        Some(seconds) if seconds > most => {
            Err(Error::too_large("`ttl_seconds`", most as usize, "seconds (ten years)"))
        }
        _ => Ok(seconds.map_or(default, Duration::from_secs)),
    }
}
