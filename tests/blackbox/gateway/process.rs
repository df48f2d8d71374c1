//! The gateway as a child of the daemon: its settings, its certificate, and how it restarts and
//! ends.

use std::fs;

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use serde_json::json;

use super::{
    GatewaySetup, PLAIN, SendRequest, TLS, client, url_of, write_certificate, write_private,
};
use crate::harness::{Vault, has_ended, refused_start, status, text, wait_until};

#[test]
fn it_is_off_by_default() {
    let vault = Vault::unsealed();
    assert_eq!(vault.connect().ok("sys.status", json!({}))["gateway"], json!(null));
    assert!(vault.children().is_empty());
    vault.bursar("login --sso").fails(1, "this vault has no single sign-on");
}

#[test]
fn it_is_started_again_with_logins_intact_and_dies_with_the_daemon() {
    let mut setup = GatewaySetup::new("");
    let (token, first) = (text(&setup.log_in()["access_token"]), setup.vault.children()[0]);
    kill(Pid::from_raw(first.cast_signed()), Signal::SIGKILL).unwrap();
    wait_until("the first child has gone", || !setup.vault.children().contains(&first));
    assert_eq!(url_of(&setup.vault), setup.url);
    setup.rpc_with_token(&token, "auth.whoami", json!({})).result();

    let second = setup.vault.children()[0];
    setup.vault.kill();
    wait_until("the child ends", || has_ended(second));
}

#[test]
fn a_hang_up_loads_a_new_certificate_and_a_bad_one_changes_nothing() {
    let mut setup = GatewaySetup::new("");
    let child = setup.vault.children();
    write_certificate(&setup.vault);
    let renewed = client(&setup.vault, "127.0.0.2");
    assert!(renewed.get(&setup.url).send().is_err());
    kill(setup.vault.pid(), Signal::SIGHUP).unwrap();
    wait_until("the new certificate is served", || renewed.get(&setup.url).send().is_ok());
    assert!(setup.get("/version").send().is_err());

    write_private(&setup.vault, "tls.key", rcgen::KeyPair::generate().unwrap().serialize_pem());
    kill(setup.vault.pid(), Signal::SIGHUP).unwrap();
    wait_until("the status warns", || {
        setup.owner.ok("sys.status", json!({}))["warnings"]
            .to_string()
            .contains("keeps its last certificate")
    });
    setup.http = renewed;
    setup.get("/version").answer().has_status(200);
    assert_eq!(setup.vault.children(), child);
}

#[test]
fn a_certificate_that_no_client_would_take_replaces_no_good_one_and_stops_no_daemon() {
    for (name, year, flaw) in
        [("127.0.0.1", 2001, "has expired"), ("other.example", 4001, "is not for 127.0.0.1")]
    {
        let setup = GatewaySetup::new("");
        let (key, mut wanted) = (
            rcgen::KeyPair::generate().unwrap(),
            rcgen::CertificateParams::new([name.into()]).unwrap(),
        );
        wanted.not_after = rcgen::date_time_ymd(year, 1, 1);
        write_private(&setup.vault, "tls.pem", wanted.self_signed(&key).unwrap().pem());
        write_private(&setup.vault, "tls.key", key.serialize_pem());
        let warns = |vault: &Vault, words: String| {
            wait_until("the status warns", || {
                vault.connect().ok("sys.status", json!({}))["warnings"].to_string().contains(&words)
            });
        };
        kill(setup.vault.pid(), Signal::SIGHUP).unwrap();
        warns(&setup.vault, format!("keeps its last certificate: the new one {flaw}"));
        setup.get("/version").answer().has_status(200);
        let mut vault = setup.vault;
        vault.restart();
        warns(&vault, format!("the gateway's certificate {flaw}"));
        let check = vault.program(env!("CARGO_BIN_EXE_bursard"));
        check.args("check --config bursard.toml").fails(1, flaw);
    }
}

#[test]
fn pem_files_are_read_as_people_save_them() {
    let mut vault = Vault::stopped(&format!("{PLAIN}{TLS}"));
    write_certificate(&vault);
    let http = client(&vault, "127.0.0.2");
    let saved = |name: &str| {
        format!(
            "\u{feff}\r\n{}",
            fs::read_to_string(vault.root.join(name)).unwrap().replace('\n', "\r\n")
        )
    };
    write_private(&vault, "tls.pem", saved("tls.pem"));
    write_private(
        &vault,
        "tls.key",
        saved("tls.key").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    vault.start();
    let url = url_of(&vault);
    http.get(format!("{url}/readyz")).answer().fails(503, "uninitialized");
    vault.bursar("status --cacert tls.pem").env("BURSAR_ADDR", &url).ok().prints(&url);
}

#[test]
fn a_mistake_in_the_settings_names_its_key() {
    let issuer = format!("{PLAIN}[[oidc]]\nname = 'x'\nissuer = 'https://127.0.0.1:1'\n");
    let listen = |address: &str| PLAIN.replace("127.0.0.1:0", address);
    for (config, problem) in [
        (
            listen("0.0.0.0:0"),
            "line 2, key `gateway.listen`: plain HTTP is served on loopback alone",
        ),
        (listen("0.0.0.0:0") + TLS, "set `url`"),
        (listen("127.0.0.1:443"), "below 1024"),
        (format!("{PLAIN}key_file = 'tls.key'"), "a key needs its certificate"),
        (
            format!("{PLAIN}certificate_file = 'tls.pem'\nkey_file = 'tls.pem'"),
            "holds no PEM private key",
        ),
        (format!("{PLAIN}url = 'https://vault.example/x'"), "key `gateway.url`"),
        (format!("{PLAIN}cors_origins = ['*']"), "key `gateway.cors_origins`"),
        (format!("{PLAIN}trusted_proxies = ['proxy']"), "expected an address"),
        (format!("{PLAIN}connections = 0"), "key `connections`"),
        (format!("{PLAIN}trusted_proxies = ['0.0.0.0/0']"), "every client choose its own address"),
        (format!("{PLAIN}url = 'https://0.0.0.0:8443'"), "no client can reach"),
        (format!("{issuer}audience = ''"), "key `oidc.audience`: this is empty"),
        (
            format!("{issuer}client_id = 'c'\nagents = [{{ claims = {{ a = 1 }}, agent = 'ci' }}]"),
            "would never match",
        ),
        (
            format!(
                "{issuer}audience = 'a'\nagents = [{{ claims = {{ a = {{ prefix = '' }} }}, agent = 'ci' }}]"
            ),
            "a `prefix` that is not empty",
        ),
        (format!("{issuer}audience = 'a'\nname_claim = ''"), "key `oidc.name_claim`"),
        (issuer.replace(":1'", ":1/.well-known/openid-configuration'"), "the issuer's document"),
        (format!("{PLAIN}{TLS}url = 'http://127.0.0.1'"), "plain HTTP is not served"),
        (issuer.clone(), "nothing would be taken from this issuer"),
        (
            issuer.replace("https://127.0.0.1:1", "http://issuer.example"),
            "must start with https://",
        ),
        (
            format!("{issuer}audience = 'a'\nagents = [{{ claims = {{}}, agent = 'ci' }}]"),
            "at least one claim",
        ),
        (
            format!(
                "{issuer}audience = 'a'\n[[oidc.operators]]\nclaims = {{ g = 1 }}\nrole = 'admin'"
            ),
            "a role needs one place",
        ),
    ] {
        let vault = Vault::stopped(&config);
        write_certificate(&vault);
        let said = refused_start(vault.command());
        assert!(said.contains(problem), "{problem} in {said}");
    }
}

#[test]
#[ignore = "needs root, to see a child give its privileges up"]
fn the_listening_process_is_not_root() {
    let setup = GatewaySetup::new("");
    setup.log_in();
    let port =
        format!(":{:04X}", setup.address().split_once(':').unwrap().1.parse::<u16>().unwrap());
    let table = fs::read_to_string("/proc/net/tcp").unwrap();
    let mut rows = table.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    let listener = rows.find(|row| row[1].ends_with(&port) && row[3] == "0A").unwrap();
    let open = |pid: u32| -> Vec<String> {
        let links = fs::read_dir(format!("/proc/{pid}/fd")).unwrap().flatten();
        links.flat_map(|fd| fs::read_link(fd.path())).map(|to| to.display().to_string()).collect()
    };
    let (child, socket) = (setup.vault.children()[0], format!("socket:[{}]", listener[9]));
    assert_eq!(listener[7], "54401");
    assert!(
        open(child).contains(&socket)
            && !open(setup.vault.pid().as_raw().cast_unsigned()).contains(&socket)
    );
    assert!(!open(child).iter().any(|to| to.contains("state")));
    for (field, expected) in
        [("Uid", "54401\t54401\t54401\t54401"), ("CapPrm", "0000000000000000"), ("NoNewPrivs", "1")]
    {
        assert_eq!(status(child, field).as_deref(), Some(expected));
    }
    let as_root = Vault::stopped(&PLAIN.replace("54401:54401", "root"));
    assert!(refused_start(as_root.command()).contains("is root"));
}
