//! Tests the MCP server line by line. `real_clients` tests it with the Python SDK.

use std::{
    io::{BufRead, BufReader, Lines, Write},
    process::{Child, ChildStdout, Stdio},
};

use serde_json::{Value, json};

use super::{BrokerSetup, KEY, PROXY, assert_no_key, http::response, task};
use crate::harness::{Cli, assert_has, column, wait_until};

/// A program that reads and writes one line of JSON at a time.
pub struct JsonLinesProcess {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl JsonLinesProcess {
    pub fn start(cli: Cli) -> Self {
        let mut child = cli.command().stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        Self { lines: BufReader::new(child.stdout.take().unwrap()).lines(), child }
    }

    pub fn send(&mut self, message: Value) -> &mut Self {
        writeln!(self.child.stdin.as_ref().unwrap(), "{message}").unwrap();
        self
    }

    /// Reads one line, and checks that it does not hold the key.
    #[track_caller]
    pub fn receive(&mut self) -> Value {
        let line = self.lines.next().expect("another line").unwrap();
        assert_no_key(&line);
        serde_json::from_str(&line).unwrap()
    }

    pub fn exits_successfully(mut self) -> bool {
        self.child.wait().unwrap().success()
    }

    fn request(&mut self, method: &str, params: Value) -> &mut Self {
        self.send(json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}))
    }

    fn call_tool(&mut self, tool: &str, arguments: Value) -> &mut Self {
        self.request("tools/call", json!({"name": tool, "arguments": arguments}))
    }

    fn result(&mut self) -> Value {
        self.receive()["result"]["structuredContent"].take()
    }

    #[track_caller]
    fn assert_tool_result(&mut self, tool: &str, arguments: Value, expected: Value) {
        assert_has(&self.call_tool(tool, arguments).result(), expected);
    }
}

fn start_server(setup: &BrokerSetup) -> JsonLinesProcess {
    let mut server = JsonLinesProcess::start(setup.vault.bursar("mcp -p app"));
    let hello = json!({"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": {"name": "t", "version": "1"}});
    assert_eq!(
        server.request("initialize", hello).receive()["result"]["serverInfo"]["name"],
        "bursar"
    );
    server.send(json!({"jsonrpc": "2.0", "method": "notifications/initialized"}));
    server
}

#[test]
fn an_agent_asks_waits_and_sends_a_request() {
    let mut setup = BrokerSetup::new();
    let mut server = start_server(&setup);
    let tools = server.request("tools/list", json!({})).receive()["result"]["tools"].take();
    let names = ["check_access", "http_request", "list_secrets", "request_access", "run_task"];
    assert_eq!(column(tools.as_array().unwrap(), "name"), names);
    server.assert_tool_result(
        "list_secrets",
        json!({"prefix": "k"}),
        json!({"secrets": ["key"], "routes": [{"name": "api"}]}),
    );
    server.assert_tool_result(
        "check_access",
        json!({"route": "api"}),
        json!({"status": "not_granted"}),
    );
    server.assert_tool_result(
        "request_access",
        json!({"route": "api", "reason": "why"}),
        json!({"status": "pending"}),
    );
    server.assert_tool_result(
        "http_request",
        json!({"route": "api", "path": "/x"}),
        json!({"error": "pending_approval"}),
    );
    server
        .call_tool("request_access", json!({"route": "api", "reason": "why", "wait_seconds": 50}));
    let id = setup.approve_all().remove(0);
    assert_eq!(server.result(), json!({"status": "granted", "grant_id": id}));

    let headers = json!({"Authorization": "mine", "Content-Length": "1", "X-Mine": "1"});
    server.call_tool("http_request", json!({"route": "api", "method": "post", "path": "/chat?a=1", "headers": headers, "body": "{}"}));
    let mut seen = setup.upstream.accept();
    assert_eq!(
        (&*seen.read_body().body.clone(), seen.line()),
        ("{}", "POST /v1/chat?a=1 HTTP/1.1")
    );
    assert_eq!(seen.header("authorization").unwrap(), format!("Bearer {KEY}"));
    seen.send(response("201 Created", &format!("X-Echo: {KEY}\r\n"), KEY));
    assert_has(
        &server.result(),
        json!({"status": 201, "headers": {"x-echo": "***"}, "body": "***", "truncated": false}),
    );

    for (body, expected) in [
        (vec![0xff], json!({"body_base64": "/w=="})),
        (vec![b'.'; 270_000], json!({"truncated": true})),
    ] {
        let loose = json!({"route": "api", "path": "/", "headers": null, "body": {"a": 1}});
        server.call_tool("http_request", loose);
        let mut seen = setup.upstream.accept();
        assert_eq!(seen.read_body().body, r#"{"a":1}"#);
        seen.send(response("200 OK", "", body));
        assert_has(&server.result(), expected);
    }
    for (path, error) in
        [("/../x", "invalid_request"), ("x", "invalid_params"), ("/a b", "invalid_params")]
    {
        server.assert_tool_result(
            "http_request",
            json!({"route": "api", "path": path}),
            json!({"error": error}),
        );
    }
    server.assert_tool_result("check_access", json!({}), json!({"error": "invalid_params"}));
    setup.owner.ok("sys.seal", json!({}));
    server.assert_tool_result("list_secrets", json!({}), json!({"error": "sealed"}));
    assert!(server.exits_successfully());
}

#[test]
fn a_denial_is_passed_on_and_a_task_ends_when_it_is_cancelled_or_the_host_goes() {
    let mut setup =
        BrokerSetup::with_config(&(task("t", "sleep 600") + &task("no", "true") + PROXY));
    let mut server = start_server(&setup);
    let id =
        server.call_tool("request_access", json!({"task": "no", "reason": "why"})).result()["grant_id"]
            .take();
    setup.owner.ok("grant.deny", json!({"id": id, "reason": "not today"}));
    let denied = server.call_tool("check_access", json!({"task": "no"})).result();
    assert!(denied["status"] == "denied" && denied.to_string().contains("not today"), "{denied}");

    server.assert_tool_result(
        "run_task",
        json!({"task": "t"}),
        json!({"error": "pending_approval"}),
    );
    setup.approve_all();
    let until_children =
        |count| wait_until("the task starts or ends", || setup.children().len() == count);
    server.call_tool("run_task", json!({"task": "t"}));
    until_children(2);
    server.send(
        json!({"jsonrpc": "2.0", "method": "notifications/cancelled", "params": {"requestId": 1}}),
    );
    until_children(1);
    let call = json!({"name": "run_task", "arguments": {"task": "t"}});
    server.send(json!({"jsonrpc": "2.0", "id": 2, "method": "tools/call", "params": call}));
    until_children(2);
    assert!(server.exits_successfully());
    until_children(1);
}

#[test]
fn arguments_may_come_as_strings_and_an_empty_post_states_its_length() {
    let mut setup = BrokerSetup::new();
    let mut server = start_server(&setup);
    server.assert_tool_result(
        "request_access",
        json!({"route": "api", "reason": "r", "wait_seconds": "0"}),
        json!({"status": "pending"}),
    );
    setup.approve_all();
    server.call_tool(
        "http_request",
        json!({"route": "api", "method": "POST", "path": "/x", "headers": r#"{"x-count": 2}"#}),
    );
    let mut request = setup.upstream.accept();
    assert_eq!(
        ["x-count", "content-length"].map(|name| request.header(name)),
        [Some("2".into()), Some("0".into())]
    );
    request.send(response("200 OK", "", ""));
    assert_eq!(server.result()["status"], 200);
}

#[test]
#[ignore = "needs Node.js and the MCP SDK in target/node, which .ci/run installs"]
fn progress_keeps_the_typescript_sdk_waiting_for_a_task_that_outlasts_its_time_out() {
    let mut setup = BrokerSetup::with_config(&task("slow", "sleep 7; echo finished"));
    setup.vault.bursar("task slow -p app").run().exits(75);
    setup.approve_all();
    let script = r#"
        const { Client } = require("@modelcontextprotocol/sdk/client/index.js");
        const { StdioClientTransport } = require("@modelcontextprotocol/sdk/client/stdio.js");
        const client = new Client({ name: "test", version: "1" });
        const server = new StdioClientTransport({ command: process.argv[1], args: ["mcp", "-p", "app"], env: process.env });
        const options = { timeout: 5000, resetTimeoutOnProgress: true, onprogress() {} };
        client.connect(server)
            .then(() => client.callTool({ name: "run_task", arguments: { task: "slow" } }, undefined, options))
            .then(result => console.log(result.structuredContent.stdout))
            .finally(() => client.close());"#;
    let node =
        setup.vault.program("node").folder(concat!(env!("CARGO_MANIFEST_DIR"), "/target/node"));
    node.arg("-e").arg(script).arg(env!("CARGO_BIN_EXE_bursar")).ok().prints("finished");
}
