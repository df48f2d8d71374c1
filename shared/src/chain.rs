//! How an audit row is hashed. `docs/audit.md` gives the same layout for outside verifiers.

use sha2::{Digest, Sha256};

pub type Hash = [u8; 32];

/// What comes before the first row.
pub const GENESIS: Hash = [0; 32];

/// The stored columns of a row. An absent text is empty.
#[derive(Debug, Clone, Copy)]
pub struct Link<'a> {
    pub seq: u64,
    pub time_millis: i64,
    pub count: u64,
    pub sealed: bool,
    pub namespace: &'a str,
    pub actor: &'a str,
    pub action: &'a str,
    pub outcome: &'a str,
    /// Joined by single spaces.
    pub paths: &'a str,
    pub detail: &'a str,
    pub reason: &'a str,
    pub request_id: &'a str,
    /// From [`caller_hash`].
    pub caller: &'a Hash,
}

impl Link<'_> {
    pub fn hash_after(&self, previous: &Hash) -> Hash {
        let mut hasher = Sha256::new_with_prefix(previous);
        hasher.update(self.seq.to_be_bytes());
        hasher.update(self.time_millis.to_be_bytes());
        hasher.update(self.count.to_be_bytes());
        hasher.update([u8::from(self.sealed)]);
        hasher.update(self.caller);
        let Self { namespace, actor, action, outcome, paths, detail, reason, request_id, .. } =
            self;
        finish(hasher, &[namespace, actor, action, outcome, paths, detail, reason, request_id])
    }
}

/// The hash of a caller, from the JSON of what the kernel reported and of what was claimed.
pub fn caller_hash(observed: &str, claimed: &str) -> Hash {
    finish(Sha256::new(), &[observed, claimed])
}

/// Each text goes in behind its length, so that no byte can move from one to the next.
fn finish(mut hasher: Sha256, texts: &[&str]) -> Hash {
    for text in texts {
        hasher.update((text.len() as u32).to_be_bytes());
        hasher.update(text);
    }
    hasher.finalize().into()
}
