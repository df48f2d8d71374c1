//! Notifications: channels that send to a fake of each service, on loopback.

mod clients;
mod delivery;
mod events;
mod fake_service;
mod mail;
mod requests;
mod sealed;
mod settings;
pub mod tls_server;

use serde_json::{Value, json};

pub use self::fake_service::FakeService;
use crate::harness::{Connection, wait_for};

const HTTP_KINDS: [&str; 4] = ["slack", "discord", "telegram", "webhook"];
/// This token is part of every URL, so it must never be shown.
const TOKEN: &str = "123:T0KEN-in-the-url";
const SIGNING_KEY: &str = "a signing key of some length";

fn target(kind: &str, service: &FakeService) -> Value {
    match kind {
        "telegram" => {
            json!({"kind": kind, "token": TOKEN, "chat_id": "-42", "api_url": service.origin()})
        }
        "webhook" => json!({"kind": kind, "url": service.url(), "key": SIGNING_KEY}),
        _ => json!({"kind": kind, "url": service.url()}),
    }
}

/// Adds a channel that is named after its kind and receives only pending grants.
fn add_channel(owner: &mut Connection, kind: &str) -> FakeService {
    let service = FakeService::start();
    let params =
        json!({"name": kind, "target": target(kind, &service), "events": ["pending_grant"]});
    owner.ok("channel.add", params);
    service
}

/// Adds a signed webhook with these parameters.
pub fn add_webhook(owner: &mut Connection, mut params: Value) -> FakeService {
    let service = FakeService::start();
    params["target"] = target("webhook", &service);
    owner.ok("channel.add", params);
    service
}

#[track_caller]
fn channel_info(owner: &mut Connection, name: &str) -> Value {
    owner.list("channel.list", json!({})).into_iter().find(|info| info["name"] == name).unwrap()
}

#[track_caller]
fn wait_for_status(owner: &mut Connection, name: &str, status: &str) -> Value {
    let what = format!("{name} is {status}");
    wait_for(&what, || Some(channel_info(owner, name)).filter(|info| info["status"] == status))
}

#[track_caller]
fn wait_for_empty_outbox(owner: &mut Connection, name: &str) {
    wait_for("the outbox is empty", || (channel_info(owner, name)["waiting"] == 0).then_some(()));
}

/// Opens a pending grant whose reason is the agent's own text.
#[track_caller]
fn ask_with_reason(agent: &mut Connection, reason: &str) {
    let params = json!({"project": "p", "paths": ["a"], "reason": reason});
    agent.fails("secret.fetch", params, "pending_approval");
}
