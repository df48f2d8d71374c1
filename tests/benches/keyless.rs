//! A PostgreSQL route beside PgBouncer, and the memory that a large upload to S3 takes.
//!
//! Run it with `cargo bench --bench keyless`, with PostgreSQL, `pgbouncer` and `aws` installed.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

#[allow(dead_code, unused_imports)]
#[path = "../blackbox/harness/mod.rs"]
mod harness;
#[allow(dead_code, unused_imports)]
mod measure;
#[path = "../blackbox/keyless/postgres_server.rs"]
mod postgres_server;

use std::{
    fs::{self, File},
    io::{BufReader, Write},
    net::{TcpListener, TcpStream},
    process::Stdio,
    sync::atomic::{AtomicU64, Ordering},
    thread,
};

use harness::{Cli, Vault, status, wait_until};
use measure::{http, timed};
use postgres_server::{PASSWORD, PostgresServer, program};
use serde_json::{Value, json};

const ROUNDS: usize = 5;
const UPLOAD_BYTES: u64 = 1_000_000_000;

static RECEIVED: AtomicU64 = AtomicU64::new(0);

/// A vault in which the agent `coder` has the route `r`.
fn vault_with(secret: &str, mut route: Value) -> Vault {
    let vault = Vault::with_config("[proxy]\nlisten = '127.0.0.1:0'\nuser = 'nobody'").opened();
    let mut owner = vault.owner();
    owner.put("key", secret);
    vault.enrol(&mut owner, "coder");
    (route["name"], route["path"]) = ("r".into(), "key".into());
    owner.ok("route.put", route);
    owner.ok("grant.create", json!({"agent": "coder", "project": "shop", "via": "route:r"}));
    vault
}

fn transactions_a_second(pgbench: &Cli) -> f64 {
    let report = pgbench.clone().args("-S -n -c 8 -j 2 -T 4").ok().text();
    assert!(report.contains("failed transactions: 0"), "{report}");
    report.split("tps = ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap()
}

/// Neither proxy uses TLS, and each gives a client a server connection of its own.
fn postgres() {
    let (folder, key) =
        (tempfile::tempdir().unwrap(), rcgen::generate_simple_self_signed([]).unwrap());
    let write = |name: &str, text: String| fs::write(folder.path().join(name), text).unwrap();
    write("server.pem", key.cert.pem());
    write("server.key", key.signing_key.serialize_pem());
    let server = PostgresServer::start(folder.path());
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    write("users", format!("\"app\" \"{PASSWORD}\""));
    write(
        "pgbouncer.ini",
        format!(
            "[databases]\nshop = host=127.0.0.1 port={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {}\nunix_socket_dir =\nauth_type = scram-sha-256\nauth_file = users\npool_mode = session\nserver_tls_sslmode = disable\n",
            server.port,
            address.port()
        ),
    );
    let mut pgbouncer = program("pgbouncer")
        .arg("pgbouncer.ini")
        .current_dir(&folder)
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    wait_until("PgBouncer listens", || TcpStream::connect(address).is_ok());

    let url = |port| format!("postgresql://app@127.0.0.1:{port}/shop?sslmode=disable");
    let vault = vault_with(PASSWORD, json!({"upstream": url(server.port)}));
    let at = |port| vault.program("pgbench").env("PGPASSWORD", PASSWORD).arg(url(port));
    at(server.port).args("-i -q -s 5").ok();
    let ways = [
        ("direct", at(server.port)),
        ("PgBouncer", at(address.port())),
        ("Bursar", vault.bursar("run -p shop --route r -- pgbench")),
    ];
    let rounds =
        [(); ROUNDS].map(|()| ways.each_ref().map(|(_, pgbench)| transactions_a_second(pgbench)));
    let medians = [0, 1, 2].map(|index| {
        let mut rates = rounds.map(|round| round[index]);
        rates.sort_by(f64::total_cmp);
        println!(
            "{:<10} | {:>6.0} a second ({:.0} to {:.0})",
            ways[index].0,
            rates[ROUNDS / 2],
            rates[0],
            rates[ROUNDS - 1]
        );
        rates[ROUNDS / 2]
    });
    println!("{:.2} times PgBouncer's rate", medians[2] / medians[1]);
    pgbouncer.kill().and_then(|()| pgbouncer.wait()).unwrap();
}

/// Takes uploads as S3 does, and keeps only their size.
fn receive_uploads(stream: TcpStream) -> Option<()> {
    let mut stream = BufReader::with_capacity(1 << 16, stream);
    loop {
        let head = http::read_head(&mut stream)?;
        assert!(head.contains("credential=akiarealkey/"), "{head}");
        RECEIVED.fetch_add(http::read_body(&mut stream, &head), Ordering::Relaxed);
        let body =
            if head.starts_with("post") { "<Result><UploadId>1</UploadId></Result>" } else { "" };
        let reply = format!(
            "HTTP/1.1 200 OK\r\nETag: \"1\"\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        stream.get_mut().write_all(reply.as_bytes()).ok()?;
    }
}

fn upload() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let route =
        json!({"auth": "aws", "upstream": format!("http://{}", listener.local_addr().unwrap())});
    thread::spawn(move || {
        listener
            .incoming()
            .flatten()
            .for_each(|stream| _ = thread::spawn(|| receive_uploads(stream)))
    });
    let vault = vault_with(
        &json!({"access_key_id": "AKIAREALKEY", "secret_access_key": "x".repeat(40)}).to_string(),
        route,
    );
    File::create(vault.root.join("big")).and_then(|file| file.set_len(UPLOAD_BYTES)).unwrap();
    for command in ["s3api put-object --bucket b --key k --body big", "s3 cp --quiet big s3://b/k"]
    {
        let aws = vault
            .bursar("run -p shop --route r -- aws --region us-east-1")
            .args(command)
            .folder(&vault.root);
        let seconds = timed(|| aws.ok()).1.as_secs_f64();
        assert!(RECEIVED.swap(0, Ordering::Relaxed) >= UPLOAD_BYTES);
        let peak = status(vault.children()[0], "VmHWM").unwrap();
        println!("aws {command}: 1 GB in {seconds:.1} s; the proxy's peak memory is {peak}");
    }
}

fn main() {
    println!("load average: {}", fs::read_to_string("/proc/loadavg").unwrap().trim());
    postgres();
    upload();
}
