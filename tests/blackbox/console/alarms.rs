//! A decoy is touched while an operator watches.

use serde_json::json;

use super::logged_in;
use crate::harness::{Vault, key};

#[test]
fn an_alarm_rings_lists_what_to_rotate_and_is_dealt_with() {
    let vault = Vault::unsealed();
    let (mut owner, agent_key, mut agent) = vault.populate();
    owner.put("prod/db", "real");
    owner.ok("secret.put", json!({"path": "root-key", "value": "bait", "honey": true}));
    owner.grant(&mut agent, &["prod/db"]);
    agent.fetch(&["prod/db"]);
    let mut console = logged_in(&vault);
    console.press("6\t").sees("No policies");
    assert!(!console.raw().contains('\x07'));

    agent.fetch_fails(&["root-key"], "unauthorized");
    console.sees_line(&["ALARM", "ci", "press 3"]);
    console.until("the bell rings", |console| console.raw().contains('\x07'));
    console.click("ALARM").sees_line(&["ROTATE", "prod/db"]).sees("ci is suspended");
    owner.put("prod/db", "rotated");
    console.sees_line(&["rotated", "prod/db"]);

    console.press("a").sees("This does not release ci").enter("key rotated");
    console.sees("acknowledged by owner").sees("key rotated").no_longer_sees("ALARM");
    console.press("r").sees("Release ci?").press("y").sees("ci is not suspended now");
    agent_key.login(&vault);
    console.press("t").sees("/about:ci").sees("honey_token_access");
    console.press(key::ESC).sees("[3 Alarms]");
}
