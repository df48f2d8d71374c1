//! The nonces of signed requests, kept to refuse replays. This module does no I/O, and takes the
//! time as an argument.

use std::collections::{BTreeSet, HashMap};

use bursar_shared::{Code, Result, limits, time::Time};
use sha2::{Digest, Sha256};

/// Each agent has its own table of this size, so that no agent can use up another's room.
const PER_AGENT: usize = 65_536;

#[derive(Default)]
pub struct UsedSignatures(HashMap<String, Used>);

#[derive(Default)]
struct Used {
    /// The time is signed with the id, so the pair is what can be replayed.
    ids: BTreeSet<(i64, [u8; 16])>,
    /// A timestamp at or before this one is never accepted again, even if the clock is set back.
    forgotten_until: i64,
}

impl UsedSignatures {
    pub fn spend(&mut self, agent: &str, ts: i64, nonce: &str) -> Result<()> {
        let used = self.0.entry(agent.into()).or_default();
        if used.ids.len() >= PER_AGENT {
            return Err(Code::RateLimited
                .error(format!(
                    "this agent is at the limit of {PER_AGENT} signed requests in 5 minutes"
                ))
                .with(|details| details.limit = Some(PER_AGENT))
                .retry_after(limits::AGENT_CLOCK_SKEW / 10));
        }
        let id = Sha256::digest(nonce).first_chunk().copied().unwrap_or_default();
        if ts > used.forgotten_until && used.ids.insert((ts, id)) {
            return Ok(());
        }
        Err(Code::Unauthorized
            .error("this signature has been used before")
            .hint("sign each request anew, with a new nonce"))
    }

    pub fn forget_stale(&mut self, now: Time) {
        let oldest_fresh = (now - limits::AGENT_CLOCK_SKEW).seconds();
        for used in self.0.values_mut() {
            while let Some(&(ts, _)) = used.ids.first().filter(|(ts, _)| *ts < oldest_fresh) {
                used.forgotten_until = ts;
                used.ids.pop_first();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_works_once_even_after_it_is_forgotten() {
        let mut replays = UsedSignatures::default();
        assert!(replays.spend("a", 1_000, "x").is_ok() && replays.spend("b", 1_000, "x").is_ok());
        replays.forget_stale(Time::from_seconds(1_300));
        assert!(replays.spend("a", 1_000, "x").is_err() && replays.spend("a", 1_000, "y").is_ok());
        replays.forget_stale(Time::from_seconds(1_301));
        assert!(replays.0["a"].ids.is_empty());
        assert!(replays.spend("a", 1_000, "x").is_err() && replays.spend("a", 1_001, "x").is_ok());
    }

    #[test]
    fn a_full_table_refuses_its_own_agent_alone() {
        let mut replays = UsedSignatures::default();
        (0..PER_AGENT).for_each(|id| replays.spend("a", 1, &id.to_string()).unwrap());
        assert_eq!(replays.spend("a", 1, "one more").unwrap_err().code, Code::RateLimited);
        assert!(replays.spend("b", 1, "one more").is_ok());
    }
}
