//! What an approver is told beside a request: who asks, what has changed, and what went wrong before.

use std::collections::{BTreeMap, BTreeSet};

use bursar_model::Grant;
use bursar_os::ProcessId;
use bursar_shared::{
    Result,
    api::{Caller, Claims, Denial, RequestContext},
    names,
    scope::Scope,
};

use super::{command, rows};
use crate::{alarms::Alarm, state::Call};

/// How many of an agent's denials, and of its alarms, are shown.
const SHOWN: u32 = 3;

/// `request` holds every grant of the request that `grant` is part of.
pub fn of(call: &Call, grant: &Grant, request: &[Grant]) -> Result<RequestContext> {
    let (agent, namespace, id) = (&grant.agent, &call.namespace, grant.request_id());
    let denied: Vec<Grant> = call.db.all("WHERE agent = ? AND namespace = ? AND +status = 'denied' AND coalesce(request, id) != ? ORDER BY +serial DESC LIMIT ?", &[agent, namespace, id, &SHOWN])?;
    let alarms: Vec<Alarm> = match call.principal()?.holds(Scope::AlarmsRead, Some(namespace)) {
        true => call.db.all(
            "WHERE agent = ? AND namespace = ? ORDER BY serial DESC LIMIT ?",
            &[agent, namespace, &SHOWN],
        )?,
        false => Vec::new(),
    };
    // A grant from before `approved_at` was stored shows that it was approved by its status or its use.
    let last_approved: Option<Grant> = call
        .db
        .all(
            "WHERE agent = ? AND namespace = ? AND serial < ? AND coalesce(request, id) != ?
         AND (approved_at IS NOT NULL OR last_used_at IS NOT NULL OR +status = 'approved')
         ORDER BY approved_at DESC, +serial DESC LIMIT 1",
            &[agent, namespace, &grant.serial, id],
        )?
        .pop();
    let denial = |grant: Grant| Denial {
        via: grant.via.clone(),
        id: grant.id,
        paths: grant.paths.into_iter().collect(),
        reason: grant.decision_reason,
        at: grant.decided_at.unwrap_or(grant.created_at),
    };
    let mut changed = last_approved.map(|last| changes(call, &last, grant, request)).transpose()?;
    // A grant that is pending again still shows its first asker, who may no longer hold the key.
    if let Some(why) = grant.decision_reason.clone().filter(|_| grant.is_pending(call.now)) {
        changed.get_or_insert_default().insert(0, why);
    }
    let tenant = call.tenant().ok();
    Ok(RequestContext {
        others: Vec::new(),
        command: command::read(call, grant),
        later_command: command::decrypt(call, &grant.id, grant.later_command.as_ref()),
        issuer_claims: grant.issuer_claims.clone().unwrap_or_default().0,
        is_running: grant.process.as_deref().is_some_and(ProcessId::is_running),
        changes: changed,
        denials: denied.into_iter().map(denial).collect(),
        alarms: alarms.into_iter().map(Alarm::info).collect(),
        held: grant.via.as_ref().and_then(|via| call.services.usage.held_request(namespace, via)),
        default_ttl_seconds: tenant.map_or(0, |tenant| tenant.default_grant().as_secs()),
        max_ttl_seconds: tenant.map_or(0, |tenant| tenant.longest_grant().as_secs()),
    })
}

/// Each thing that the grants let an agent have.
fn items<'a>(grants: impl IntoIterator<Item = &'a Grant>) -> BTreeSet<String> {
    let of_grant = |grant: &Grant| match &grant.via {
        Some(via) => vec![via.to_string()],
        None => grant.paths.iter().map(ToString::to_string).collect(),
    };
    grants.into_iter().flat_map(of_grant).collect()
}

/// What is known of a grant's asker, by the name under which a change is reported.
fn facts(call: &Call, grant: &Grant) -> BTreeMap<String, String> {
    let caller: Caller = serde_json::from_str(&grant.caller).unwrap_or_default();
    let claims: Claims = serde_json::from_str(&grant.claims).unwrap_or_default();
    let facts = [
        ("project", Some(grant.project.to_string())),
        ("command", command::read(call, grant).map(|command| command.text)),
        ("user", caller.uid.map(|uid| format!("uid {uid}"))),
        ("address", caller.address.map(|address| address.to_string())),
        ("program", caller.exe),
        ("program's hash", caller.exe_sha256.map(|hash| format!("{hash:.12}"))),
        ("parent", caller.parents.into_iter().next().and_then(|parent| parent.exe)),
        ("folder", caller.cwd),
        ("host", claims.hostname.map(|host| host.to_string())),
    ];
    let known = facts.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?)));
    known.chain(grant.issuer_claims.clone().unwrap_or_default().0).collect()
}

fn changes(call: &Call, last: &Grant, grant: &Grant, request: &[Grant]) -> Result<Vec<String>> {
    let earlier = rows::of_request(call, last)?;
    let had = items(earlier.iter().filter(|part| part.approved_at.is_some() || part.id == last.id));
    let new_items =
        Some(names::some_of(items(request).difference(&had))).filter(|new| !new.is_empty());
    let (before, now) = (facts(call, last), facts(call, grant));
    let changed = before
        .iter()
        .filter(|(name, was)| now.get(*name) != Some(was))
        .map(|(name, was)| format!("the {name} was {was:.200}"));
    Ok(new_items.map(|new| format!("it now asks for {new}")).into_iter().chain(changed).collect())
}
