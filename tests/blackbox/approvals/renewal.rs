//! Asking for the next grant before the present one ends.

use std::{fs, time::Duration};

use serde_json::json;

use super::{grant, next_pending};
use crate::harness::{Vault, wait_until};

#[test]
fn only_a_live_grant_that_ends_soon_is_renewed() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    let renewal = json!({"project": "app", "paths": ["a"], "renew": true});
    agent.fails("request.create", renewal.clone(), "access_denied");
    let first = agent.ask(&["a"]);
    owner.ok("grant.approve", json!({"id": first, "ttl_seconds": 36_000}));
    assert_eq!(agent.ok("request.create", renewal.clone())["renew_in_ms"], 8 * 3_600_000);

    vault.advance(Duration::from_hours(8));
    let next =
        agent.fails("request.create", renewal.clone(), "pending_approval").details["grant_id"]
            .take();
    assert_eq!(
        agent.fails("request.create", renewal.clone(), "pending_approval").details["grant_id"],
        next
    );
    agent.fetch(&["a"]);
    assert_eq!(owner.ok("grant.approve", json!({"id": next}))["renews"], first);
    assert_eq!(agent.ok("request.create", renewal)["grants"], json!([next]));
}

#[test]
fn a_watched_command_outlives_its_first_grant_and_stops_with_its_last() {
    let vault = Vault::unsealed_with_clock();
    let mut owner = vault.owner();
    owner.put("a", "value-a");
    vault.enrol(&mut owner, "service");
    let run = "run -p app -e A=a --watch --wait -- sh -c";
    let mut job =
        vault.bursar(run).arg("echo start >> starts; echo running >&2; exec sleep 600").spawn();
    // The daemon's clock stands still, so the client checks again each second until it is moved.
    let first = next_pending(&mut owner);
    owner.ok("grant.approve", json!({"id": first, "ttl_seconds": 2}));
    job.says("running");

    vault.advance(Duration::from_secs(1));
    job.says("the grant ends soon");
    let second = next_pending(&mut owner);
    owner.ok("grant.approve", json!({"id": second, "ttl_seconds": 4}));
    vault.advance(Duration::from_secs(2));
    wait_until("the first grant's end is recorded", || {
        !owner.list("audit.query", json!({"action": "grant.expire"})).is_empty()
    });
    assert_eq!(grant(&mut owner, &first)["status"], "expired");

    let third = next_pending(&mut owner);
    owner.ok("grant.deny", json!({"id": third, "ttl_seconds": 0}));
    job.says("will not be renewed");
    vault.advance(Duration::from_secs(2));
    job.finish().exits(77);
    assert_eq!(fs::read_to_string(vault.root.join("starts")).unwrap(), "start\n");
    assert_eq!(owner.list("grant.list", json!({})).len(), 3);
}
