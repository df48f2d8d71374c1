//! Performs a rekey as holders would who keep both sets of shares until they are told that it is
//! done.

use serde_json::json;

use super::{operations::Operation, workers::Worker};
use crate::harness::{Vault, text};

/// The most calls that one rekey takes here.
pub const CALLS: u64 = 7;

/// New shares that were handed out.
pub struct NewShares {
    generation: u64,
    /// Just enough of the shares to unseal.
    shares: Vec<String>,
}

/// Ends by waiting for the kill, so that there are only two sets of shares to tell apart.
pub fn perform(
    worker: &mut Worker,
    old: &[String],
    new_shares: &mut Option<NewShares>,
) -> Option<()> {
    let threshold = worker.rng.usize(2..=3);
    let plan = json!({"shares": worker.rng.usize(3..=5), "threshold": threshold});
    let id = worker.call("rekey.start", plan)?["id"].take();
    for share in old {
        worker.call("rekey.give", json!({"id": id, "share": share}))?;
    }
    let new = worker.call("rekey.deal", json!({"id": id}))?;
    let NewShares { generation, shares } = new_shares.insert(NewShares {
        generation: new["generation"].as_u64().unwrap(),
        shares: new["shares"].as_array().unwrap()[..threshold].iter().map(text).collect(),
    });
    let (last, others) = shares.split_last()?;
    for share in others {
        worker.call("rekey.give", json!({"id": id, "share": share}))?;
    }
    let operation = Operation::Rekey { generation: *generation };
    worker.attempt(operation, "rekey.give", json!({"id": id, "share": last}))?;
    while worker.call("sys.status", json!({})).is_some() {}
    None
}

/// Keeps the shares that the sealed vault now asks for. The other set must be refused.
pub fn keep_shares_in_effect(
    vault: &mut Vault,
    NewShares { generation, mut shares }: NewShares,
    was_proved: bool,
) {
    let mut connection = vault.connect();
    if connection.ok("sys.status", json!({}))["generation"] == generation {
        assert!(was_proved, "new shares took effect before a quorum of them was given");
        vault.threshold = shares.len();
        std::mem::swap(&mut vault.shares, &mut shares);
    }
    connection.fails("sys.unseal", json!({"share": shares[0]}), "invalid_share");
}
