//! The command line and the console, from another machine.

use std::fs;

use data_encoding::HEXLOWER;
use serde_json::json;
use sha2::{Digest, Sha256};

use super::{Ask, Stage, certify};
use crate::harness::{OWNER, PASSWORD, assert_has, key};

#[test]
fn an_agent_waits_through_a_seal_and_an_approval_and_runs_its_command() {
    let mut stage = Stage::new("");
    stage.owner.put("db/url", "value-of-db");
    stage.vault.enrol(&mut stage.owner, "ci");
    stage.owner.ok("namespace.configure", json!({"require_attestation": true}));
    stage.owner.ok("sys.seal", json!({}));
    let mut job = stage.remote("run -p app -e URL=db/url --wait -- printenv URL").spawn();
    job.says("sealed");
    stage.remote("unseal").stdin(stage.vault.shares[..2].join("\n")).ok();
    job.says("waiting for an operator");
    stage.owner = stage.vault.owner();
    let grant = stage.approve_when_asked();
    job.finish().exits(0).prints("value-of-db");

    let program = HEXLOWER.encode(&Sha256::digest(fs::read(env!("CARGO_BIN_EXE_bursar")).unwrap()));
    assert_has(
        &stage.last_row("secret.fetch"),
        json!({"caller": {"address": "127.0.0.1"}, "claims": {"binary_sha256": program}}),
    );
    stage.vault.log_in();
    stage
        .vault
        .bursar("grant show")
        .arg(&grant)
        .ok()
        .prints("What the gateway saw")
        .prints(&program[..40]);

    let mut watched = stage
        .remote("run -p app -e URL=db/url --watch -- sh -c")
        .arg("echo \"with $URL\" >&2; exec sleep 600")
        .spawn();
    watched.says("with value-of-db");
    stage.owner.put("db/url", "changed");
    watched.says("with changed");
    stage.owner.ok("grant.revoke", json!({"id": grant}));
    assert_ne!(watched.finish().code, Some(0));
}

#[test]
fn an_operator_works_with_a_saved_login_that_no_other_address_is_given() {
    let stage = Stage::new("");
    stage.remote("login").arg(OWNER).stdin(PASSWORD).ok();
    stage.remote("secret put big").stdin(vec![0xff; 1 << 20]).ok();
    stage.remote("audit verify").ok();
    stage.remote("key rotate").ok();
    stage.remote("backup from-afar").ok();
    stage.remote("doctor").ok().prints("it answers at");
    stage.vault.bursar("whoami").fails(77, "not logged in");
    stage.remote("whoami --socket").arg(&stage.vault.socket).fails(77, "not logged in");
    stage.remote("logout").ok();
    stage.remote("secret list").fails(77, "not logged in");
}

#[test]
fn what_would_open_the_vault_is_never_sent_to_the_gateway() {
    let mut stage = Stage::new("");
    stage.remote("login").arg(OWNER).stdin(PASSWORD).ok();
    stage.owner.ok("rekey.start", json!({"shares": 1, "threshold": 1}));
    for command in ["rekey status", "recover owner --password-file none", "unseal --passphrase"] {
        stage.remote(command).stdin(PASSWORD).fails(77, "not served through the gateway");
    }
    let rows = json!({"action": "sys.unseal_passphrase"});
    assert!(stage.owner.list("audit.query", rows.clone()).is_empty());
    stage.rpc("sys.unseal_passphrase", json!({"passphrase": "x"})).answer().fails(403, "forbidden");
    assert_eq!(stage.owner.list("audit.query", rows).len(), 1, "one that is sent leaves a row");
}

#[test]
fn a_device_enrols_from_afar_and_is_pinned_to_no_uid() {
    let mut stage = Stage::new("");
    let mut job = stage.remote("agent enroll runner").spawn();
    job.says("waiting for the answer");
    let code = super::sign_on::between(&job.stderr(), "give the code ", ' ').unwrap().to_owned();
    stage.vault.log_in();
    stage.vault.bursar("device approve").arg(code).arg("runner").ok().says("the key of 127.0.0.1");
    job.finish().exits(0);
    stage.owner.lists("agent.list", json!({}), json!([{"name": "runner", "uids": []}]));
    stage.remote("get a -p app").fails(75, "waiting for an operator");
}

#[test]
fn a_wrong_address_or_certificate_is_named() {
    let stage = Stage::new("");
    let at = |url: &str| stage.remote("status").env("BURSAR_ADDR", url);
    at("http://vault.example").fails(2, "must start with https://");
    at(&format!("http://{}", stage.address())).fails(2, "write https://");
    at(&stage.url.replace("127.0.0.1", "localhost")).fails(77, "a name that is on its certificate");
    at(stage.address()).fails(2, "https://");
    at(&format!("{}/v1", stage.url)).fails(2, "more than a scheme");
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    at(&format!("https://{closed}")).fails(69, "cannot reach the gateway");
    stage.remote("status --cacert tls.key").fails(1, "holds no PEM certificate");
    certify(&stage.vault);
    stage.remote("status").fails(77, "BURSAR_CACERT");
}

#[test]
fn the_console_logs_in_hears_of_a_request_and_approves_it() {
    let mut stage = Stage::new("");
    stage.owner.put("db/url", "value-of-db");
    stage.vault.enrol(&mut stage.owner, "ci");
    let mut console = stage.remote("").in_terminal();
    console.sees("Log in").enter(OWNER).enter(PASSWORD).sees("Overview").press("2");
    let job = stage.remote("get db/url -p app --wait").spawn();
    console
        .sees("What the gateway saw")
        .sees("127.0.0.1")
        .press("a")
        .sees("Approve")
        .press(key::ENTER)
        .sees("approved 1 path");
    job.finish().exits(0).prints("value-of-db");
    stage.owner.ok("sys.seal", json!({}));
    console.sees("the vault has been sealed");
}
