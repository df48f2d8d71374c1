//! The sandbox beside Anthropic's sandbox-runtime, and its interception beside mitmproxy.
//!
//! Run it with `cargo bench --bench sandbox`, with `srt` and `mitmdump` on `PATH`. The vault is in
//! `TMPDIR`. That disk's speed matters, because each request waits for its audit row.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

#[allow(dead_code, unused_imports)]
#[path = "../blackbox/harness/mod.rs"]
mod harness;
#[allow(dead_code, unused_imports)]
mod measure;

use std::{
    env, fs,
    io::{BufReader, Write},
    net::{TcpListener, TcpStream},
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use bursar_shared::web::cryptography;
use harness::{Cli, Vault, status, wait_until};
use measure::{Times, http, sync_time, timed};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::{
    ClientConfig, ClientConnection, RootCertStore, ServerConfig, ServerConnection, StreamOwned,
    pki_types::{CertificateDer, pem::PemObject},
};
use serde_json::{Value, json};

const KEY: &str =
    "sk-proj-T3BlbkFJ9x7Qm2Lp8Zr4Vn6Hs1Wd5Yc0Ge-a_UoT3BlbkFJ9x7Qm2Lp8Zr4Vn6Hs1Wd5Yc0Ge";
const SMALL: u64 = 1_000;
const CONNECTIONS: usize = 32;
const LOAD_TIME: Duration = Duration::from_secs(5);
const ONE_BY_ONE: usize = 3_000;

/// Starts a TLS server on loopback. Returns its URL, and its authority as PEM.
fn start_upstream() -> (String, String) {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, "The benchmark's authority");
    let (authority, key) = (
        CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap(),
        KeyPair::generate().unwrap(),
    );
    let certificate =
        CertificateParams::new(["localhost".into()]).unwrap().signed_by(&key, &authority).unwrap();
    let config = Arc::new(
        ServerConfig::builder_with_provider(cryptography())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![certificate.into()], key.into())
            .unwrap(),
    );
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("https://localhost:{}/v1", listener.local_addr().unwrap().port());
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            stream.set_nodelay(true).unwrap();
            let tls = StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), stream);
            thread::spawn(|| http::serve(tls, KEY));
        }
    });
    (url, authority.pem())
}

/// Connects as the environment says: to `API_BASE_URL`, through `PROXY` if that is set.
fn connect() -> impl FnMut(u64) {
    let (url, mut roots) = (env::var("API_BASE_URL").unwrap(), RootCertStore::empty());
    let authorities =
        CertificateDer::pem_file_iter(env::var("NODE_EXTRA_CA_CERTS").unwrap()).unwrap();
    roots.add_parsable_certificates(authorities.flatten());
    let (host, proxy) = (url.split('/').nth(2).unwrap(), env::var("PROXY").ok());
    let mut stream = TcpStream::connect(proxy.as_deref().unwrap_or(host)).unwrap();
    stream.set_nodelay(true).unwrap();
    if proxy.is_some() {
        stream
            .write_all(format!("CONNECT {host} HTTP/1.1\r\nHost: {host}\r\n\r\n").as_bytes())
            .unwrap();
        http::read_head(&mut BufReader::new(&stream)).unwrap();
    }
    let config = ClientConfig::builder_with_provider(cryptography())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let tls = ClientConnection::new(config.into(), "localhost".try_into().unwrap()).unwrap();
    http::client(StreamOwned::new(tls, stream), &url, &env::var("API_API_KEY").unwrap())
}

/// What this program does as the client, which is the same inside a sandbox and outside.
fn act_as_client(task: &str) -> Value {
    let mut exchange = connect();
    if task == "stream" {
        return json!({"seconds": timed(|| exchange(1_000_000_000)).1.as_secs_f64()});
    }
    let median = Times::of(ONE_BY_ONE, || exchange(SMALL)).percentile(50);
    let (clients, started): (Vec<_>, _) =
        ((0..CONNECTIONS).map(|_| connect()).collect(), Instant::now());
    let load = |mut exchange: Box<dyn FnMut(u64) + Send>| {
        thread::spawn(move || {
            (0..)
                .take_while(|_| started.elapsed() < LOAD_TIME)
                .map(|_| exchange(SMALL))
                .fold(0, |count, ()| count + 1)
        })
    };
    let threads: Vec<_> = clients.into_iter().map(|client| load(Box::new(client))).collect();
    let count: usize = threads.into_iter().map(|thread| thread.join().unwrap()).sum();
    json!({"median": median, "rate": count as f64 / started.elapsed().as_secs_f64(), "requests": count + ONE_BY_ONE})
}

fn figures(client: Cli) -> impl Fn(&str) -> f64 {
    let output = client.command().output().unwrap();
    let reply: Value =
        serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
    move |name| reply[name].as_f64().unwrap()
}

fn start_up_time(command: Cli, samples: usize) -> f64 {
    let run = || {
        assert!(
            command
                .command()
                .output()
                .inspect(|output| assert!(output.stderr.is_empty(), "{output:?}"))
                .unwrap()
                .status
                .success()
        )
    };
    run();
    Times::of(samples, run).percentile(50)
}

fn main() {
    if let [_, flag, task] = &env::args().collect::<Vec<_>>()[..]
        && flag == "--client"
    {
        return println!("{}", act_as_client(task));
    }
    let ((url, authority), folder) = (start_upstream(), tempfile::tempdir().unwrap());
    let (ca_file, project, myself) =
        (folder.path().join("ca.pem"), folder.path().join("shop"), env::current_exe().unwrap());
    fs::write(&ca_file, authority).and_then(|()| fs::create_dir(&project)).unwrap();
    let vault = Vault::with_config(&format!(
        "[proxy]\nlisten = '127.0.0.1:0'\nuser = 'nobody'\nca_file = '{}'",
        ca_file.display()
    ))
    .opened();
    let mut owner = vault.owner();
    owner.put("key", KEY);
    vault.enrol(&mut owner, "coder");
    owner.ok("route.put", json!({"name": "api", "path": "key", "upstream": url}));
    owner.ok("grant.create", json!({"agent": "coder", "project": "shop", "via": "route:api"}));
    let sandbox =
        vault.bursar("run --sandbox --route api --read").arg(&myself).arg("--").folder(&project);
    println!("load average: {}", fs::read_to_string("/proc/loadavg").unwrap().trim());
    println!("a sync takes {:.2} ms", sync_time(&vault.root));

    let (ours, theirs) = (
        start_up_time(sandbox.clone().arg("true"), 100),
        start_up_time(vault.program("srt").arg("true").folder(&project), 10),
    );
    println!(
        "start to end of `true`: {ours:.1} ms; sandbox-runtime {theirs:.0} ms, {:.1} times as long",
        theirs / ours
    );

    let plain = vault.program(&myself).args("--client load").env("API_BASE_URL", &url);
    let direct =
        figures(plain.clone().env("API_API_KEY", KEY).env("NODE_EXTRA_CA_CERTS", &ca_file));
    let ours = figures(sandbox.clone().arg(&myself).args("--client load"));
    let rows: u64 = vault
        .database()
        .query_row("SELECT count(*) FROM audit_log WHERE action = 'route.use'", [], |row| {
            row.get(0)
        })
        .unwrap();
    assert_eq!(rows as f64, ours("requests"), "each request has its audit row");
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let options = format!(
        "--quiet --listen-host 127.0.0.1 --listen-port {} --set ssl_verify_upstream_trusted_ca={} --modify-headers",
        address.port(),
        ca_file.display()
    );
    let mitmproxy = vault
        .program("mitmdump")
        .args("--set")
        .arg(format!("confdir={}", folder.path().display()))
        .args(&options)
        .arg(format!("/~q/Authorization/Bearer {KEY}"))
        .spawn();
    wait_until("mitmproxy listens", || TcpStream::connect(address).is_ok());
    let its_authority = folder.path().join("mitmproxy-ca-cert.pem");
    let theirs = figures(
        plain
            .env("API_API_KEY", "placeholder")
            .env("PROXY", address.to_string())
            .env("NODE_EXTRA_CA_CERTS", its_authority),
    );
    drop(mitmproxy);
    println!("requests a second on {CONNECTIONS} connections, and the median in ms on one");
    for (name, figures) in [("direct", &direct), ("Bursar", &ours), ("mitmproxy", &theirs)] {
        println!("{name:<10} | {:>7.0} | {:.3}", figures("rate"), figures("median"));
    }
    println!(
        "{:.1} times mitmproxy's rate; {:.3} ms added at the median",
        ours("rate") / theirs("rate"),
        ours("median") - direct("median")
    );

    let seconds = figures(sandbox.arg(&myself).args("--client stream"))("seconds");
    let peak = status(vault.children()[0], "VmHWM").unwrap();
    println!(
        "1 GB each way at {:.0} MB/s; the proxy's peak memory in the whole run is {peak}",
        2_000.0 / seconds
    );
}
