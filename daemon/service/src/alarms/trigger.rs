//! Raising an alarm, and merging repeats into it.

use std::collections::BTreeSet;

use bursar_keys::random;
use bursar_model::Action;
use bursar_shared::{
    Result,
    api::{AlarmKind, Outcome},
    escape::visible,
    limits,
    names::{self, AlarmId, Namespace, Note, SecretPath, Subject},
};
use bursar_store::{Damage, Json};

use super::{notice::notify_of_alarm, row::Alarm};
use crate::state::Call;

/// One occurrence of something alarming.
pub struct AlarmTrigger {
    pub kind: AlarmKind,
    /// Triggers with the same kind, cause and namespace are merged into one open alarm.
    pub cause: String,
    pub summary: String,
    pub namespace: Option<Namespace>,
    pub agent: Option<Subject>,
    pub paths: Vec<SecretPath>,
    pub revoked: Vec<String>,
    /// Whether to notify the channels even if this is a repeat.
    pub always_notify: bool,
}

impl AlarmTrigger {
    /// Makes a trigger that concerns the whole vault, and no one namespace.
    pub fn new(kind: AlarmKind, cause: impl ToString, summary: String) -> Self {
        Self {
            kind,
            cause: cause.to_string(),
            summary,
            namespace: None,
            agent: None,
            paths: Vec::new(),
            revoked: Vec::new(),
            always_notify: false,
        }
    }
}

/// Returns the alarm that the trigger opened or was merged into.
pub fn raise(call: &mut Call, trigger: AlarmTrigger) -> Result<Alarm> {
    let open = call
        .db
        .all::<Alarm>(
            "WHERE kind = ? AND cause = ? AND namespace IS ? AND acknowledged IS NULL",
            &[&trigger.kind, &trigger.cause, &trigger.namespace],
        )?
        .pop();
    let mut alarm = open.map_or_else(|| Alarm::open(call, &trigger), Ok)?;
    let since_last = call.now.since(alarm.last_at);
    alarm.count += 1;
    alarm.last_at = call.now;
    let room = limits::PATHS_PER_REQUEST.saturating_sub(alarm.paths.len());
    alarm.paths.extend(trigger.paths.into_iter().take(room));
    alarm.revoked.0.extend(trigger.revoked);
    alarm.publish(call)?;
    notify_of_alarm(call, &alarm, since_last, trigger.always_notify)?;
    Ok(alarm)
}

/// Raises an alarm unless one with this kind and cause exists, even an acknowledged one. Use it for
/// a lasting fault that is detected repeatedly.
pub fn raise_once(call: &mut Call, trigger: AlarmTrigger) -> Result<()> {
    if call
        .db
        .all::<Alarm>(
            "WHERE kind = ? AND cause = ? AND namespace IS ?",
            &[&trigger.kind, &trigger.cause, &trigger.namespace],
        )?
        .is_empty()
    {
        raise(call, trigger)?;
    }
    Ok(())
}

pub fn raise_for_damage(call: &mut Call, Damage { summary, fingerprint }: Damage) -> Result<()> {
    raise_once(call, AlarmTrigger::new(AlarmKind::RowTampered, fingerprint, summary))
}

impl Alarm {
    fn open(call: &mut Call, trigger: &AlarmTrigger) -> Result<Self> {
        let id: AlarmId = random::id("a-")?;
        tracing::warn!("alarm {id}: {}", visible(&trigger.summary));
        // A decoy alarm reuses the call's own audit row. Any other alarm adds a separate row.
        if trigger.kind != AlarmKind::HoneyTokenAccess {
            call.add_audit_row(Action::Alarm(trigger.kind), |entry| {
                (entry.outcome, entry.namespace) = (Outcome::Alarm, trigger.namespace.clone());
                entry
                    .detail
                    .extend([("alarm", id.to_string()), ("summary", trigger.summary.clone())]);
            });
        }
        Ok(Self {
            id,
            serial: call.db.next_serial("alarms")?,
            namespace: trigger.namespace.clone(),
            kind: trigger.kind,
            cause: trigger.cause.clone(),
            agent: trigger.agent.clone(),
            paths: BTreeSet::new(),
            summary: trigger.summary.clone(),
            revoked: Json::default(),
            caller: call.origin.context.observed.clone(),
            count: 0,
            first_at: call.now,
            last_at: call.now,
            acknowledged: None,
        })
    }
}

/// Raises the alarm, and turns the call's own audit row into the record of the decoy access.
pub fn raise_for_decoy(call: &mut Call, trigger: AlarmTrigger) -> Result<Alarm> {
    call.keep_changes();
    call.narrows_access();
    call.note("method", call.origin.action.as_str());
    let always_notify = trigger.always_notify;
    let alarm = raise(call, trigger)?;
    call.note("alarm", &alarm.id);
    (call.entry.action, call.entry.outcome) =
        (Action::Alarm(AlarmKind::HoneyTokenAccess), Outcome::Alarm);
    // The alarm stores its own count, so many repeats can share one audit row.
    call.entry.mergeable = alarm.count > 1 && !always_notify;
    Ok(alarm)
}

/// Formats the decoys' memos for the end of an alarm's summary, cut to fit a chat message.
pub fn planted_suffix<'a>(memos: impl Iterator<Item = &'a Note>) -> String {
    let memos = names::join(memos.take(3).map(|memo| format!("{:.200}", memo.as_str())), "; ");
    if memos.is_empty() { memos } else { format!(" (planted: {memos})") }
}
