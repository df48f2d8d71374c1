//! Notifies the channels of a request, and of a grant that ends soon.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use bursar_ipc::sender::{Notice, NoticeKind};
use bursar_model::{Action, Grant};
use bursar_shared::{
    Result,
    api::{EventKind, Via},
    names,
    protocol::http::APPROVAL_PAGE_PATH,
    time::brief,
};

use super::rows::record;
use crate::{notify::outbox, state::Call};

/// In SQL, when the last fifth of a grant's time begins, or its last week if that is later. The
/// index `grants_to_warn_of` is on this expression.
pub const WARNING_TIME: &str = "expires_at - min((expires_at - decided_at) / 5, 604800000)";
/// A shorter grant is meant to end, so no notice is sent for it.
const SHORTEST_WARNED_OF: Duration = Duration::from_hours(24);

fn about(
    call: &Call,
    kind: EventKind,
    grant: &Grant,
    summary: &str,
    command: &str,
) -> Result<Notice> {
    Ok(Notice {
        namespace: Some(grant.namespace.clone()),
        agent: Some(grant.agent.clone()),
        paths: Notice::some_paths(&grant.paths),
        reference: Some(grant.id.to_string()),
        next_step: Some(format!(
            "bursar grant {command} {}{}",
            grant.id,
            outbox::namespace_option(Some(&grant.namespace))
        )),
        ..outbox::notice(NoticeKind::Event(kind), summary, call.now)?
    })
}

/// Sends one notice for all the grants of a request.
pub fn notify_of_request(call: &Call, grants: &[Arc<Grant>]) -> Result<()> {
    let Some(first) = grants.first() else { return Ok(()) };
    let Grant { id, agent, project, namespace, .. } = first.as_ref();
    let part = |grant: &Arc<Grant>| match &grant.via {
        Some(Via::Request(route, _)) => format!("to send one request on the route {route}"),
        Some(Via::Host(host)) => format!("to connect to {host}"),
        Some(via) => format!("to use {}, unseen, by {via}", names::some_of(&grant.paths)),
        None => format!("for {}", names::some_of(&grant.paths)),
    };
    let again = if first.renews.is_some() { " again" } else { "" };
    let summary = format!(
        "{agent} asks{again} {} (project {project})",
        names::some_of(grants.iter().map(part))
    );
    let paths: BTreeSet<_> = grants.iter().flat_map(|grant| &grant.paths).cloned().collect();
    let notice = Notice {
        paths: Notice::some_paths(&paths),
        reason: first.reason.as_ref().map(|reason| Notice::excerpt(reason.as_str())),
        link: call
            .services
            .gateway
            .url()
            .map(|url| format!("{url}{APPROVAL_PAGE_PATH}/{namespace}/{id}")),
        ..about(call, EventKind::PendingGrant, first, &summary, "show")?
    };
    outbox::post(call, EventKind::PendingGrant, &notice)
}

/// Tells the channels, once, of each grant that is in use and ends soon.
pub fn warn_of_endings(call: &mut Call) -> Result<()> {
    let due = format!(
        "INDEXED BY grants_to_warn_of WHERE status = 'approved' AND warned_at IS NULL AND last_used_at IS NOT NULL AND {WARNING_TIME} <= ? LIMIT 100"
    );
    for grant in call.db.all::<Grant>(&due, &[&call.now])? {
        let grant = Grant { warned_at: Some(call.now), ..grant };
        call.db.save(&grant)?;
        let life = grant.expires_at.since(grant.decided_at.unwrap_or(grant.created_at));
        if life < SHORTEST_WARNED_OF || !grant.is_live(call.now) {
            continue;
        }
        let summary = format!(
            "grant {} of {} for {} (project {}) is in use, and ends in {}",
            grant.id,
            grant.agent,
            grant.subject(),
            grant.project,
            brief(grant.expires_at.since(call.now))
        );
        record(call, Action::GrantEnding, &grant, grant.paths.iter().cloned().collect());
        outbox::post(
            call,
            EventKind::GrantEnding,
            &about(call, EventKind::GrantEnding, &grant, &summary, "extend")?,
        )?;
    }
    Ok(())
}
