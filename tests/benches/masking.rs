//! How fast `bursar run --mask` passes output through, and how much memory it takes.
//!
//! Run it with `cargo bench --bench masking`.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

#[allow(dead_code, unused_imports)]
#[path = "../blackbox/harness/mod.rs"]
mod harness;

use std::{fs, io, process::Stdio, time::Instant};

use harness::Vault;
use serde_json::json;

const SECRETS: usize = 20;
const FILE_MEGABYTES: usize = 50;

fn main() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    vault.enrol(&mut owner, "ci");
    let value = |number: usize| {
        format!(
            "{}{number:02}/T3Blb+kFJ9x7Qm2Lp8Zr4Vn6Hs1Wd5Yc0Ge",
            char::from(b'a' + number as u8)
        )
    };
    let mut run = vault.bursar("run --mask -p app");
    for number in 0..SECRETS {
        owner.put(&format!("key{number}"), &value(number));
        run = run.arg(format!("-eKEY{number}=key{number}"));
    }
    run.clone().args("-- true").run().exits(75);
    let id = owner.list("grant.list", json!({}))[0]["id"].clone();
    owner.ok("grant.approve", json!({"id": id}));

    // A log in which one line in a hundred holds a secret.
    let line = |number: usize| {
        let token = if number.is_multiple_of(100) {
            value(number / 100 % SECRETS)
        } else {
            format!("{:040x}", number * 2_654_435_761)
        };
        format!("2030-01-31T12:00:00Z INFO request {number} handled in 12 ms, token={token}\n")
    };
    let log: Vec<u8> = (0..)
        .flat_map(|number| line(number).into_bytes())
        .take(FILE_MEGABYTES * 1_000_000)
        .collect();
    fs::write(vault.root.join("log"), log).unwrap();

    for copies in [2, 20] {
        let script = format!("cat {}; grep VmHWM /proc/$PPID/status >&2", "log ".repeat(copies));
        let started = Instant::now();
        let mut child = run
            .clone()
            .args("-- sh -c")
            .arg(script)
            .command()
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let passed = io::copy(&mut child.stdout.take().unwrap(), &mut io::sink()).unwrap();
        let (seconds, megabytes) = (started.elapsed().as_secs_f64(), copies * FILE_MEGABYTES);
        let memory = String::from_utf8(child.wait_with_output().unwrap().stderr).unwrap();
        assert!(
            (megabytes * 990_000..megabytes * 999_000).contains(&(passed as usize)),
            "the secrets were not masked"
        );
        println!("{megabytes:>5} MB at {:.0} MB/s; {}", megabytes as f64 / seconds, memory.trim());
    }

    let largest: String = (0..(1usize << 20) / 16)
        .map(|number| format!("{:016x}", number.wrapping_mul(0x9e37_79b9_7f4a_7c15)))
        .collect();
    owner.put("key0", &largest);
    let run = vault.bursar("run --mask -p app --file KEY=key0 -- sh -c");
    let started = Instant::now();
    let outcome = run.arg("cat $KEY; base64 $KEY; grep VmHWM /proc/$PPID/status >&2").ok();
    assert!(outcome.stdout.len() < 100, "the value was not masked");
    println!(
        "a value of 1 MiB in {:.2} s; {}",
        started.elapsed().as_secs_f64(),
        outcome.stderr.trim()
    );
}
