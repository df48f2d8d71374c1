//! Folds a flood of refusals or lists into counted rows, so that one caller cannot fill the disk.

use std::{collections::HashMap, time::Duration};

use bursar_model::Action;
use bursar_shared::{
    api::{self, Outcome},
    rate::{self, Allowance, Rate},
    time::Time,
};

use super::entry::AuditEntry;
use crate::origin::CallerContext;

/// How many rows of ordinary size a caller may write before its calls are counted instead.
const ROWS: Rate = Rate { burst: 100, refill: Duration::from_secs(10) };
/// How long calls are counted before their row is written.
const WINDOW: Duration = Duration::from_secs(10);
/// Beyond this many kinds in a window, the rest share one row.
const KINDS: usize = 8;
/// An attacker can have any number of addresses, so beyond this many sources new ones share one
/// allowance.
const SOURCES: usize = 256;

/// The uid or address, the actor, and whether the calls succeed. Successes are counted separately,
/// so that an agent that polls cannot use up the rows for its refusals.
type FloodKey = (api::Source, String, bool);

#[derive(Default)]
pub struct FloodControl {
    allowances: HashMap<FloodKey, Allowance>,
    /// When the last foldable entry arrived.
    latest: Time,
    folding: HashMap<FloodKey, (Time, Vec<AuditEntry>)>,
    /// The counted rows in the open transaction, kept in case it fails.
    in_flight: Vec<(Time, AuditEntry)>,
}

impl FloodControl {
    /// Returns the entry if it gets its own row now, or `None` if it was folded into a counted row.
    pub fn admit(&mut self, entry: AuditEntry, now: Time) -> Option<AuditEntry> {
        if !entry.mergeable {
            return Some(entry);
        }
        // If the clock was set back, reset the allowances. Every caller would otherwise be over its
        // limit until the clock caught up.
        if now < std::mem::replace(&mut self.latest, now) {
            self.allowances.clear();
        }
        let allowance = self.allowances.entry(self.source(&entry)).or_default();
        if allowance.owed(rate::since_epoch(now)) < ROWS.full_refill() {
            allowance.spend(ROWS, cost(&entry), rate::since_epoch(now));
            return Some(entry);
        }
        self.fold(entry, now);
        None
    }

    fn source(&self, entry: &AuditEntry) -> FloodKey {
        let (caller, is_ok) = (&entry.context.caller, entry.outcome == Outcome::Ok);
        let own = (caller.source(), entry.actor.clone(), is_ok);
        let is_anonymous = caller.is_remote() && entry.actor.starts_with("address:");
        if is_anonymous && self.allowances.len() >= SOURCES && !self.allowances.contains_key(&own) {
            return (api::Source::Network, String::new(), is_ok);
        }
        own
    }

    pub fn fold(&mut self, mut entry: AuditEntry, opened: Time) {
        let source = self.source(&entry);
        if source.0 == api::Source::Network {
            entry.actor = source.0.actor();
        }
        let (_, kinds) = self.folding.entry(source).or_insert_with(|| (opened, Vec::new()));
        if kinds.len() >= KINDS && !kinds.iter().any(|kind| alike(kind, &entry)) {
            (entry.action, entry.namespace) = (Action::AuditFlood, None);
            if entry.outcome != Outcome::Ok {
                entry.outcome = Outcome::Denied;
            }
        }
        match kinds.iter_mut().find(|kind| alike(kind, &entry)) {
            Some(kind) => kind.count += entry.count,
            None => {
                entry.paths.truncate(4);
                entry.reason = None;
                // Drop the claims. They are the only large part of the context that a caller can
                // change with each call.
                entry.context = CallerContext::new(entry.context.caller.clone(), None);
                kinds.push(entry);
            }
        }
    }

    /// Takes the counted rows whose window has closed by `due_by`, or all of them for `None`.
    pub fn take(&mut self, due_by: Option<Time>) -> Vec<AuditEntry> {
        // A window that opened in the future means that the clock was set back.
        let due =
            |opened: Time| due_by.is_none_or(|now| now < opened || now.since(opened) >= WINDOW);
        let mut rows = Vec::new();
        for (_, (opened, kinds)) in self.folding.extract_if(|_, (opened, _)| due(*opened)) {
            self.in_flight.extend(kinds.iter().map(|entry| (opened, entry.clone())));
            rows.extend(kinds);
        }
        if let Some(now) = due_by.filter(|_| !rows.is_empty() || self.allowances.len() >= SOURCES) {
            self.allowances
                .retain(|_, allowance| !allowance.owed(rate::since_epoch(now)).is_zero());
        }
        rows
    }

    pub fn committed(&mut self) {
        self.in_flight.clear();
    }

    /// The calls in the rolled-back rows have already been answered, so their counts go into the
    /// next commit.
    pub fn rolled_back(&mut self) {
        for (opened, entry) in std::mem::take(&mut self.in_flight) {
            self.fold(entry, opened);
        }
    }
}

fn alike(one: &AuditEntry, other: &AuditEntry) -> bool {
    (one.action, one.outcome, &one.namespace) == (other.action, other.outcome, &other.namespace)
}

/// A large row uses up the allowance of several.
fn cost(entry: &AuditEntry) -> u32 {
    let texts = entry.paths.iter().map(|path| path.as_str().len()).sum::<usize>()
        + entry.reason.as_ref().map_or(0, |reason| reason.as_str().len())
        + entry.context.observed.len()
        + entry.context.claimed.len();
    1 + (texts / 2_048) as u32
}
