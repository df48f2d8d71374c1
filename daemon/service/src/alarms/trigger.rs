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
    /// Hits with the same kind and cause fold into one alarm while it is open.
    pub cause: String,
    pub summary: String,
    pub namespace: Option<Namespace>,
    pub agent: Option<Subject>,
    pub paths: Vec<SecretPath>,
    pub revoked: Vec<String>,
    /// Whether it is told to the channels even as a repeat.
    pub is_news: bool,
}

impl AlarmTrigger {
    /// A hit that concerns the whole vault.
    pub fn new(kind: AlarmKind, cause: impl ToString, summary: String) -> Self {
        Self {
            kind,
            cause: cause.to_string(),
            summary,
            namespace: None,
            agent: None,
            paths: Vec::new(),
            revoked: Vec::new(),
            is_news: false,
        }
    }
}

/// Returns the alarm that the hit opened or was folded into.
pub fn raise(call: &mut Call, hit: AlarmTrigger) -> Result<Alarm> {
    let open = call
        .db
        .all::<Alarm>(
            "WHERE kind = ? AND cause = ? AND acknowledged IS NULL",
            &[&hit.kind, &hit.cause],
        )?
        .pop();
    let mut alarm = open.map_or_else(|| Alarm::open(call, &hit), Ok)?;
    let lull = call.now.since(alarm.last_at);
    alarm.count += 1;
    alarm.last_at = call.now;
    let room = limits::PATHS_PER_REQUEST.saturating_sub(alarm.paths.len());
    alarm.paths.extend(hit.paths.into_iter().take(room));
    alarm.revoked.0.extend(hit.revoked);
    alarm.publish(call)?;
    notify_of_alarm(call, &alarm, lull, hit.is_news)?;
    Ok(alarm)
}

/// For a finding that stays true and is met again and again: one alarm, even once it is acknowledged.
pub fn raise_once(call: &mut Call, hit: AlarmTrigger) -> Result<()> {
    if call.db.all::<Alarm>("WHERE kind = ? AND cause = ?", &[&hit.kind, &hit.cause])?.is_empty() {
        raise(call, hit)?;
    }
    Ok(())
}

pub fn raise_for_damage(call: &mut Call, Damage { what, fingerprint }: Damage) -> Result<()> {
    raise_once(
        call,
        AlarmTrigger::new(
            AlarmKind::RowTampered,
            fingerprint,
            format!("{what} was changed outside the daemon"),
        ),
    )
}

impl Alarm {
    fn open(call: &mut Call, hit: &AlarmTrigger) -> Result<Self> {
        let id: AlarmId = random::id("a-")?;
        tracing::warn!("alarm {id}: {}", visible(&hit.summary));
        // A decoy's row is the call's own, renamed; any other alarm gets a row beside the call's.
        if hit.kind != AlarmKind::HoneyTokenAccess {
            call.consequence(Action::Alarm(hit.kind), |entry| {
                (entry.outcome, entry.namespace) = (Outcome::Alarm, hit.namespace.clone());
                entry.detail.extend([("alarm", id.to_string()), ("summary", hit.summary.clone())]);
            });
        }
        Ok(Self {
            id,
            serial: call.db.next_serial("alarms")?,
            namespace: hit.namespace.clone(),
            kind: hit.kind,
            cause: hit.cause.clone(),
            agent: hit.agent.clone(),
            paths: BTreeSet::new(),
            summary: hit.summary.clone(),
            revoked: Json::default(),
            caller: call.origin.context.observed.clone(),
            count: 0,
            first_at: call.now,
            last_at: call.now,
            acknowledged: None,
        })
    }
}

/// Raises the alarm, and makes the call's own audit row the record of the trip.
pub fn raise_for_decoy(call: &mut Call, hit: AlarmTrigger) -> Result<Alarm> {
    call.keep_changes();
    call.note("method", call.origin.action.as_str());
    let is_news = hit.is_news;
    let alarm = raise(call, hit)?;
    call.note("alarm", &alarm.id);
    (call.entry.action, call.entry.outcome) =
        (Action::Alarm(AlarmKind::HoneyTokenAccess), Outcome::Alarm);
    // The alarm's own count is durable, so a storm of repeats may share rows.
    call.entry.foldable = alarm.count > 1 && !is_news;
    Ok(alarm)
}

/// The memos, for the end of an alarm's summary, which must fit a chat message.
pub fn planted_at<'a>(memos: impl Iterator<Item = &'a Note>) -> String {
    let memos = names::join(memos.take(3).map(|memo| format!("{:.200}", memo.as_str())), "; ");
    if memos.is_empty() { memos } else { format!(" (planted: {memos})") }
}
