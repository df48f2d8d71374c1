//! What the credential proxy adds to a request, and how much memory a large body takes in it.
//!
//! Run it with `cargo bench --bench proxy`. The vault is in `TMPDIR`. That disk's speed matters,
//! because each request waits for its audit row.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

#[allow(dead_code, unused_imports)]
#[path = "../blackbox/harness/mod.rs"]
mod harness;
#[allow(dead_code, unused_imports)]
mod measure;

use std::{
    fs,
    net::{TcpListener, TcpStream},
    thread,
    time::Instant,
};

use harness::{Vault, text};
use measure::{Times, http, sync_time};
use serde_json::json;

const REQUESTS: usize = 5_000;
const SMALL: u64 = 1_000;

fn client(url: &str, key: &str) -> impl FnMut(u64) + use<> {
    let stream = TcpStream::connect(url.split('/').nth(2).unwrap()).unwrap();
    stream.set_nodelay(true).unwrap();
    http::client(stream, url, key)
}

fn key() -> String {
    format!("sk-proj-{}", "T3BlbkFJ9x7Qm2Lp8Zr4Vn6Hs1Wd5Yc0Ge-a_Uo".repeat(4))
}

/// Prints the spread of `work`'s time, and returns its median in milliseconds.
fn measure(what: &str, work: impl FnMut()) -> f64 {
    let mut times = Times::of(REQUESTS, work);
    println!("{what:<24} | {}", times.spread());
    times.percentile(50)
}

fn main() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let upstream = format!("http://{}/v1", listener.local_addr().unwrap());
    thread::spawn(move || {
        listener.incoming().flatten().for_each(|stream| {
            _ = thread::spawn(|| stream.set_nodelay(true).map(|()| http::serve(stream, &key())))
        })
    });

    let vault = Vault::with_config("[proxy]\nlisten = '127.0.0.1:0'\nuser = 'nobody'").opened();
    let (mut owner, _, mut agent) = vault.populate();
    owner.put("key", &key());
    owner.ok("route.put", json!({"name": "api", "path": "key", "upstream": upstream}));
    let open = json!({"name": "api", "project": "app"});
    let id = agent.fails("route.open", open.clone(), "pending_approval").details["grant_id"].take();
    owner.ok("grant.approve", json!({"id": id}));
    let route = agent.ok("route.open", open);

    println!("load average: {}", fs::read_to_string("/proc/loadavg").unwrap().trim());
    println!("a sync takes {:.2} ms", sync_time(&vault.root));
    println!("median, 99th percentile and worst, in ms");
    let mut direct = client(&upstream, &key());
    let mut proxied = client(&text(&route["base_url"]), &text(&route["placeholder"]));
    let added =
        -measure("direct", || direct(SMALL)) + measure("through the proxy", || proxied(SMALL));
    println!("added at the median: {added:.3} ms");
    assert_eq!(
        owner.list("audit.query", json!({"action": "route.use", "limit": 1_000})).len(),
        REQUESTS
    );

    for megabytes in [100, 1_000] {
        let started = Instant::now();
        proxied(megabytes * 1_000_000);
        let speed = 2.0 * megabytes as f64 / started.elapsed().as_secs_f64();
        println!(
            "{megabytes:>5} MB each way at {speed:.0} MB/s; the proxy's peak memory is {}",
            harness::status(vault.children()[0], "VmHWM").unwrap()
        );
    }
}
