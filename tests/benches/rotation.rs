//! How long `key.rotate` takes over many secrets, and how long fetches take meanwhile.
//!
//! Run it with `cargo bench --bench rotation`.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

#[allow(dead_code, unused_imports)]
#[path = "../blackbox/harness/mod.rs"]
mod harness;
#[allow(dead_code, unused_imports)]
mod measure;

use std::thread;

use harness::{Vault, in_parallel};
use measure::{Times, timed};
use serde_json::json;

const SECRETS: usize = 100_000;

fn main() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    let key = owner.api_key(&["secrets:write"]);
    in_parallel(
        SECRETS,
        || vault.bearer(&key),
        |number| ("secret.put", json!({"path": format!("many/{number}"), "value": "value"})),
    );

    let mut waits = Times::default();
    let ((), took) = thread::scope(|scope| {
        let rotate = || assert_eq!(owner.ok("key.rotate", json!({}))["kek_version"], 2);
        let rotation = scope.spawn(|| timed(rotate));
        while !rotation.is_finished() {
            waits.0.push(timed(|| assert_eq!(agent.fetch(&["a"])["a"]["value"], "value-a")).1);
        }
        rotation.join().unwrap()
    });
    let sql = "SELECT count(*) FROM data_keys WHERE kek_version = 2";
    let moved: usize = vault.database().query_row(sql, [], |row| row.get(0)).unwrap();
    assert!(moved >= SECRETS);

    println!("{moved} data keys in {took:.2?}, and {} fetches meanwhile", waits.0.len());
    println!("their median, 99th percentile and worst, in ms: {}", waits.spread());
}
