//! What every way of approving has in common: the terms, the checks, and the change itself.

use std::{fmt::Write, time::Duration};

use bursar_model::Grant;
use bursar_shared::{
    Code, Error, Result,
    api::{GrantStatus, SubjectKind, Via},
    escape::visible,
    limits,
    names::{self, Note},
    time::brief,
};
use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};

use super::{approvers, command, rows::publish, via};
use crate::{policies, records::Secret, second_factor, state::Call};

/// The verb of a statement for `grant.create`.
pub const CREATE: &str = "Create";

pub struct Terms {
    pub life: Duration,
    pub once: bool,
    pub this_run: bool,
    pub reason: Option<Note>,
}

pub fn checked_ttl(seconds: Option<u64>, default: Duration, least: u64) -> Result<Duration> {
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

impl Terms {
    /// Applies the namespace's default and maximum time.
    pub fn new(call: &Call, ttl_seconds: Option<u64>, reason: Option<Note>) -> Result<Self> {
        let tenant = call.tenant()?;
        let (life, longest) =
            (checked_ttl(ttl_seconds, tenant.default_grant(), 1)?, tenant.longest_grant());
        if life > longest {
            let what = format!("in the namespace `{}`, this time", call.namespace);
            return Err(Error::too_large(&what, longest.as_secs() as usize, "seconds")
                .hint(format!("give at most {}", brief(longest))));
        }
        Ok(Self { life, once: false, this_run: false, reason })
    }
}

/// Refuses a path that the agent could not use now. Approved, it would go live unnoticed on the day
/// that its policy or mark is removed.
pub fn require_grantable(call: &Call, grant: &Grant) -> Result<()> {
    let (rules, mut blocked) = (policies::rules(call)?, Vec::new());
    for path in &grant.paths {
        let secret = Secret::find(&call.db, &call.namespace, path)?;
        if secret.as_ref().is_some_and(|secret| secret.honey) {
            return Err(
                Code::Conflict.error(format!("{path} is a decoy, and can never be granted"))
            );
        }
        if !rules.permit(&grant.agent, path)
            || (grant.via.is_none() && secret.is_some_and(|secret| secret.is_broker_only()))
        {
            blocked.push(path.clone());
        }
    }
    if blocked.is_empty() {
        return Ok(());
    }
    Err(Code::Conflict
        .error(format!(
            "a policy or a broker-only mark blocks {} for {}",
            names::some_of(&blocked),
            grant.agent
        ))
        .hint("nothing was changed; leave those paths out, or lift the block first")
        .with(|details| details.paths = blocked))
}

/// Checks the approver's second factor. An SSH key signs a statement of `verb`, the terms and the
/// grants. It holds a hash of each command line, because audit rows are not encrypted.
pub fn require_sign_off(
    call: &mut Call,
    verb: &str,
    grants: &[&Grant],
    terms: &Terms,
) -> Result<()> {
    second_factor::require_where_demanded(call)?;
    let limits = [(terms.once, ", for one use"), (terms.this_run, ", for this run")];
    let limits =
        names::join(limits.into_iter().filter(|(is_set, _)| *is_set).map(|(_, words)| words), "");
    let mut text = format!(
        "{verb} in the namespace {}, for {} ({} seconds){limits}:\n",
        call.namespace,
        brief(terms.life),
        terms.life.as_secs()
    );
    let mut asker = None;
    for grant in grants {
        let mut line = |label: &str, value: &str| _ = writeln!(text, "{label}: {}", visible(value));
        if asker.replace(grant.request_id()) != Some(grant.request_id()) {
            line("agent", &format!("{}, for the project {}", grant.agent, grant.project));
            grant.reason.iter().for_each(|reason| line("reason", reason.as_str()));
            if let Some(command) = command::read(call, grant) {
                line("command sha256", &HEXLOWER.encode(&Sha256::digest(command.text)));
            }
        }
        let usage = match &grant.via {
            Some(via @ Via::Host(_)) => format!("{via}, to {}", via::describe(call, via)?),
            Some(via) => format!("{via}, to {}, with", via::describe(call, via)?),
            None => "read".to_owned(),
        };
        // A grant that is being created gets a new id in each attempt.
        let label = if verb == CREATE { "new grant" } else { grant.id.as_str() };
        line(label, format!("{usage} {}", names::join(&grant.paths, " ")).trim_end());
    }
    second_factor::require_for(call, &text)
}

/// Approves a pending grant, or records the first of the two approvals that it needs.
pub fn approve(call: &mut Call, mut grant: Grant, terms: &Terms) -> Result<Grant> {
    approvers::drop_void_approval(call, &mut grant)?;
    // With two approvers, the stricter terms apply.
    let life = grant
        .approved_for
        .map_or(terms.life, |seconds| terms.life.min(Duration::from_secs(seconds)));
    grant.once |= terms.once || matches!(grant.via, Some(Via::Request(..)));
    grant.this_run = grant.this_run.or(terms.this_run.then_some(true));
    if grant.run() == Some("") {
        return Err(Code::Conflict
            .error(format!(
                "grant {} was not asked for by a process on this machine, so it has no run",
                grant.id
            ))
            .hint("approve it for a time"));
    }
    call.note("ttl_seconds", terms.life.as_secs());
    [("once", grant.once), ("this_run", grant.run().is_some())]
        .into_iter()
        .filter(|(_, is_set)| *is_set)
        .for_each(|(term, _)| call.note(term, true));
    call.entry.reason.clone_from(&terms.reason);

    let (actor, first) = (call.actor(), grant.decided_by.0.first().cloned());
    let needs_two = approvers::needs_two(call, &grant)?;
    if needs_two {
        approvers::require_another_person(call, &grant, first.as_deref())?;
    }
    approvers::watch_for_self_approval(call, &mut grant)?;
    if needs_two && first.is_none() {
        call.note("approval", "first of two");
        (grant.decided_by.0, grant.approved_for) = (vec![actor], Some(life.as_secs()));
        grant.first_approver_epoch = approvers::own_epoch(call)?;
    } else {
        // A grant with two approvers also covers a path that is later marked as needing two, so both
        // are recorded only if they are people.
        let is_person = call.principal()?.kind == SubjectKind::Operator;
        let first = first.filter(|first| is_person && *first != actor);
        grant.decided_by.0 = first.into_iter().chain([actor]).collect();
        (grant.status, grant.expires_at) = (GrantStatus::Approved, call.now + life);
        (grant.decided_at, grant.approved_at) = (Some(call.now), Some(call.now));
        grant.decision_reason = terms.reason.as_ref().map(Note::to_string);
    }
    publish(call, &grant).map(|()| grant)
}
