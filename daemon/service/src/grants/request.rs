//! An agent's side of a grant: every use of a secret comes through [`authorize`].

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use bursar_keys::random;
use bursar_model::{Cover, Grant, cover::cover};
use bursar_shared::{
    Code, Error, Result,
    api::{GrantStatus, GrantUse, Via},
    limits,
    names::{self, Note, Project, SecretPath, Subject},
    refusals,
    time::{self, Time},
};
use bursar_store::Json;

use super::{notice::notify_of_request, rows::publish};
use crate::{policies, records::Secret, state::Call};

/// The precision of a grant's last-use time, so that a busy grant is not rewritten on every fetch.
const LAST_USE_PRECISION: Duration = Duration::from_mins(1);

pub struct GrantRequest {
    pub agent: Subject,
    pub project: Project,
    /// The route, task or SSH key that uses the secrets, or `None` to read their values.
    pub via: Option<Via>,
    pub paths: BTreeSet<SecretPath>,
    pub reason: Option<Note>,
    /// Whether to ask an operator for the paths that are not granted.
    pub may_ask: bool,
}

/// Returns the live grants that cover the request, or an error that says why they do not. If
/// `may_ask` is set, it first creates a pending grant for the paths that nobody has asked for.
pub fn authorize(call: &mut Call, request: &GrantRequest) -> Result<Vec<Arc<Grant>>> {
    call.note("project", &request.project);
    call.entry.reason.clone_from(&request.reason);
    if request.paths.is_empty() {
        return Err(Code::InvalidParams.error("`paths` is empty").hint("name at least one secret"));
    }
    let is_confined = require_within_token(call, request)?;
    policies::require(call, &request.agent, &request.paths)?;

    // Round to the minute so that the query hits the cache. `cover` checks the exact time.
    let since = Time::from_seconds(call.now.seconds() / 60 * 60 - 60);
    let grants = call.db.cached_all::<Grant>(
        "WHERE agent = ? AND project = ? AND expires_at > ? AND namespace = ? AND via IS ?",
        &[&request.agent, &request.project, &since, &call.namespace, &request.via],
    )?;
    let rules = policies::rules(call)?;
    let usable = match request.paths.iter().any(|path| rules.needs_two_approvers(path)) {
        true => grants.iter().map(|grant| Grant::clone(grant).usable(&rules).into()).collect(),
        false => grants.clone(),
    };
    let cover = cover(&usable, &request.paths, call.now);
    // Do not ask an operator to approve reading a broker-only secret. If such a read is already
    // granted, it is refused when the value is released.
    if request.via.is_none() && !matches!(cover, Cover::Granted(_)) {
        for path in &request.paths {
            let secret = Secret::look_up(&call.db, &call.namespace, path)?.intact();
            secret.iter().try_for_each(Secret::require_readable)?;
        }
    }
    match cover {
        Cover::Granted(used) => {
            call.note("grant", names::join(used.iter().map(|grant| &grant.id), " "));
            Ok(grants
                .into_iter()
                .filter(|whole| used.iter().any(|grant| grant.id == whole.id))
                .collect())
        }
        // A project token carries only what was already granted, and cannot ask an operator for
        // more.
        _ if is_confined => Err(refusals::revoked("a path of this token is no longer granted")),
        Cover::RecentlyDenied(grant) => Err(barred(call, grant)),
        Cover::Pending(grant) if request.may_ask || request.via.is_some() => {
            Err(pending(call, grant))
        }
        Cover::NotRequested { paths, granted } if request.may_ask => {
            let grant = ask(call, request, paths, granted)?;
            call.keep_changes();
            Err(pending(call, &grant))
        }
        _ => Err(Code::AccessDenied
            .error("no live grant covers these paths")
            .hint("ask for them again")),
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

/// Records that the grants were used, which ends those that were for one use.
pub fn record_use(call: &mut Call, used: Vec<Arc<Grant>>) -> Result<()> {
    for grant in used {
        let noted = grant
            .last_used_at
            .is_some_and(|last| (last..last + LAST_USE_PRECISION).contains(&call.now));
        let used = || Grant { last_used_at: Some(call.now), ..Grant::clone(&grant) };
        if grant.once {
            let ended = used().ended(GrantStatus::Expired, Some("used once".into()), call.now);
            publish(call, &ended)?;
        } else if !noted {
            call.db.save(&used())?;
        }
    }
    Ok(())
}

fn ask(
    call: &mut Call,
    request: &GrantRequest,
    paths: BTreeSet<SecretPath>,
    granted: BTreeSet<SecretPath>,
) -> Result<Grant> {
    let sql =
        "SELECT count(*) FROM grants WHERE agent = ? AND +status = 'pending' AND expires_at > ?";
    let (waiting,): (usize,) = call.db.row(sql, &[&request.agent, &call.now])?.unwrap_or_default();
    if waiting >= limits::PENDING_GRANTS_PER_AGENT {
        let limit = limits::PENDING_GRANTS_PER_AGENT;
        return Err(Code::RateLimited
            .error(format!("{} is at the limit of {limit} pending grants", request.agent))
            .hint("wait for an operator to answer some, and ask for paths together rather than one at a time")
            .with(|details| details.limit = Some(limit)));
    }
    let grant = Grant {
        id: random::id("g-")?,
        agent: request.agent.clone(),
        serial: call.db.next_serial("grants")?,
        namespace: call.namespace.clone(),
        project: request.project.clone(),
        usage: if request.via.is_some() { GrantUse::Broker } else { GrantUse::Read },
        via: request.via.clone(),
        status: GrantStatus::Pending,
        paths,
        already_granted: granted,
        once: false,
        reason: request.reason.clone(),
        caller: call.origin.context.observed.clone(),
        claims: call.origin.context.claimed.clone(),
        created_at: call.now,
        expires_at: call.now + limits::GRANT_UNANSWERED,
        decided_at: None,
        decided_by: Json::default(),
        approved_for: None,
        decision_reason: None,
        last_used_at: None,
    };
    publish(call, &grant)?;
    notify_of_request(call, &grant)?;
    Ok(grant)
}

fn with_grant_details(error: Error, call: &mut Call, grant: &Grant) -> Error {
    call.note("grant", &grant.id);
    error.with(|details| {
        details.grant_id = Some(grant.id.clone());
        details.namespace = Some(grant.namespace.clone());
        details.paths = grant.paths.iter().cloned().collect();
    })
}

fn pending(call: &mut Call, grant: &Grant) -> Error {
    let (id, namespace) = (&grant.id, &grant.namespace);
    let option = if *namespace == Default::default() {
        String::new()
    } else {
        format!(" --namespace {namespace}")
    };
    let error = Code::PendingApproval
        .error(format!("grant {id} for {} is waiting for an operator", names::some_of(&grant.paths)))
        .hint(format!("once one approves it, in the console or with `bursar grant approve {id}{option}`, ask again"));
    with_grant_details(error, call, grant)
}

fn barred(call: &mut Call, grant: &Grant) -> Error {
    let wait = grant.expires_at.since(call.now);
    let reason =
        grant.decision_reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
    let error = Code::AccessDenied
        .error(format!("an operator {} grant {}{reason}", grant.status, grant.id))
        .hint(format!(
            "go on without {}; it cannot be asked for again for {}",
            names::some_of(&grant.paths),
            time::brief(wait)
        ))
        .retry_after(wait)
        .with(|details| details.reason.clone_from(&grant.decision_reason));
    with_grant_details(error, call, grant)
}
