//! What a fetch costs as one agent's grants in one project grow.

use std::{iter, time::Duration};

use serde_json::{Value, json};

use crate::{
    harness::{Connection, Vault},
    measure::{Client, Exchange, Framing, Times, path, run_clients, timed},
};

const SIZES: [usize; 3] = [0, 10_000, 100_000];
const BATCH: usize = 100;

/// Sends the calls before it reads any reply, and returns the replies.
fn pipelined(
    connection: &mut Connection,
    calls: impl Iterator<Item = (&'static str, Value)>,
) -> Vec<Value> {
    let sent = calls.map(|(method, params)| connection.send(method, params)).count();
    (0..sent).map(|_| connection.reply()).collect()
}

/// Adds `BATCH` grants, in equal parts used up, revoked, denied and live. All but the denied ones
/// name the path that is measured.
fn add_grants(owner: &mut Connection, agent: &mut Connection, first: usize) {
    let create = |paths: Value, once: bool| {
        ("grant.create", json!({"agent": "ci", "project": "app", "paths": paths, "once": once}))
    };
    let each = || (first..first + BATCH / 4).map(path);
    pipelined(owner, each().map(|_| create(json!(["a", "b"]), true)));
    let used = pipelined(
        agent,
        each().map(|_| ("secret.fetch", json!({"project": "app", "paths": ["b"]}))),
    );
    assert!(used.iter().all(|reply| reply["result"].is_object()));
    let made = pipelined(owner, each().map(|_| create(json!(["a"]), false)));
    pipelined(
        owner,
        made.iter().map(|reply| ("grant.revoke", json!({"id": reply["result"]["id"]}))),
    );
    pipelined(owner, each().map(|own| create(json!(["a", own]), false)));
    for own in each() {
        owner.ok("grant.deny", json!({"id": agent.ask(&[&format!("denied/{own}")])}));
    }
}

pub fn measure() {
    let vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    println!(
        "| Grants | A fetch, median | With a one-use grant | A new request | Fetches a second, 32 connections |\n|---|---|---|---|---|"
    );
    for (before, size) in [0].into_iter().chain(SIZES).zip(SIZES) {
        (before..size).step_by(BATCH).for_each(|first| add_grants(&mut owner, &mut agent, first));
        assert!(
            vault
                .database()
                .query_row("SELECT count(*) > ? FROM grants", [size], |row| row.get::<_, bool>(0))
                .unwrap()
        );
        let fetch = Times::of(2_000, || drop(agent.fetch(&["a"]))).percentile(50);
        let (mut once, mut asks) = (Times::default(), Times::default());
        for _ in 0..200 {
            let (id, asking) = timed(|| agent.ask(&["b"]));
            owner.ok("grant.approve", json!({"id": id, "once": true}));
            asks.0.push(asking);
            once.0.push(timed(|| agent.fetch(&["b"])).1);
        }
        let exchange = Exchange::call(
            "secret.fetch",
            json!({"project": "app", "paths": ["a"]}),
            "secrets/a/value",
            "value-a",
        );
        let client = |_| {
            let script = iter::once(Exchange::login(key.login_params(&vault)))
                .chain(iter::repeat(exchange.clone()));
            Client::new(&vault.socket, Framing::Lines, script)
        };
        let rate =
            run_clients(&mut (0..32).map(client).collect::<Vec<_>>(), Duration::from_secs(3))
                .per_second();
        println!(
            "| {size} | {fetch:.2} ms | {:.2} ms | {:.2} ms | {rate:.0} |",
            once.percentile(50),
            asks.percentile(50)
        );
    }
}
