//! `bursar` itself, inside a sandbox.

use serde_json::json;

use super::SandboxSetup;
use crate::{
    broker::{PROXY, assert_no_key},
    harness::{OWNER, PASSWORD},
};

#[test]
#[ignore = "needs user namespaces and Landlock"]
fn it_is_the_runs_agent_and_never_an_operator() {
    let mut setup = SandboxSetup::new();
    setup.owner.put("db", "a-password");
    setup.vault.log_in();
    let job = setup.script("", "bursar whoami; bursar get db --wait").spawn();
    let id = setup.approve_pending()["id"].take();
    job.finish().exits(0).prints("coder").prints("a-password");

    let token = setup.owner.api_key(&["grants:approve"])["token"].take();
    for command in [
        format!("bursar grant revoke {}", id.as_str().unwrap()),
        format!("echo '{PASSWORD}' | bursar login {OWNER}"),
        format!("env -u BURSAR_SANDBOX BURSAR_TOKEN={token} bursar grant list"),
        "bursar seal".into(),
        "bursar project discover db".into(),
    ] {
        setup.script("", &command).run().exits(77);
    }
    setup.script("", "bursar run --sandbox -- true").fails(2, "already inside a sandbox");
    setup.script("", "bursar run -e DB=db -- printenv DB").ok().prints("a-password");
    setup.owner.lists("audit.query", json!({"action": "sys.seal"}), json!([{"outcome": "denied"}]));
}

#[test]
#[ignore = "needs root, user namespaces and the Python servers"]
fn tasks_and_mcp_work_inside() {
    let servers = super::Servers::start();
    let task = "[tasks.show]\ncommand = ['/bin/sh', '-c', 'echo got $TOKEN']\nuser = 'nobody'\nsecrets.TOKEN = 'key'\n";
    let mut setup = SandboxSetup::with_config(&format!("{task}{PROXY}{}", servers.config()));
    setup.route("api", json!({"upstream": "https://api.test"}));
    for via in ["task:show", "route:api"] {
        setup.owner.ok("grant.create", json!({"agent": "coder", "project": "shop", "via": via}));
    }
    setup.script("", "bursar task show").ok().prints("got ***");

    let hello = json!({"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": {"name": "test", "version": "1"}});
    let calls = [
        json!({"jsonrpc": "2.0", "id": 1, "method": "initialize", "params": hello}),
        json!({"jsonrpc": "2.0", "method": "notifications/initialized"}),
        json!({"jsonrpc": "2.0", "id": 2, "method": "tools/call", "params": {"name": "http_request", "arguments": {"route": "api", "path": "/echo"}}}),
    ];
    setup.write("calls", &calls.map(|call| format!("{call}\n")).concat());
    let script = "touch replies; (cat calls; until grep -q '\"id\":2' replies; do sleep 0.02; done) | bursar mcp > replies; cat replies";
    assert_no_key(&setup.script("", script).ok().prints("Bearer ***").text());
    servers.got_the_key();
}
