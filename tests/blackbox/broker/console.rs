//! Routes, SSH keys, tasks and broker grants in the console.

use serde_json::json;

use super::{BrokerSetup, task};
use crate::{console::logged_in, harness::key};

#[test]
fn a_route_is_defined_approved_changed_and_deleted() {
    let mut setup = BrokerSetup::with_config("");
    setup.owner.ok("route.delete", json!({"name": "api"}));
    let mut console = logged_in(&setup.vault);
    console.enter(":routes").sees("No routes yet").press("n").sees("[openai]").enter("");
    console.sees("New openai route").enter("").enter("key").enter("").enter("").enter("POST");
    console.enter("").enter("").enter("").sees_selected(&["openai", "key"]).sees("OPENAI_API_KEY");

    setup.ask("route:openai");
    console.press("2").sees("the agent will not see the values").sees("route:openai");
    console
        .press("a")
        .sees("It may send POST requests to")
        .press(key::ENTER)
        .sees("approved 1 path");
    console.enter(":routes").sees("goes to").press("e").sees("revokes this route's grants");
    console
        .enter("")
        .enter("")
        .enter("")
        .enter(" GET")
        .enter("")
        .enter("")
        .enter("")
        .sees("stored the route");
    setup.owner.lists(
        "route.list",
        json!({}),
        json!([{"methods": ["POST", "GET"], "url_variable": "OPENAI_BASE_URL"}]),
    );
    setup.owner.lists("grant.list", json!({}), json!([{"status": "revoked"}]));
    console.press("d").sees("Delete the route openai?").press("y").sees("No routes yet");
}

#[test]
fn a_key_is_generated_a_secret_marked_and_a_task_shown() {
    let mut setup = BrokerSetup::with_config(&task("deploy", "true"));
    let mut console = logged_in(&setup.vault);
    console
        .enter(":ssh")
        .sees("No SSH keys yet")
        .press("n")
        .submit("git")
        .sees("never leaves the daemon");
    console
        .press("p")
        .sees("One line for authorized_keys")
        .sees("ssh-ed25519 AAAA")
        .press(key::ESC);
    console
        .no_longer_sees("One line for")
        .press("i")
        .enter("other")
        .enter("bursard.toml")
        .enter("");
    console.sees("not a private key").press(key::ESC).no_longer_sees("not a private key");
    console.enter(":tasks").sees_selected(&["deploy", "key"]).sees("/bin/sh -c true");

    console
        .press("5")
        .sees_selected(&["a", "secret"])
        .press("o")
        .sees("Make it broker-only?")
        .press("y");
    console.sees("agents use it, and nobody reads it");
    setup.agent.fetch_fails(&["a"], "forbidden");
}
