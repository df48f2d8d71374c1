//! Notifications: channels that send to stand-ins for each service, on loopback.

mod clients;
mod delivery;
mod events;
mod mail;
mod requests;
mod sealed;
mod service;
mod settings;
pub mod tls_server;

use serde_json::{Value, json};

use self::service::Service;
use crate::harness::{Connection, wait_for};

const HTTP_KINDS: [&str; 4] = ["slack", "discord", "telegram", "webhook"];
/// Part of every URL, and so must never be shown.
const TOKEN: &str = "123:T0KEN-in-the-url";
const SIGNING_KEY: &str = "a signing key of some length";

fn target(kind: &str, service: &Service) -> Value {
    match kind {
        "telegram" => {
            json!({"kind": kind, "token": TOKEN, "chat_id": "-42", "api_url": service.origin()})
        }
        "webhook" => json!({"kind": kind, "url": service.url(), "key": SIGNING_KEY}),
        _ => json!({"kind": kind, "url": service.url()}),
    }
}

/// Adds a channel that is named for its kind and gets pending grants alone.
fn listen(owner: &mut Connection, kind: &str) -> Service {
    let service = Service::start();
    let params =
        json!({"name": kind, "target": target(kind, &service), "events": ["pending_grant"]});
    owner.ok("channel.add", params);
    service
}

/// Adds a signed webhook with these parameters.
fn webhook(owner: &mut Connection, mut params: Value) -> Service {
    let service = Service::start();
    params["target"] = target("webhook", &service);
    owner.ok("channel.add", params);
    service
}

#[track_caller]
fn info(owner: &mut Connection, name: &str) -> Value {
    owner.list("channel.list", json!({})).into_iter().find(|info| info["name"] == name).unwrap()
}

#[track_caller]
fn once_it_is(owner: &mut Connection, name: &str, status: &str) -> Value {
    let what = format!("{name} is {status}");
    wait_for(&what, || Some(info(owner, name)).filter(|info| info["status"] == status))
}

#[track_caller]
fn drained(owner: &mut Connection, name: &str) {
    wait_for("the outbox is empty", || (info(owner, name)["waiting"] == 0).then_some(()));
}

/// A request that opens a pending grant, with the agent's own words.
#[track_caller]
fn ask_because(agent: &mut Connection, reason: &str) {
    let params = json!({"project": "p", "paths": ["a"], "reason": reason});
    agent.fails("secret.fetch", params, "pending_approval");
}
