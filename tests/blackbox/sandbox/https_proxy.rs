//! `bursar run --https-proxy`. It needs no namespaces, so these tests also cover, on any machine,
//! what the proxy does with a run's connections.

use std::net::SocketAddr;

use data_encoding::BASE64;
use serde_json::json;

use super::SandboxSetup;
use crate::{
    broker::{
        KEY, PROXY, assert_no_key,
        http::{HttpStream, Upstream, response},
    },
    harness::{Job, assert_has},
};

/// A run that waits, while the test acts as its command.
struct ProxiedRun {
    job: Job,
    address: String,
    authorization: String,
    placeholder: String,
    authorities: Vec<u8>,
    url: String,
}

impl ProxiedRun {
    fn start(setup: &mut SandboxSetup, options: &str) -> Self {
        let script = "echo $HTTPS_PROXY $API_API_KEY > variables; cp $NODE_EXTRA_CA_CERTS ca.pem; echo started >&2; until [ -e go ]; do sleep 0.02; done";
        let mut job = setup
            .bursar("run -p shop --https-proxy --wait")
            .args(options)
            .args("-- sh -c")
            .arg(script)
            .spawn();
        setup.approve_pending();
        job.says("started");
        let variables = setup.read("variables");
        let (url, placeholder) = variables.trim().split_once(' ').unwrap_or((variables.trim(), ""));
        let (credentials, address) = url.trim_start_matches("http://").split_once('@').unwrap();
        let authorization =
            format!("Proxy-Authorization: Basic {}\r\n", BASE64.encode(credentials.as_bytes()));
        Self {
            job,
            address: address.into(),
            authorization,
            placeholder: placeholder.into(),
            authorities: setup.read("ca.pem").into(),
            url: url.into(),
        }
    }

    fn connect(&self, host: &str) -> HttpStream {
        let mut client = HttpStream::connect(&self.address);
        assert_eq!(
            client
                .send(format!("CONNECT {host} HTTP/1.1\r\n{}\r\n", self.authorization))
                .read_head()
                .status(),
            200
        );
        client
    }

    fn get(&self, host: &str) -> HttpStream {
        let mut client = self.connect(host);
        client.send(format!("GET / HTTP/1.1\r\nHost: {host}\r\n\r\n"));
        client
    }

    fn get_over_tls(&self, url: &str) -> (u16, String) {
        bursar_shared::web::cryptography();
        let roots = reqwest::Certificate::from_pem_bundle(&self.authorities).unwrap();
        let client = reqwest::blocking::Client::builder()
            .proxy(reqwest::Proxy::https(&self.url).unwrap())
            .tls_certs_only(roots)
            .build()
            .unwrap();
        let answer = client.get(url).bearer_auth(&self.placeholder).send().unwrap();
        (answer.status().as_u16(), answer.text().unwrap())
    }
}

#[test]
fn connect_needs_the_runs_password_and_a_route_gets_its_key() {
    let (mut setup, upstream) = (SandboxSetup::new(), Upstream::new());
    setup.route(
        "api",
        json!({"upstream": format!("{}/v1", upstream.origin()), "auth": "query:key"}),
    );
    let (run, host) = (ProxiedRun::start(&mut setup, "--route api"), upstream.address());
    let mut client = HttpStream::connect(&run.address);
    for wrong in ["", "Proxy-Authorization: Basic YnVyc2FyOg==\r\n"] {
        assert_eq!(
            client
                .send(format!("CONNECT {host} HTTP/1.1\r\n{wrong}\r\n"))
                .read_head()
                .read_body()
                .status(),
            407
        );
    }
    assert_eq!(
        client
            .send(format!("CONNECT {host} HTTP/1.1\r\n{}\r\n", run.authorization))
            .read_head()
            .status(),
        200
    );
    client.send(format!(
        "GET /v1/a?title={}&key=mine&b=1 HTTP/1.1\r\nHost: {host}\r\n\r\n",
        run.placeholder
    ));
    let mut seen = upstream.accept();
    assert_eq!(
        seen.line(),
        format!("GET /v1/a?b=1&key={} HTTP/1.1", KEY.replace('/', "%2F").replace('+', "%2B"))
    );
    let echo = seen.line().to_owned();
    seen.send(response("200 OK", "", echo));
    assert!(client.response().body.ends_with("key=*** HTTP/1.1"));

    let mut outside = run.connect(&host);
    outside
        .send(format!("GET /admin HTTP/1.1\r\nHost: {host}\r\nX-Key: {}\r\n\r\n", run.placeholder));
    assert_eq!(outside.response().status(), 403);
    let metrics = setup.owner.ok("sys.metrics", json!({}))["metrics"].take();
    let value = |name: &str| {
        metrics.as_array().unwrap().iter().find(|metric| metric["name"] == name).unwrap()["value"]
            .clone()
    };
    assert_eq!((value("bursar_reads_total"), value("bursar_runs")), (json!(1), json!(1)));
}

#[test]
fn a_refusal_can_be_read_over_tls_and_a_wildcard_never_reaches_this_machine() {
    let server = Upstream::new();
    let mut setup = SandboxSetup::with_config(&format!(
        "{PROXY}[proxy.resolve]\n'a.wild.test:80' = '{}'",
        server.address()
    ));
    setup.route("api", json!({"upstream": "https://api.test"}));
    let port = server.address().parse::<SocketAddr>().unwrap().port();
    let run = ProxiedRun::start(
        &mut setup,
        &format!("--route api --allow-host *.wild.test:80 --allow-host *:{port}"),
    );
    for host in ["docs.test", "sub.api.test", "192.0.2.9"] {
        let (status, body) = run.get_over_tls(&format!("https://{host}/"));
        assert!(status == 403 && body.contains(&format!("--allow-host {host}:443")), "{body}");
    }
    for host in ["a.wild.test:80".into(), format!("localhost:{port}")] {
        let answer = run.get(&host).response();
        assert!(
            answer.status() == 403 && answer.body.contains("loopback, link-local or private"),
            "{}",
            answer.body
        );
    }
    // A name that the agent chose does not reach this machine either, even once it is approved.
    setup.owner.ok(
        "grant.create",
        json!({"agent": "coder", "project": "shop", "via": format!("host:localhost:{port}")}),
    );
    assert_eq!(run.get(&format!("localhost:{port}")).response().status(), 403);
    assert!(server.got_no_connection());
    setup.go_on();
    run.job.finish().exits(0).says("refused a.wild.test:80 (1 time)").says("refused docs.test:443");
}

#[test]
fn a_flood_of_hosts_leaves_the_agent_room_to_ask() {
    let mut setup = SandboxSetup::new();
    let run = ProxiedRun::start(&mut setup, "--allow-host docs.test");
    let answers: Vec<_> =
        (0..12).map(|number| run.get(&format!("h{number}.test:80")).response().body).collect();
    assert!(
        answers[9].contains("is waiting") && answers[10].contains("10 other hosts"),
        "{answers:?}"
    );
    setup.bursar("get key -p shop").fails(75, "is waiting for an operator");
}

#[test]
fn the_proxy_goes_out_through_a_companys_proxy() {
    let (company, direct) = (Upstream::new(), Upstream::new());
    let outbound = format!(
        "outbound = 'http://me:p%40ss@{}'\n[proxy.resolve]\n'inner.test:80' = '{}'",
        company.address(),
        direct.address()
    );
    let mut setup = SandboxSetup::with_config(&format!("{PROXY}{outbound}"));
    setup.route("api", json!({"upstream": "https://api.test"}));
    let run = ProxiedRun::start(
        &mut setup,
        "--route api --allow-host docs.test:80 --allow-host inner.test:80",
    );
    let client = run.get("docs.test:80");
    let mut seen = company.accept();
    assert_eq!(
        (seen.line(), seen.header("proxy-authorization")),
        ("CONNECT docs.test:80 HTTP/1.1", Some(format!("Basic {}", BASE64.encode(b"me:p@ss"))))
    );
    assert_eq!(seen.send("HTTP/1.1 200 OK\r\n\r\n").read_head().line(), "GET / HTTP/1.1");
    seen.send(response("200 OK", "", "through"));
    assert_eq!(client.response().body, "through");

    let _client = run.get("inner.test:80");
    assert_eq!(direct.accept().line(), "GET / HTTP/1.1");
    let (status, body) = std::thread::scope(|scope| {
        scope.spawn(|| {
            assert_eq!(
                company.accept().send(response("407 No", "", "")).line(),
                "CONNECT api.test:443 HTTP/1.1"
            )
        });
        run.get_over_tls("https://api.test/")
    });
    assert!(
        status == 502 && body.contains("answered with the status 407") && !body.contains("p@ss"),
        "{body}"
    );
}

#[test]
fn a_websocket_is_masked_and_ends_with_its_grant() {
    let (mut setup, upstream) = (SandboxSetup::new(), Upstream::new());
    setup.route("api", json!({"upstream": upstream.origin()}));
    let (run, host) = (ProxiedRun::start(&mut setup, "--route api"), upstream.address());
    let (mut client, upgrade) =
        (run.connect(&host), "Connection: Upgrade\r\nUpgrade: websocket\r\n");
    client.send(format!("GET /live HTTP/1.1\r\nHost: {host}\r\n{upgrade}Sec-WebSocket-Extensions: permessage-deflate\r\nX-Key: {}\r\n\r\n", run.placeholder));
    let mut server = upstream.accept();
    assert_eq!(
        (server.header("upgrade"), server.header("sec-websocket-extensions")),
        (Some("websocket".into()), None)
    );
    server
        .send(format!("HTTP/1.1 101 Switching\r\n{upgrade}\r\n"))
        .send([&[0x81, KEY.len() as u8], KEY.as_bytes()].concat());
    assert_eq!(client.read_head().status(), 101);
    let mut frames = vec![0; 2 + KEY.len()];
    std::io::Read::read_exact(&mut client.stream, &mut frames).unwrap();
    assert_has(
        &setup.live_run(),
        json!({"sandboxed": false, "hosts": [{"host": host, "allowed": 1}]}),
    );
    setup.revoke("route:api");
    std::io::Read::read_to_end(&mut client.stream, &mut frames).unwrap();
    assert_no_key(&String::from_utf8_lossy(&frames));
    assert_eq!(frames[2..], vec![b'*'; KEY.len()]);
}

#[test]
#[ignore = "needs curl and the Python servers"]
fn curl_and_python_follow_the_variables() {
    let (mut setup, servers) = SandboxSetup::with_servers();
    setup
        .owner
        .ok("grant.create", json!({"agent": "coder", "project": "shop", "via": "route:api"}));
    for client in [
        r#"curl -sS -H "Authorization: Bearer $API_API_KEY" https://api.test/echo"#.to_owned(),
        format!("python3 {}/clients.py requests", super::HERE),
    ] {
        setup
            .bursar("run -p shop --https-proxy --route api -- sh -c")
            .arg(client)
            .ok()
            .prints("Bearer ***");
        servers.got_the_key();
    }
}
