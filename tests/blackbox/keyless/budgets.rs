//! A route's budgets. The arithmetic of their periods is tested in `bursar-model`.

use serde_json::json;

use crate::{
    broker::{BrokerSetup, Lease, http::response},
    channels::add_webhook,
    harness::{Agent, text, wait_until},
};

#[test]
fn an_agent_over_its_budget_gets_429_and_operators_get_one_notice() {
    let mut setup = BrokerSetup::new();
    let service =
        add_webhook(&mut setup.owner, json!({"name": "ops", "events": ["budget_reached"]}));
    setup.define(json!({"per_day": 2}));
    let lease = setup.open();
    let passes = |setup: &BrokerSetup, lease| {
        setup.get_with_response(lease, response("200 OK", "", "")).response().status() == 200
    };
    assert!(passes(&setup, &lease) && passes(&setup, &lease));

    // A new placeholder does not bring a new budget.
    let mut second = setup.identity.login(&setup.vault);
    let renewed = Lease::of(&second.ok("route.open", json!({"name": "api", "project": "app"})));
    for lease in [&lease, &renewed, &lease] {
        let refusal = lease.send("GET /api/x", "").response();
        assert_eq!(
            (refusal.status(), refusal.header("x-bursar-error")),
            (429, Some("rate_limited".into()))
        );
        assert!(
            (86_000..=86_400).contains(&refusal.header("retry-after").unwrap().parse().unwrap())
        );
    }
    assert!(setup.upstream.got_no_connection());
    assert!(
        service
            .request(0)
            .json()
            .to_string()
            .contains("ci has used its budget of 2 a day on the route api")
    );
    wait_until("the outbox is empty", || {
        setup.owner.list("channel.list", json!({}))[0]["waiting"] == 0
    });
    assert_eq!(service.received().len(), 1);

    setup.agent = Agent::add(&mut setup.owner, "other").login(&setup.vault);
    let others = setup.open();
    assert!(passes(&setup, &others));
    assert!(setup.audit_rows("route.use", "denied").iter().all(|row| text(&row["actor"]) == "ci"));
}
