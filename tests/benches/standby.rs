//! The drill for a standby: what replicating costs, and how much a takeover loses when the primary
//! is killed under load.
//!
//! Run it with `tests/drills/run standby`, which installs Litestream and MinIO.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

#[allow(dead_code, unused_imports)]
#[path = "../blackbox/harness/mod.rs"]
mod harness;
#[allow(dead_code)]
mod measure;

use std::time::Duration;

use serde_json::json;

use self::{
    harness::{Agent, Storage, TIMEOUT, Vault},
    measure::{Client, Exchange, Framing, Run, path, run_clients, timed, value_of},
};

const CONNECTIONS: usize = 32;
const DRILLS: u32 = 3;
const LOAD: Duration = Duration::from_secs(15);
const MOST_LOST: Duration = Duration::from_secs(2);
const LEAST_RATE: f64 = 0.8;

fn clients(vault: &Vault) -> Vec<Client<'static>> {
    let mut owner = vault.owner();
    let client = |number| {
        let (agent, path) = (Agent::add(&mut owner, &format!("agent-{number}")), path(number));
        owner.put(&path, &value_of(&path));
        owner.grant(&mut agent.login(vault), &[&path]);
        let login = Exchange::login(agent.login_params(vault));
        let mut client = [Client::new(&vault.socket, Framing::Lines, [login])];
        run_clients(&mut client, TIMEOUT);
        let [client] = client;
        client.then(std::iter::repeat(Exchange::fetch(&path)))
    };
    (0..CONNECTIONS).map(client).collect()
}

fn newest_fetch_millis(vault: &Vault) -> u64 {
    let sql = "SELECT time FROM audit_log WHERE action = 'secret.fetch' ORDER BY seq DESC LIMIT 1";
    vault.database().query_row(sql, [], |row| row.get(0)).unwrap()
}

fn main() {
    let (mut alone, mut replicating, mut most_lost) =
        (Run::default(), Run::default(), Duration::ZERO);
    println!(
        "| Drill | Alone, a second | Replicating | Changes lost | Takeover |\n|---|---|---|---|---|"
    );
    for drill in 0..DRILLS {
        let plain = run_clients(&mut clients(&Vault::unsealed()), LOAD);

        let storage = Storage::start();
        let mut primary = storage.machine("");
        primary.start();
        let mut primary = primary.opened();
        let (litestream, mut clients) = (primary.replicate(), clients(&primary));
        primary.wait_for_replica();
        // Each drill ends at another point of Litestream's cycle.
        let copied = run_clients(&mut clients, LOAD + drill * Duration::from_millis(1_370));
        drop(litestream);
        primary.kill();

        let mut standby = storage.standby_for(&primary);
        let ((), takeover) = timed(|| standby.take_over());
        standby.unseal();
        assert_eq!(standby.owner().ok("audit.verify", json!({}))["ok"], true);
        standby.owner().lists("alarm.list", json!({}), json!([]));
        let lost = newest_fetch_millis(&primary) - newest_fetch_millis(&standby);
        println!(
            "| {} | {:.0} | {:.0} | {lost} ms | {takeover:.1?} |",
            drill + 1,
            plain.per_second(),
            copied.per_second()
        );
        most_lost = most_lost.max(Duration::from_millis(lost));
        alone.add(plain);
        replicating.add(copied);
    }
    let ratio = replicating.per_second() / alone.per_second();
    println!(
        "\nreplicating leaves {:.0}% of the rate; at most {most_lost:?} was lost",
        ratio * 100.0
    );
    assert!(most_lost <= MOST_LOST && ratio >= LEAST_RATE, "the drill missed its aims");
}
