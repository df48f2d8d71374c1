//! What a sandboxed command can reach, and what it is told about the rest.

use std::{
    io::{Read, Write},
    net::TcpListener,
};

use serde_json::json;

use super::SandboxSetup;
use crate::{
    broker::PROXY,
    harness::{assert_has, wait_for},
};

const WITH_KEY: &str = r#"curl -sS -H "Authorization: Bearer $API_API_KEY""#;

#[test]
#[ignore = "needs user namespaces, curl and the Python servers"]
fn the_request_that_follows_a_reload_of_the_proxy_is_not_lost() {
    let (mut setup, servers) = SandboxSetup::with_servers();
    setup.grant("--route api");
    let job = setup.start("--route api", &format!("pause; {WITH_KEY} -f https://api.test/echo"));
    let config = format!("{PROXY}idle_timeout = '1m'\n{}", servers.config());
    std::fs::write(&setup.vault.config, config).unwrap();
    setup.owner.ok("sys.reload", json!({}));
    setup.go_on();
    job.finish().exits(0);
    servers.got_the_key();
}

#[test]
#[ignore = "needs user namespaces, curl and the Python servers"]
fn another_host_opens_a_request_whose_approval_takes_effect_at_once() {
    let (mut setup, servers) = SandboxSetup::with_servers();
    let get = format!("curl -sSv --cacert {} https://docs.test/public", servers.authority());
    let script = format!(
        "curl -sS https://docs.test/a; curl -sS http://plain.test/; pause; {get}; pause; curl -sS https://docs.test/b"
    );
    let mut job = setup.start(&format!("--read {}", servers.authority()), &script);
    assert!(servers.received().is_empty());
    let pending = setup.owner.list("grant.list", json!({"status": "pending"}));
    assert_has(
        &pending.clone().into(),
        json!([{"via": "host:plain.test:80"}, {"via": "host:docs.test:443", "agent": "coder", "paths": []}]),
    );
    setup.owner.ok("grant.approve", json!({"id": pending[1]["id"]}));
    setup.go_on();
    job.says("paused 2");
    assert_has(
        &setup.live_run()["hosts"],
        json!([{"host": "docs.test:443", "allowed": 1, "refused": 1}, {"host": "plain.test:80", "refused": 1}]),
    );
    setup.owner.ok(
        "grant.revoke",
        json!({"id": pending[1]["id"], "ttl_seconds": 60, "reason": "not that one"}),
    );
    setup.go_on();

    let outcome = job
        .finish()
        .exits(0)
        .prints("no connection to docs.test:443: grant g-")
        .prints("--allow-host plain.test:80")
        .prints(r#""public": true"#)
        .prints("not that one");
    // The client saw the server's own certificate.
    outcome
        .says("issuer: CN=The servers' own authority")
        .says("refused docs.test:443 (2 times)")
        .says("refused plain.test:80 (1 time)");
    assert_eq!(servers.received().len(), 1);
    setup.owner.lists(
        "audit.query",
        json!({"action": "host.connect", "outcome": "ok"}),
        json!([{"actor": "coder", "detail": {"host": "docs.test:443"}}]),
    );
}

#[test]
#[ignore = "needs user namespaces, curl and the Python servers"]
fn the_handshake_the_host_header_and_the_route_must_agree() {
    let (mut setup, servers) = SandboxSetup::with_servers();
    let options = "--route api --route github --allow-host docs.test";
    setup.grant(options);
    for (script, expected) in [
        (
            format!("{WITH_KEY} -H 'Host: other.test' https://api.test/echo"),
            "names another host than api.test:443",
        ),
        (
            format!("{WITH_KEY} --http1.1 -H 'Host: api.github.com' https://api.test/echo"),
            "names another host",
        ),
        (
            format!("{WITH_KEY} --connect-to other.test:443:api.test:443 https://other.test/echo"),
            "handshake names another host, other.test",
        ),
        (format!("{WITH_KEY} https://api.github.com/user"), "for the route api alone"),
        ("curl -sS -d data https://api.test/echo".into(), "has no placeholder"),
    ] {
        setup.script(options, &script).ok().prints(expected);
    }
    let fronting = "curl -sSk --connect-to other.test:443:docs.test:443 https://other.test/public";
    setup
        .script(options, fronting)
        .run()
        .exits(35)
        .says("refused docs.test:443 (1 time): the TLS handshake names another host");
    assert!(servers.received().is_empty());

    // A read with no placeholder goes on, with no credential at all.
    setup
        .script(options, "curl -sS -H 'Authorization: Bearer foreign' https://api.test/public")
        .ok()
        .prints(r#""you_sent": """#);
}

#[test]
#[ignore = "needs user namespaces, curl, openssl and the Python servers"]
fn each_run_has_its_own_placeholders_and_authority_and_keeps_the_systems_roots() {
    let (mut setup, servers) = SandboxSetup::with_servers();
    setup.grant("--route api");
    let show = "openssl crl2pkcs7 -nocrl -certfile $NODE_EXTRA_CA_CERTS | openssl pkcs7 -print_certs -text -noout";
    let job = setup.start(
        "--route api",
        &format!("echo $API_API_KEY > placeholder; cp $SSL_CERT_FILE bundle; {show}; pause"),
    );
    let stolen = r#"curl -sS -H "Authorization: Bearer $(cat placeholder)""#;
    setup.script("--route api", &format!("{stolen} https://api.test/echo")).ok().prints("Bursar: ");
    setup
        .bursar("run -p shop --route api -- sh -c")
        .arg(format!("{stolen} $API_BASE_URL/echo"))
        .ok()
        .prints("Bursar: ");
    setup
        .script(
            "--route api",
            &format!("{WITH_KEY} --cacert bundle --capath /none https://api.test/echo"),
        )
        .fails(60, "certificate");
    assert!(servers.received().is_empty());

    setup.go_on();
    let authorities = job.finish().exits(0).text().split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(
        authorities.contains("Permitted: DNS:api.test DNS:invalid")
            && authorities.contains("Excluded: DNS:api.test"),
        "{authorities}"
    );
    assert!(
        setup
            .read("bundle")
            .starts_with(&std::fs::read_to_string("/etc/ssl/certs/ca-certificates.crt").unwrap())
    );
}

#[test]
#[ignore = "needs user namespaces, curl and the Python servers"]
fn a_run_outlasts_a_seal_a_restart_and_the_loss_of_the_proxy() {
    let (mut setup, servers) = SandboxSetup::with_servers();
    setup.grant("--route api");
    let call = format!("until {WITH_KEY} -f https://api.test/echo; do sleep 0.05; done");
    let mut job =
        setup.start("--route api", &format!("for round in 1 2 3 4; do {call}; pause; done"));
    for round in 2..=4 {
        servers.got_the_key();
        match round {
            2 => drop(setup.owner.ok("sys.seal", json!({}))),
            3 => setup.vault.restart(),
            _ => setup.vault.children().into_iter().for_each(|pid| {
                nix::sys::signal::kill(
                    nix::unistd::Pid::from_raw(pid.cast_signed()),
                    nix::sys::signal::SIGKILL,
                )
                .unwrap()
            }),
        }
        if setup.vault.connect().ok("sys.status", json!({}))["sealed"] == true {
            setup.vault.unseal();
        }
        setup.go_on();
        job.says(&format!("paused {round}"));
    }
    servers.got_the_key();
}

#[test]
#[ignore = "needs user namespaces and bash"]
fn any_port_can_be_allowed_and_a_revocation_closes_its_connections() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = server.local_addr().unwrap();
    let mut setup = SandboxSetup::with_config(&format!(
        "{PROXY}[proxy.resolve]\n'db.test:5432' = '{address}'\n'db.test:6379' = '{address}'\n'192.0.2.7:25' = '{address}'"
    ));
    let options = "--allow-host db.test:5432 --allow-host 192.0.2.7:25";
    setup.grant(options);
    let script = "bash -c 'cat < /dev/tcp/db.test/6379'; pause; for place in 192.0.2.7/25 db.test/6379 db.test/5432; do bash -c \"cat < /dev/tcp/$place\"; done";
    let job = setup.start(options, script);
    assert_eq!(setup.approve_pending()["via"], "host:db.test:6379");
    setup.go_on();
    server.set_nonblocking(true).unwrap();
    let greet = |text: &str| {
        let (mut stream, _) = wait_for("the command connects", || server.accept().ok());
        stream.write_all(text.as_bytes()).map(|()| stream).unwrap()
    };
    drop(greet("one "));
    drop(greet("two "));
    let mut open = greet("");
    setup.revoke("host:db.test:5432");
    assert_eq!(open.read(&mut [0]).unwrap(), 0);
    job.finish().prints("one two ").says("refused db.test:6379 (1 time)");
}

#[test]
#[ignore = "needs user namespaces, curl and Python 3"]
fn no_packet_leaves_by_itself_and_without_a_proxy_nothing_does() {
    let setup = SandboxSetup::with_config("");
    let script = "ls /sys/class/net; tail -n +2 /proc/net/route | grep -v '^lo'; getent hosts secret.example.com; curl -sS https://secret.example.com/";
    let outcome = setup
        .script("", script)
        .run()
        .says("refused secret.example.com:443 (1 time): the daemon's config has no [proxy] table");
    assert_eq!(
        outcome.text().split_whitespace().collect::<Vec<_>>(),
        ["lo", "198.18.0.2", "secret.example.com"]
    );
}
