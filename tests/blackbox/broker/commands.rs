//! `route`, and `run` with routes.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::{Child, Stdio},
};

use serde_json::json;

use super::{BrokerSetup, KEY, Lease, assert_no_key};
use crate::harness::wait_until;

/// Starts a command that prints its base URL and placeholder, and runs until its input is closed.
fn start_run(setup: &BrokerSetup, options: &str) -> (Child, Lease) {
    let run = setup.vault.bursar(&format!("run -p app --route api {options} -- sh -c"));
    let mut command = run.arg("echo $API_BASE_URL $API_API_KEY; exec cat").command();
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let line = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let (url, placeholder) = line.split_once(' ').unwrap();
    (child, Lease::new(url, placeholder))
}

fn setup_with_grant() -> BrokerSetup {
    let mut setup = BrokerSetup::new();
    setup.vault.bursar("run -p app --route api -- true").fails(75, "or pass --wait");
    setup.approve_all();
    setup
}

#[test]
fn an_operator_defines_a_route_and_reads_what_a_grant_allows() {
    let BrokerSetup { vault, mut owner, .. } = BrokerSetup::new();
    vault.log_in();
    vault.bursar("secret put llm --broker-only").stdin(KEY).ok();
    vault.bursar("secret list").ok().prints("broker");
    let put = vault.bursar("route put openai --secret llm --method post --prefix /chat");
    put.ok()
        .says("adds llm to POST requests to https://api.openai.com/v1, ")
        .says("only under /chat");
    vault.bursar("route put github --secret typo").ok().says("there is no secret at typo yet");
    vault.bursar("route list").ok().prints("OPENAI_BASE_URL OPENAI_API_KEY");
    vault.bursar("get llm -p app").fails(77, "bursar run --route");
    vault.bursar("run -p app --route openai -- true").fails(75, "is waiting");
    vault.bursar("grant list").ok().prints("route:openai");
    let id = crate::harness::text(&owner.list("grant.list", json!({}))[0]["id"]);
    let shown = vault.bursar("grant show").arg(id).ok();
    shown
        .prints("the agent will not see the values")
        .prints("send POST requests to https://api.openai.com/v1");
    vault.bursar("route delete openai").ok();
    vault.bursar("run -p app --route openai -- true").fails(1, "there is no route openai");
}

#[test]
fn run_asks_for_all_at_once_and_gives_the_command_no_key() {
    let mut setup = BrokerSetup::new();
    setup.owner.ok("ssh.generate", json!({"path": "deploy"}));
    let manifest = "project = 'app'\nroutes = ['api']\nssh = ['deploy']\n[env]\nPLAIN = 'a'";
    fs::write(setup.vault.root.join("bursar.toml"), manifest).unwrap();
    let run = setup.vault.bursar("run --wait -- sh -c").arg("env; exit 7");
    let mut job =
        run.env("HTTP_PROXY", setup.upstream.origin()).env("NO_PROXY", "intranet").spawn();
    job.says("is waiting for an operator");
    assert_eq!(setup.approve_all().len(), 3);
    let outcome = job.finish().exits(7).prints("API_API_KEY=bsr_route_").prints("PLAIN=value-a");
    let seen = outcome.prints("no_proxy=intranet,127.0.0.1\n").text();
    assert_no_key(&seen);
    let socket = seen.lines().find_map(|line| line.strip_prefix("SSH_AUTH_SOCK=")).unwrap();
    assert!(!std::path::Path::new(socket).parent().unwrap().exists(), "its folder is removed");
    setup.vault.bursar("run -e API_API_KEY=a -- true").fails(2, "API_API_KEY is set twice");
}

#[test]
fn a_placeholder_lasts_through_a_seal_and_ends_with_the_run() {
    let mut setup = setup_with_grant();
    let (child, lease) = start_run(&setup, "");
    assert!(lease.is_accepted());
    let proxy = setup.children()[0];
    setup.owner.ok("sys.seal", json!({}));
    wait_until("the proxy is replaced", || super::has_ended(proxy));
    assert_eq!(lease.refusal("GET /api/x").0, 503);
    setup.vault.unseal();
    wait_until("the placeholder is taken up again", || lease.is_accepted());
    assert!(child.wait_with_output().unwrap().status.success());
    wait_until("the placeholder is forgotten", || lease.refusal("GET /elsewhere").0 == 401);
}

#[test]
fn watch_stops_the_command_when_its_grant_ends() {
    let mut setup = setup_with_grant();
    let (mut child, _) = start_run(&setup, "--watch");
    let _input = child.stdin.take();
    setup.revoke_all();
    let ended = child.wait_with_output().unwrap();
    assert_eq!(ended.status.code(), Some(77));
    assert!(String::from_utf8_lossy(&ended.stderr).contains("the grant for route:api has ended"));
}
