//! How an audit row is hashed. `docs/reference/audit-formats.md` gives the same layout for
//! outside verifiers.

use serde_json::{
    Value,
    value::{RawValue, to_raw_value},
};
use sha2::{Digest, Sha256};

use crate::{api::ChainRow, checkpoint::HexHash, time::Time};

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
    /// The paths, joined by single spaces.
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

/// Returns a stored JSON text as a value. Only an edited row holds a text that is not one line of
/// JSON. It is shown as a string, and fails its hash.
pub fn stored_json(text: &str) -> Box<RawValue> {
    let is_one_line = text.bytes().fold(true, |so_far, byte| so_far & (byte >= b' '));
    let json = RawValue::from_string(text.to_owned()).ok().filter(|_| is_one_line);
    json.unwrap_or_else(|| to_raw_value(text).unwrap_or_default())
}

impl ChainRow {
    pub fn of(link: &Link<'_>, observed: &str, claimed: &str, hash: Hash) -> Self {
        Self::with_caller(link, [observed, claimed].map(stored_json), hash)
    }

    /// As [`Self::of`], with what was observed and what was claimed already parsed.
    pub fn with_caller(link: &Link<'_>, [caller, claims]: [Box<RawValue>; 2], hash: Hash) -> Self {
        let filled = |text: &str| Some(text.to_owned()).filter(|text| !text.is_empty());
        Self {
            seq: link.seq,
            time: Time::from_millis(link.time_millis),
            namespace: filled(link.namespace),
            actor: link.actor.to_owned(),
            action: link.action.to_owned(),
            outcome: link.outcome.to_owned(),
            paths: link.paths.split_whitespace().map(str::to_owned).collect(),
            detail: stored_json(if link.detail.is_empty() { "{}" } else { link.detail }),
            request_id: link.request_id.to_owned(),
            count: link.count,
            sealed: link.sealed,
            caller,
            claims,
            reason: filled(link.reason),
            hash: HexHash(hash),
        }
    }

    /// Whether the row's hash matches its fields and the `previous` hash.
    pub fn follows(&self, previous: &Hash) -> bool {
        let detail =
            Some(canonical(&self.detail)).filter(|detail| detail != "{}").unwrap_or_default();
        let link = Link {
            seq: self.seq,
            time_millis: self.time.millis(),
            count: self.count,
            sealed: self.sealed,
            namespace: self.namespace.as_deref().unwrap_or_default(),
            actor: &self.actor,
            action: &self.action,
            outcome: &self.outcome,
            paths: &self.paths.join(" "),
            detail: &detail,
            reason: self.reason.as_deref().unwrap_or_default(),
            request_id: &self.request_id,
            caller: &caller_hash(&canonical(&self.caller), &canonical(&self.claims)),
        };
        // Compare the paths too, since two paths merged into one would join to the same text.
        link.paths.split_whitespace().eq(&self.paths) && link.hash_after(previous) == self.hash.0
    }
}

/// Compact JSON with sorted keys. Rows store JSON only in this form, so an export that has been
/// through another program's parser still gives the bytes that were hashed.
pub fn canonical(value: &impl serde::Serialize) -> String {
    let mut value: Value = serde_json::to_value(value).unwrap_or_default();
    value.sort_all_objects();
    value.to_string()
}

/// The hash of a caller, from the JSON of what the kernel reported and of what was claimed.
pub fn caller_hash(observed: &str, claimed: &str) -> Hash {
    finish(Sha256::new(), &[observed, claimed])
}

/// Prefixes each text with its length, so that no byte can move from one text to the next.
fn finish(mut hasher: Sha256, texts: &[&str]) -> Hash {
    for text in texts {
        hasher.update((text.len() as u32).to_be_bytes());
        hasher.update(text);
    }
    hasher.finalize().into()
}
