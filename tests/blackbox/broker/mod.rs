//! Using a secret without holding it: routes, SSH, tasks and MCP.

mod commands;
mod console;
mod grants;
pub mod http;
mod mcp;
mod proxy_process;
mod real_clients;
mod requests;
mod responses;
mod ssh;
mod tasks;

use nix::unistd::{getegid, geteuid};
use serde_json::{Value, json};

use self::http::{HttpStream, Upstream};
use crate::harness::{Agent, Connection, Vault, has_ended, status, text};

pub const KEY: &str = "sk-live/Zq7+xT4mW9bK2pR8vN5cY1hJ6dF3gL0s";
/// A daemon that is not root ignores `user`.
pub const PROXY: &str = "[proxy]\nlisten = '127.0.0.1:0'\nuser = 'nobody'\n";

/// A table for the config file: a task that runs `script` with [`KEY`] in `$TOKEN`.
pub fn task(name: &str, script: &str) -> String {
    let user =
        if geteuid().is_root() { "nobody".into() } else { format!("{}:{}", geteuid(), getegid()) };
    let command = json!(["/bin/sh", "-c", script]);
    format!("[tasks.{name}]\ncommand = {command}\nuser = '{user}'\nsecrets.TOKEN = 'key'\n")
}

/// A vault with [`KEY`] at the path `key`, the agent `ci`, and the route `api` to an upstream that
/// the test controls.
pub struct BrokerSetup {
    pub vault: Vault,
    pub owner: Connection,
    pub identity: Agent,
    pub agent: Connection,
    pub upstream: Upstream,
}

impl BrokerSetup {
    pub fn new() -> Self {
        Self::with_config(PROXY)
    }

    /// In this setup the `bursar` command acts as the agent `cli`.
    pub fn with_config(config: &str) -> Self {
        let (vault, upstream) = (Vault::with_config(config).opened(), Upstream::new());
        let (mut owner, identity, agent) = vault.populate();
        owner.put("key", &format!("{KEY}\n"));
        vault.enrol(&mut owner, "cli");
        let mut setup = Self { vault, owner, identity, agent, upstream };
        setup.route(json!({}));
        setup
    }

    /// Stores the route `api`, with any fields replaced by `changes`.
    fn route(&mut self, changes: Value) -> Value {
        let mut route = json!({"name": "api", "path": "key", "upstream": format!("{}/v1", self.upstream.origin())});
        route.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        self.owner.ok("route.put", route)
    }

    /// Stores the route `api` with these options.
    pub fn define(&mut self, options: Value) {
        let route = json!({"name": "api", "path": "key", "upstream": format!("{}/v1", self.upstream.origin())});
        self.owner.ok("route.define", json!({"route": route, "options": options}));
    }

    /// Has `ci` ask for `via`, and returns the pending grant's id.
    fn ask(&mut self, via: &str) -> String {
        let refusal = self.agent.fails(
            "broker.request",
            json!({"project": "app", "via": via}),
            "pending_approval",
        );
        text(&refusal.details["grant_id"])
    }

    pub fn grant(&mut self, via: &str) -> String {
        let id = self.ask(via);
        self.owner.ok("grant.approve", json!({"id": id}));
        id
    }

    /// Approves all that is pending, and returns the ids.
    fn approve_all(&mut self) -> Vec<Value> {
        let pending = self.owner.list("grant.list", json!({"status": "pending"}));
        assert!(!pending.is_empty(), "nothing is pending");
        let approve =
            |grant: &Value| self.owner.ok("grant.approve", json!({"id": grant["id"]}))["id"].take();
        pending.iter().map(approve).collect()
    }

    fn revoke_all(&mut self) {
        self.owner.ok("project.revoke", json!({"project": "app"}));
    }

    /// Grants and opens the route `api`.
    pub fn open(&mut self) -> Lease {
        self.grant("route:api");
        Lease::of(&self.agent.ok("route.open", json!({"name": "api", "project": "app"})))
    }

    /// Sends a GET through the route, has the upstream answer with `response`, and returns the client.
    pub fn get_with_response(&self, lease: &Lease, response: impl AsRef<[u8]>) -> HttpStream {
        let client = lease.send("GET /api/x", "");
        self.upstream.accept().send(response);
        client
    }

    pub fn audit_rows(&mut self, action: &str, outcome: &str) -> Vec<Value> {
        self.owner.list("audit.query", json!({"action": action, "outcome": outcome}))
    }

    /// The pids of the daemon's children.
    fn children(&self) -> Vec<u32> {
        self.vault.children()
    }
}

pub struct Lease {
    address: String,
    placeholder: String,
}

impl Lease {
    fn new(base_url: &str, placeholder: &str) -> Self {
        Self {
            address: base_url.split('/').nth(2).unwrap().into(),
            placeholder: placeholder.into(),
        }
    }

    pub fn of(opened: &Value) -> Self {
        Self::new(&text(&opened["base_url"]), &text(&opened["placeholder"]))
    }

    /// Sends the head of a request, with the placeholder. Each of `headers` ends in CRLF.
    pub fn send(&self, line: &str, headers: &str) -> HttpStream {
        let mut client = HttpStream::connect(&self.address);
        client.send(format!(
            "{line} HTTP/1.1\r\nAuthorization: Bearer {}\r\n{headers}\r\n",
            self.placeholder
        ));
        client
    }

    /// Returns the status and error code of a request that the proxy must answer by itself. For an
    /// unknown route, a valid placeholder gets 403 and the code `forbidden`.
    fn refusal(&self, line: &str) -> (u16, String) {
        let answer = self.send(line, "").response();
        (answer.status(), answer.header("x-bursar-error").expect("the proxy's own answer"))
    }

    fn is_accepted(&self) -> bool {
        self.refusal("GET /elsewhere").1 == "forbidden"
    }
}

/// Checks that `seen` holds neither the key nor any 12 characters of it.
#[track_caller]
pub fn assert_no_key(seen: &str) {
    let seen = seen.to_lowercase();
    for start in 0..=KEY.len() - 12 {
        assert!(!seen.contains(&KEY[start..start + 12].to_lowercase()), "the key is in:\n{seen}");
    }
}
