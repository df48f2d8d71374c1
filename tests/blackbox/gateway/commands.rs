//! The command line and the console, from another machine.

use std::fs;

use data_encoding::HEXLOWER;
use serde_json::json;
use sha2::{Digest, Sha256};

use super::{GatewaySetup, SendRequest, write_certificate};
use crate::harness::{OWNER, PASSWORD, assert_has, key};

#[test]
fn an_agent_waits_through_a_seal_and_an_approval_and_runs_its_command() {
    let mut setup = GatewaySetup::new("");
    setup.owner.put("db/url", "value-of-db");
    setup.vault.enrol(&mut setup.owner, "ci");
    setup.owner.ok("namespace.configure", json!({"require_attestation": true}));
    setup.owner.ok("sys.seal", json!({}));
    let mut job = setup.remote("run -p app -e URL=db/url --wait -- printenv URL").spawn();
    job.says("sealed");
    setup.remote("unseal").stdin(setup.vault.shares[..2].join("\n")).ok();
    job.says("waiting for an operator");
    setup.owner = setup.vault.owner();
    let grant = setup.approve_when_asked();
    job.finish().exits(0).prints("value-of-db");

    let program = HEXLOWER.encode(&Sha256::digest(fs::read(env!("CARGO_BIN_EXE_bursar")).unwrap()));
    assert_has(
        &setup.last_audit_row("secret.fetch"),
        json!({"caller": {"address": "127.0.0.1"}, "claims": {"binary_sha256": program}}),
    );
    setup.vault.log_in();
    setup
        .vault
        .bursar("grant show")
        .arg(&grant)
        .ok()
        .prints("What the gateway saw")
        .prints(&program[..40]);

    let mut watched = setup
        .remote("run -p app -e URL=db/url --watch -- sh -c")
        .arg("echo \"with $URL\" >&2; exec sleep 600")
        .spawn();
    watched.says("with value-of-db");
    setup.owner.put("db/url", "changed");
    watched.says("with changed");
    setup.owner.ok("grant.revoke", json!({"id": grant}));
    assert_ne!(watched.finish().code, Some(0));
}

#[test]
fn an_operator_works_with_a_saved_login_that_no_other_address_is_given() {
    let setup = GatewaySetup::new("");
    setup.remote("login").arg(OWNER).stdin(PASSWORD).ok();
    setup.remote("secret put big").stdin(vec![0xff; 1 << 20]).ok();
    setup.remote("audit verify").ok();
    setup.remote("key rotate").ok();
    setup.remote("backup from-afar").ok();
    setup.remote("doctor").ok().prints("it answers at");
    setup.vault.bursar("whoami").fails(77, "not logged in");
    setup.remote("whoami --socket").arg(&setup.vault.socket).fails(77, "not logged in");
    setup.remote("logout").ok();
    setup.remote("secret list").fails(77, "not logged in");
}

#[test]
fn what_would_open_the_vault_is_never_sent_to_the_gateway() {
    let mut setup = GatewaySetup::new("");
    setup.remote("login").arg(OWNER).stdin(PASSWORD).ok();
    setup.owner.ok("rekey.start", json!({"shares": 1, "threshold": 1}));
    for command in ["rekey status", "recover owner --password-file none", "unseal --passphrase"] {
        setup.remote(command).stdin(PASSWORD).fails(77, "not served through the gateway");
    }
    let rows = json!({"action": "sys.unseal_passphrase"});
    assert!(setup.owner.list("audit.query", rows.clone()).is_empty());
    setup.rpc("sys.unseal_passphrase", json!({"passphrase": "x"})).answer().fails(403, "forbidden");
    assert_eq!(setup.owner.list("audit.query", rows).len(), 1, "one that is sent leaves a row");
}

#[test]
fn a_device_enrols_remotely_and_is_pinned_to_no_uid() {
    let mut setup = GatewaySetup::new("");
    let mut job = setup.remote("agent enroll runner").spawn();
    job.says("waiting for the answer");
    let code = super::sign_on::between(&job.stderr(), "give the code ", ' ').unwrap().to_owned();
    setup.vault.log_in();
    setup.vault.bursar("device approve").arg(code).arg("runner").ok().says("the key of 127.0.0.1");
    job.finish().exits(0);
    setup.owner.lists("agent.list", json!({}), json!([{"name": "runner", "uids": []}]));
    setup.remote("get a -p app").fails(75, "waiting for an operator");
}

#[test]
fn a_wrong_address_or_certificate_is_named() {
    let setup = GatewaySetup::new("");
    let at = |url: &str| setup.remote("status").env("BURSAR_ADDR", url);
    at("http://vault.example").fails(2, "must start with https://");
    at(&format!("http://{}", setup.address())).fails(2, "write https://");
    at(&setup.url.replace("127.0.0.1", "localhost")).fails(77, "a name that is on its certificate");
    at(setup.address()).fails(2, "https://");
    at(&format!("{}/v1", setup.url)).fails(2, "more than a scheme");
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    at(&format!("https://{closed}")).fails(69, "cannot reach the gateway");
    setup.remote("status --cacert tls.key").fails(1, "holds no PEM certificate");
    write_certificate(&setup.vault);
    setup.remote("status").fails(77, "BURSAR_CACERT");
}

#[test]
fn the_console_logs_in_hears_of_a_request_and_approves_it() {
    let mut setup = GatewaySetup::new("");
    setup.owner.put("db/url", "value-of-db");
    setup.vault.enrol(&mut setup.owner, "ci");
    let mut console = setup.remote("").in_terminal();
    console.sees("Log in").enter(OWNER).enter(PASSWORD).sees("Overview").press("2");
    let job = setup.remote("get db/url -p app --wait").spawn();
    console
        .sees("What the gateway saw")
        .sees("127.0.0.1")
        .press("a")
        .sees("Approve")
        .press(key::ENTER)
        .sees("approved 1 path");
    job.finish().exits(0).prints("value-of-db");
    setup.owner.ok("sys.seal", json!({}));
    console.sees("the vault has been sealed");
}
