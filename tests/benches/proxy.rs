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
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    thread,
    time::Instant,
};

use harness::{Vault, text};
use measure::{Times, sync_time};
use serde_json::json;

const REQUESTS: usize = 5_000;
const SMALL: u64 = 1_000;

/// Answers `POST /v1/N` with N bytes, once it has read the request's body.
fn serve(stream: TcpStream) -> Option<()> {
    stream.set_nodelay(true).ok()?;
    let (mut reader, block) = (BufReader::new(&stream), "some text\n".repeat(6_000));
    loop {
        let head = read_head(&mut reader)?;
        read_body(&mut reader, &head);
        let size = head.split([' ', '/']).nth(3)?.parse().ok()?;
        send(&stream, &format!("HTTP/1.1 200 OK\r\nContent-Length: {size}\r\n\r\n"), &block, size);
    }
}

fn send(mut stream: &TcpStream, head: &str, block: &str, size: u64) {
    let first = block.len().min(size as usize);
    stream.write_all(&[head.as_bytes(), &block.as_bytes()[..first]].concat()).unwrap();
    for sent in (first..size as usize).step_by(block.len()) {
        stream.write_all(&block.as_bytes()[..block.len().min(size as usize - sent)]).unwrap();
    }
}

fn read_head(reader: &mut impl BufRead) -> Option<String> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        reader.read_line(&mut head).ok().filter(|count| *count > 0)?;
    }
    Some(head.to_lowercase())
}

fn read_body(reader: &mut impl BufRead, head: &str) -> u64 {
    let skip =
        |reader: &mut dyn Read, count| io::copy(&mut reader.take(count), &mut io::sink()).unwrap();
    if let Some(length) = head.lines().find_map(|line| line.strip_prefix("content-length: ")) {
        return skip(reader, length.parse().unwrap());
    }
    let mut total = 0;
    loop {
        let mut line = String::new();
        reader.read_line(&mut line).unwrap();
        match skip(reader, u64::from_str_radix(line.trim(), 16).unwrap() + 2) - 2 {
            0 => return total,
            count => total += count,
        }
    }
}

/// Opens one connection, and returns a function that sends a given number of bytes and reads as
/// many back.
fn client(url: &str, key: &str) -> impl FnMut(u64) + use<> {
    let (address, base) = url.trim_start_matches("http://").split_once('/').unwrap();
    let stream = TcpStream::connect(address).unwrap();
    stream.set_nodelay(true).unwrap();
    let (mut reader, block) =
        (BufReader::with_capacity(1 << 16, stream), "some text\n".repeat(6_000));
    let (base, key) = (base.to_owned(), key.to_owned());
    move |size| {
        let head = format!(
            "POST /{base}/{size} HTTP/1.1\r\nAuthorization: Bearer {key}\r\nContent-Length: {size}\r\n\r\n"
        );
        send(reader.get_ref(), &head, &block, size);
        let head = read_head(&mut reader).unwrap();
        assert!(
            head.starts_with("http/1.1 200") && read_body(&mut reader, &head) == size,
            "{head}"
        );
    }
}

/// Prints the spread of `work`'s time, and returns its median in milliseconds.
fn measure(what: &str, work: impl FnMut()) -> f64 {
    let mut times = Times::of(REQUESTS, work);
    println!("{what:<24} | {}", times.spread());
    times.percentile(50)
}

fn peak_memory_of_proxy(vault: &Vault) -> String {
    let statuses = fs::read_dir("/proc")
        .unwrap()
        .flatten()
        .flat_map(|entry| fs::read_to_string(entry.path().join("status")));
    let mut children =
        statuses.filter(|status| status.contains(&format!("PPid:\t{}\n", vault.pid())));
    children.next().unwrap().lines().find(|line| line.starts_with("VmHWM")).unwrap().to_owned()
}

fn main() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let upstream = format!("http://{}/v1", listener.local_addr().unwrap());
    thread::spawn(move || {
        listener.incoming().flatten().for_each(|stream| _ = thread::spawn(|| serve(stream)))
    });

    let vault = Vault::with_config("[proxy]\nlisten = '127.0.0.1:0'\nuser = 'nobody'").opened();
    let (mut owner, _, mut agent) = vault.populate();
    owner.put("key", &format!("sk-proj-{}", "T3BlbkFJ9x7Qm2Lp8Zr4Vn6Hs1Wd5Yc0Ge-a_Uo".repeat(4)));
    owner.ok("route.put", json!({"name": "api", "path": "key", "upstream": upstream}));
    let open = json!({"name": "api", "project": "app"});
    let id = agent.fails("route.open", open.clone(), "pending_approval").details["grant_id"].take();
    owner.ok("grant.approve", json!({"id": id}));
    let route = agent.ok("route.open", open);

    println!("load average: {}", fs::read_to_string("/proc/loadavg").unwrap().trim());
    println!("a sync takes {:.2} ms", sync_time(&vault.root));
    println!("median, 99th percentile and worst, in ms");
    let mut direct = client(&upstream, "key");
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
            "{megabytes:>5} MB each way at {speed:.0} MB/s; the proxy's {}",
            peak_memory_of_proxy(&vault)
        );
    }
}
