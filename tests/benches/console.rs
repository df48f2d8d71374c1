//! How quickly the real console answers, in a pseudo-terminal, against a real daemon with a large vault.
//!
//! Each measurement starts when a key or an agent's request is written, and ends when the terminal
//! shows the result. Run it with `cargo bench --bench console`.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

#[allow(dead_code, unused_imports)]
#[path = "../blackbox/harness/mod.rs"]
mod harness;
#[allow(dead_code, unused_imports)]
mod measure;

use std::{
    fs, thread,
    time::{Duration, Instant},
};

use harness::{Agent, Connection, OWNER, PASSWORD, TIMEOUT, Terminal, Vault, in_parallel, key};
use measure::{Times, path};
use serde_json::json;

const SECRETS: usize = 10_000;
const AUDIT_ROWS: usize = 1_000_000;
const PENDING_GRANTS: usize = 1_000;
const SAMPLES: usize = 200;

fn fill(vault: &Vault) -> Connection {
    let mut owner = vault.owner();
    let token =
        owner.ok("auth.login", json!({"name": OWNER, "password": PASSWORD}))["access_token"]
            .clone();
    let by_token = || {
        let mut connection = vault.connect();
        connection.ok("auth.login", json!({"token": token}));
        connection
    };
    in_parallel(SECRETS, by_token, |number| {
        ("secret.put", json!({"path": path(number), "value": "value"}))
    });

    let reader = Agent::add(&mut owner, "reader");
    let read: Vec<_> = (0..10).map(path).collect();
    owner.grant(&mut reader.login(vault), &read.iter().map(String::as_str).collect::<Vec<_>>());
    let (started, fetch) = (Instant::now(), |number: usize| {
        ("secret.fetch", json!({"project": "app", "paths": [read[number % 10]]}))
    });
    in_parallel(AUDIT_ROWS, || reader.login(vault), fetch);
    println!("filled the log with {AUDIT_ROWS} fetches in {:.0?}", started.elapsed());

    for number in 0..PENDING_GRANTS / 20 {
        let mut agent = Agent::add(&mut owner, &format!("agent-{number}")).login(vault);
        (0..20).for_each(|request| drop(agent.ask(&[&path(number * 20 + request)])));
    }
    owner
}

/// Polls more finely than the tests do, since the wait is what is measured.
fn time_until(terminal: &Terminal, started: Instant, shown: impl Fn(&str) -> bool) -> Duration {
    while !shown(&terminal.text()) {
        assert!(started.elapsed() < TIMEOUT, "it never showed:\n{}", terminal.text());
        thread::sleep(Duration::from_micros(200));
    }
    started.elapsed()
}

fn report(what: &str, times: Vec<Duration>) {
    println!("{what:<44} | {}", Times(times).spread());
}

/// The selected row, and the title of its details.
fn selection(screen: &str) -> Option<String> {
    let row = screen.lines().find(|line| line.starts_with("┃›"))?;
    Some(format!(
        "{}{}",
        screen.lines().find(|line| line.starts_with('┏'))?,
        row.split('┃').nth(1)?
    ))
}

fn cpu_ticks(terminal: &Terminal) -> u64 {
    let stat = fs::read_to_string(format!("/proc/{}/stat", terminal.pid())).unwrap();
    stat.rsplit(") ")
        .next()
        .unwrap()
        .split(' ')
        .skip(11)
        .take(2)
        .map(|ticks| ticks.parse::<u64>().unwrap())
        .sum()
}

fn main() {
    let vault = Vault::unsealed();
    let mut owner = fill(&vault);
    println!("median, 99th percentile and worst, in ms");
    let mut terminal = Terminal::start(&vault.bursar(""), 200, 60);
    terminal.sees("Log in").enter(OWNER).enter(PASSWORD).sees("Waiting requests: 99+");

    for (name, digit, loaded) in [
        ("grants", "2", "What the kernel saw"),
        ("audit", "4", "Audit log"),
        ("secrets", "5", "of 10000"),
    ] {
        terminal.press(digit).sees(loaded).sees("┃›");
        let step = |_| {
            let (before, started) = (selection(&terminal.text()), Instant::now());
            terminal.press(key::DOWN);
            time_until(&terminal, started, |screen| {
                selection(screen).is_some_and(|now| Some(now) != before)
            })
        };
        report(&format!("key to frame, {name} (over two pages)"), (0..SAMPLES).map(step).collect());
    }

    for (name, digit, loaded) in [("grants", "2g", "[pending]"), ("audit", "4f", "following")] {
        terminal.press(digit).sees(loaded);
        let agents: Vec<_> = (0..SAMPLES)
            .map(|number| Agent::add(&mut owner, &format!("{name}-{number:03}")))
            .collect();
        let arrive = |key: &Agent| {
            // The window follows the selected grant, and each new grant pushes that down, so go
            // back to the top.
            terminal.press("g");
            let mut agent = key.login(&vault);
            let started = Instant::now();
            agent.ask(&[&path(0)]);
            time_until(&terminal, started, |screen| {
                screen.lines().any(|line| line.contains(&key.name) && line.contains("pending"))
            })
        };
        report(&format!("request to screen, {name}"), agents.iter().map(arrive).collect());
    }

    let before = cpu_ticks(&terminal);
    thread::sleep(Duration::from_secs(20));
    println!("CPU while idle for 20 s: {} ms", (cpu_ticks(&terminal) - before) * 10);
}
