//! How long `key.rotate` takes over many secrets, and how fetches fare meanwhile.
//!
//! Run it with `cargo bench --bench rotation`.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

#[allow(dead_code, unused_imports)]
#[path = "../blackbox/harness/mod.rs"]
mod harness;

use std::{thread, time::Instant};

use harness::{Vault, in_parallel};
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

    let mut waits = Vec::new();
    let took = thread::scope(|scope| {
        let rotation = scope.spawn(|| {
            let started = Instant::now();
            assert_eq!(owner.ok("key.rotate", json!({}))["kek_version"], 2);
            started.elapsed()
        });
        while !rotation.is_finished() {
            let asked = Instant::now();
            assert_eq!(agent.fetch(&["a"])["a"]["value"], "value-a");
            waits.push(asked.elapsed());
        }
        rotation.join().unwrap()
    });
    let sql = "SELECT count(*) FROM data_keys WHERE kek_version = 2";
    let moved: usize = vault.database().query_row(sql, [], |row| row.get(0)).unwrap();
    assert!(moved >= SECRETS);

    waits.sort();
    println!("{moved} data keys in {took:.2?}");
    let (median, worst) = (waits[waits.len() / 2], waits[waits.len() - 1]);
    println!("{} fetches meanwhile: median {median:.1?}, worst {worst:.1?}", waits.len());
}
