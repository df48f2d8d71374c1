//! The methods that belong to no domain: describing the others, and subscribing to events.

use std::sync::LazyLock;

use bursar_shared::{api::Done, openrpc};

handlers! {
    RpcDiscover => read(|_, _| Ok(OPENRPC.clone()));
    EventsSubscribe => read(|_, _| Ok(Done {}));
}

static OPENRPC: LazyLock<serde_json::Value> = LazyLock::new(openrpc::document);
