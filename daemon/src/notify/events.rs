//! The events that people are told of, each put into words.

use std::time::Duration;

use bursar_shared::{
    Result,
    api::{AlarmKind, EventKind},
    names::{self, Namespace},
};

use super::{message::Notice, outbox};
use crate::{alarms::Alarm, engine::Call, grants::Grant};

/// A hit on an open alarm is news again after this long without one.
const QUIET: Duration = Duration::from_mins(15);

fn option_for(namespace: Option<&Namespace>) -> String {
    let other = namespace.filter(|namespace| **namespace != Namespace::default());
    other.map(|namespace| format!(" --namespace {namespace}")).unwrap_or_default()
}

/// The first hit is sent, then the 10th, the 100th and so on, any that ends a `lull`, and any news.
pub fn alarm(call: &Call, alarm: &Alarm, lull: Duration, is_news: bool) -> Result<()> {
    let is_milestone = 10_u64.pow(alarm.count.max(1).ilog10()) == alarm.count;
    if !is_milestone && !is_news && lull < QUIET {
        return Ok(());
    }
    let kind = match alarm.kind {
        AlarmKind::HoneyTokenAccess => EventKind::HoneyTrip,
        AlarmKind::RowTampered | AlarmKind::AuditTampered => EventKind::Tampering,
        AlarmKind::RefreshTokenReuse => EventKind::TokenReuse,
        AlarmKind::Recovery | AlarmKind::OwnerRecovered => EventKind::Recovery,
    };
    let summary = match alarm.count {
        1 => alarm.summary.clone(),
        hits => format!("{} ({hits} hits)", alarm.summary),
    };
    let namespace = alarm.namespace.as_ref();
    let notice = Notice {
        namespace: namespace.cloned(),
        agent: alarm.agent.clone(),
        paths: Notice::some_paths(&alarm.paths),
        reference: Some(alarm.id.to_string()),
        next_step: Some(format!("bursar alarm show {}{}", alarm.id, option_for(namespace))),
        ..Notice::of(kind, summary, call.now)?
    };
    outbox::post(call, kind, &notice)
}

pub fn pending_grant(call: &Call, grant: &Grant) -> Result<()> {
    let Grant { id, agent, project, namespace, .. } = grant;
    let paths = names::some_of(&grant.paths);
    let summary = match &grant.via {
        Some(via) => format!("{agent} asks to use {paths}, unseen, by {via} (project {project})"),
        None => format!("{agent} asks for {paths} (project {project})"),
    };
    let notice = Notice {
        namespace: Some(namespace.clone()),
        agent: Some(agent.clone()),
        paths: Notice::some_paths(&grant.paths),
        reason: grant.reason.as_ref().map(|reason| Notice::excerpt(reason.as_str())),
        reference: Some(id.to_string()),
        next_step: Some(format!("bursar grant show {id}{}", option_for(Some(namespace)))),
        ..Notice::of(EventKind::PendingGrant, summary, call.now)?
    };
    outbox::post(call, EventKind::PendingGrant, &notice)
}

pub fn unsealed(call: &Call) -> Result<()> {
    // Whatever waited while the vault was sealed can go now.
    call.env.courier.wake();
    about_the_vault(call, EventKind::Unseal, "the vault was unsealed".into())
}

pub fn keys_changed(call: &Call, summary: String) -> Result<()> {
    about_the_vault(call, EventKind::KeyChange, summary)
}

pub fn backup_failed(call: &Call, summary: String) -> Result<()> {
    about_the_vault(call, EventKind::BackupFailure, summary)
}

/// Called while the keys are still there. Nothing may stop a seal, so a failure is only logged.
pub fn sealing(call: &Call) {
    if call.memory.seal.keys().is_none() {
        return;
    }
    let summary = match call.origin.method {
        Some(_) => format!("{} sealed the vault", call.actor()),
        None => "the daemon stopped, which sealed the vault".into(),
    };
    let parcels = about_the_vault(call, EventKind::Seal, summary)
        .and_then(|()| outbox::pack_everything(call));
    match parcels {
        Ok(parcels) => call.env.courier.hand_over(parcels),
        Err(error) => tracing::warn!("no channel is told of the seal: {error}"),
    }
}

fn about_the_vault(call: &Call, kind: EventKind, summary: String) -> Result<()> {
    outbox::post(call, kind, &Notice::of(kind, summary, call.now)?)
}
