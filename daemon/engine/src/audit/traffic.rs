//! Counts reads and refusals in memory, for the console's overview and for metrics.

use std::collections::{BTreeMap, HashMap};

use bursar_model::VisibleNamespaces;
use bursar_shared::{names::Namespace, time::Time};

const MINUTES: i64 = 60;

#[derive(Debug, Clone, Copy, Default)]
pub struct TrafficCounts {
    pub reads: u64,
    pub refusals: u64,
}

#[derive(Default)]
pub struct Traffic {
    by_minute: HashMap<Option<Namespace>, BTreeMap<i64, TrafficCounts>>,
    since_start: HashMap<Option<Namespace>, TrafficCounts>,
    /// The rows before this one are from an earlier start, and `by_minute` does not count them yet.
    pub uncounted_below: Option<u64>,
}

impl TrafficCounts {
    pub fn plus(self, other: Self) -> Self {
        Self {
            reads: self.reads.saturating_add(other.reads),
            refusals: self.refusals.saturating_add(other.refusals),
        }
    }
}

impl Traffic {
    pub fn add(&mut self, namespace: Option<Namespace>, now: Time, tally: TrafficCounts) {
        self.since_start
            .entry(namespace.clone())
            .and_modify(|sum| *sum = sum.plus(tally))
            .or_insert(tally);
        self.add_to_minute(namespace, now, tally);
    }

    pub fn add_to_minute(&mut self, namespace: Option<Namespace>, now: Time, tally: TrafficCounts) {
        let (minutes, minute) = (self.by_minute.entry(namespace).or_default(), now.seconds() / 60);
        minutes.entry(minute).and_modify(|sum| *sum = sum.plus(tally)).or_insert(tally);
        if minutes.len() > 2 * MINUTES as usize {
            minutes.retain(|kept, _| (minute - MINUTES..=minute + MINUTES).contains(kept));
        }
    }

    pub fn total(&self, namespace: &Namespace) -> TrafficCounts {
        self.since_start.get(&Some(namespace.clone())).copied().unwrap_or_default()
    }

    /// The last hour, oldest minute first.
    pub fn last_hour(&self, namespaces: &VisibleNamespaces, now: Time) -> Vec<TrafficCounts> {
        let at = |minute: i64| {
            let visible = self
                .by_minute
                .iter()
                .filter(|(namespace, _)| namespaces.covers(namespace.as_ref()));
            visible
                .filter_map(|(_, minutes)| minutes.get(&minute).copied())
                .fold(TrafficCounts::default(), TrafficCounts::plus)
        };
        (0..MINUTES).rev().map(|ago| at(now.seconds() / 60 - ago)).collect()
    }
}
