//! Limits the concurrent requests of one kind, for each address and in total.

use std::collections::HashMap;

use bursar_shared::{Code, Result, api::Source};
use parking_lot::Mutex;

pub struct RemoteConnectionLimit {
    /// The noun phrase that completes the message "too many ...".
    what: &'static str,
    per_source: usize,
    in_all: usize,
    counts: Mutex<(usize, HashMap<Source, usize>)>,
}

/// One request's share of the limit, which is released on drop.
pub struct ConnectionSlot<'a>(&'a RemoteConnectionLimit, Source);

impl RemoteConnectionLimit {
    pub fn new(what: &'static str, per_source: usize, in_all: usize) -> Self {
        Self { what, per_source, in_all, counts: Mutex::default() }
    }

    pub fn enter(&self, source: Source) -> Result<ConnectionSlot<'_>> {
        let (all, by_source) = &mut *self.counts.lock();
        let (whose, limit) = match by_source.get(&source).copied().unwrap_or_default() {
            own if own >= self.per_source => (source, self.per_source),
            _ if *all >= self.in_all => (Source::Network, self.in_all),
            own => {
                by_source.insert(source, own + 1);
                *all += 1;
                return Ok(ConnectionSlot(self, source));
            }
        };
        Err(Code::RateLimited
            .error(format!("too many {} from {whose}: the limit is {limit}", self.what))
            .hint("try again once one has ended")
            .with(|details| details.limit = Some(limit)))
    }
}

impl Drop for ConnectionSlot<'_> {
    fn drop(&mut self) {
        let (all, by_source) = &mut *self.0.counts.lock();
        *all -= 1;
        if let Some(own @ 2..) = by_source.remove(&self.1) {
            by_source.insert(self.1, own - 1);
        }
    }
}
