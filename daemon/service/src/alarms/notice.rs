//! Notifies the channels of an alarm.

use std::time::Duration;

use bursar_ipc::sender::{Notice, NoticeKind};
use bursar_shared::{
    Result,
    api::{AlarmKind, EventKind},
};

use super::row::Alarm;
use crate::{notify::outbox, state::Call};

/// An open alarm is sent again when it triggers after this long without a trigger.
const QUIET_PERIOD: Duration = Duration::from_mins(15);

/// Sends the 1st, 10th, 100th trigger and so on, any that follows a quiet period, and any for which
/// `always_notify` is set.
pub fn notify_of_alarm(
    call: &Call,
    alarm: &Alarm,
    since_last: Duration,
    always_notify: bool,
) -> Result<()> {
    let is_milestone = 10_u64.pow(alarm.count.max(1).ilog10()) == alarm.count;
    if !is_milestone && !always_notify && since_last < QUIET_PERIOD {
        return Ok(());
    }
    let kind = match alarm.kind {
        AlarmKind::HoneyTokenAccess => EventKind::HoneyTrip,
        AlarmKind::RowTampered | AlarmKind::AuditTampered => EventKind::Tampering,
        AlarmKind::SelfApproval => EventKind::SelfApproval,
        AlarmKind::Storage => EventKind::Storage,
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
        next_step: Some(format!(
            "bursar alarm show {}{}",
            alarm.id,
            outbox::namespace_option(namespace)
        )),
        ..outbox::notice(NoticeKind::Event(kind), &summary, call.now)?
    };
    outbox::post(call, kind, &notice)
}
