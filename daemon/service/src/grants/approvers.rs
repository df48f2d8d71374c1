//! Who counts as an approver: the rule of two approvers, and the alarm for approving oneself.

use bursar_model::Grant;
use bursar_shared::{
    Code, Result,
    api::{AlarmKind, Caller, SubjectKind},
    scope::Scope,
};

use crate::{
    alarms::{self, AlarmTrigger},
    policies,
    records::Operator,
    state::Call,
};

pub fn needs_two(call: &Call, grant: &Grant) -> Result<bool> {
    let rules = policies::rules(call)?;
    Ok(grant.paths.iter().any(|path| rules.needs_two_approvers(path)))
}

/// The epoch of the caller's account, to be stored with a first approval.
pub fn own_epoch(call: &Call) -> Result<Option<String>> {
    Ok(Operator::behind(call)?.map(|operator| operator.epoch))
}

/// Whether an earlier approval still counts. It does not once its approver has been disabled or
/// removed, has a new password, or may no longer approve here.
pub fn still_counts(call: &Call, name: &str, epoch: Option<&String>) -> Result<bool> {
    let needs_factor = call.tenant()?.requires_factor();
    // Someone who signed on through an issuer has no account here that could be checked.
    if name.starts_with("sso:") {
        return Ok(!needs_factor);
    }
    let account = call.db.look_up::<Operator>("WHERE name = ?", &[&name])?.intact();
    Ok(account.is_some_and(|account| {
        !account.disabled
            && epoch.is_none_or(|epoch| *epoch == account.epoch)
            && (account.has_factor() || !needs_factor)
            && account.principal().holds(Scope::GrantsApprove, Some(&call.namespace))
    }))
}

/// Forgets the first approval of a pending grant, if it no longer counts.
pub fn drop_void_approval(call: &Call, grant: &mut Grant) -> Result<()> {
    if let Some(first) = grant.decided_by.0.first().filter(|_| grant.is_pending(call.now))
        && !still_counts(call, first, grant.first_approver_epoch.as_ref())?
    {
        grant.decided_by.0.clear();
        (grant.approved_for, grant.first_approver_epoch) = (None, None);
        (grant.once, grant.this_run) = (false, None);
    }
    Ok(())
}

/// An API key or a service does not count, because its creator could then be both approvers.
pub fn require_another_person(call: &Call, grant: &Grant, first: Option<&str>) -> Result<()> {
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

/// Notes an approval that rests on a saved login alone, which any program under that uid can read.
/// The alarm is raised once the agent is seen under the same uid: now, or at its first use.
pub fn watch_for_self_approval(call: &mut Call, grant: &mut Grant) -> Result<()> {
    let is_saved = call.principal()?.kind == SubjectKind::Operator
        && call.origin.login.as_ref().is_some_and(|login| !login.is_in_person)
        && !Operator::behind(call)?.is_some_and(|own| own.has_factor());
    let Some(uid) = call.origin.context.caller.uid.filter(|_| is_saved) else { return Ok(()) };
    grant.saved_login_uid = Some(uid);
    let asker: Caller = serde_json::from_str(&grant.caller).unwrap_or_default();
    if asker.uid == Some(uid) { raise_self_approval(call, grant, &call.actor()) } else { Ok(()) }
}

/// Nobody is suspended, because a person who works beside their agent does the same.
pub fn raise_self_approval(call: &mut Call, grant: &mut Grant, approver: &str) -> Result<()> {
    let (uid, Grant { id, agent, .. }) =
        (grant.saved_login_uid.take().unwrap_or_default(), &*grant);
    let summary = format!(
        "grant {id} of {agent} was approved with the saved login of {approver} under the agent's own uid {uid}, so the agent may have approved itself"
    );
    let trigger = AlarmTrigger {
        namespace: Some(grant.namespace.clone()),
        agent: Some(agent.clone()),
        paths: grant.paths.iter().cloned().collect(),
        always_notify: true,
        ..AlarmTrigger::new(AlarmKind::SelfApproval, format!("{agent} {approver}"), summary)
    };
    alarms::raise(call, trigger).map(drop)
}
