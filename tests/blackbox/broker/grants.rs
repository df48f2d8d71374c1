//! Broker grants, broker-only secrets, and the definitions of routes.

use serde_json::json;

use super::{BrokerSetup, KEY, Lease, PROXY, assert_no_key, http::response, task};
use crate::harness::{Agent, Vault, assert_has, text, wait_for};

#[test]
fn a_grant_covers_only_its_own_route_task_or_key() {
    let mut setup = BrokerSetup::with_config(&format!("{PROXY}{}", task("deploy", "true")));
    setup.route(json!({"name": "other"}));
    let id = setup.grant("route:api");
    assert_has(
        &setup.owner.ok("grant.get", json!({"id": id})),
        json!({"use": "broker", "via": "route:api", "paths": ["key"],
               "allows": format!("send any requests to {}/v1", setup.upstream.origin())}),
    );
    setup.agent.ok("broker.request", json!({"project": "app", "via": "route:api"}));
    let others = [
        setup.agent.ask(&["key"]),
        setup.ask("route:other"),
        setup.ask("task:deploy"),
        setup.ask("ssh:key"),
    ];
    assert!(!others.contains(&id));
    setup.agent.fails(
        "project.discover",
        json!({"project": "app", "paths": ["key"]}),
        "pending_approval",
    );
    setup.agent.fails(
        "route.open",
        json!({"project": "another", "name": "api"}),
        "pending_approval",
    );

    // A grant to read does not allow brokered use, either to the agent or to its project token.
    setup.owner.ok("grant.approve", json!({"id": others[0]}));
    assert_eq!(setup.ask("task:deploy"), others[2]);
    let token = setup.agent.ok("project.discover", json!({"project": "app", "paths": ["key"]}));
    setup.vault.bearer(&token).fails(
        "route.open",
        json!({"project": "app", "name": "api"}),
        "forbidden",
    );
}

#[test]
fn a_check_opens_no_pending_grant() {
    let mut setup = BrokerSetup::new();
    let check = json!({"project": "app", "via": "route:api", "check_only": true});
    setup.agent.fails("broker.request", check.clone(), "access_denied");
    setup.owner.lists("grant.list", json!({}), json!([]));
    let id = setup.ask("route:api");
    assert_eq!(
        setup.agent.fails("broker.request", check.clone(), "pending_approval").details["grant_id"],
        id
    );
    setup.owner.ok("grant.approve", json!({"id": id}));
    assert_eq!(setup.agent.ok("broker.request", check), json!({"grants": [id]}));
}

#[test]
fn nobody_reads_a_broker_only_secret() {
    let mut setup = BrokerSetup::new();
    let read = setup.owner.grant(&mut setup.agent, &["key"]);
    setup.owner.ok("namespace.configure", json!({"read_material": true}));
    let mut developer = setup.vault.add_operator(&mut setup.owner, "dev", "developer", "default");
    developer.ok("secret.update", json!({"path": "key", "broker_only": true}));
    developer.put("key", KEY);

    assert!(setup.agent.fetch_fails(&["key"], "forbidden").message.contains("broker-only"));
    setup.owner.fails("secret.reveal", json!({"path": "key", "version": 1}), "forbidden");
    setup.agent.fetch_fails(&["a", "key"], "forbidden");
    setup.owner.lists("grant.list", json!({}), json!([{"id": read}]));
    setup.owner.lists("secret.readers", json!({"path": "key"}), json!([{"blocked": true}]));
    let lease = setup.open();
    assert_eq!(
        setup.get_with_response(&lease, response("200 OK", "", "")).response().status(),
        200
    );
    let answer = setup.owner.ok("policy.check", json!({"agent": "ci", "path": "key"}));
    assert!(text(&answer["summary"]).starts_with("only to use unseen, by route:api"), "{answer}");

    developer.fails(
        "secret.update",
        json!({"path": "key", "broker_only": false}),
        "insufficient_scope",
    );
    setup.owner.ok("secret.update", json!({"path": "key", "broker_only": false}));
    assert_eq!(setup.agent.fetch(&["key"])["key"]["value"], KEY);
}

#[test]
fn rows_edited_on_disk_widen_nothing() {
    let mut setup = BrokerSetup::new();
    let lease = setup.open();
    setup.vault.edit("UPDATE routes SET definition = replace(definition, '/v1', '/v2')");
    assert_eq!(lease.refusal("GET /api/x"), (403, "tampered".into()));
    setup.route(json!({}));

    setup.grant("route:api");
    setup.vault.edit("UPDATE grants SET via = NULL, usage = 'read' WHERE status = 'approved'");
    setup.owner.grant(&mut setup.agent, &["key"]);
    setup.owner.ok("secret.update", json!({"path": "key", "broker_only": true}));
    setup.vault.edit("UPDATE secrets SET broker_only = NULL");
    setup.agent.fetch_fails(&["key"], "tampered");
    assert_eq!(setup.owner.list("alarm.list", json!({})).len(), 3);
    assert!(setup.upstream.got_no_connection());
}

#[test]
fn a_decoy_trips_by_every_means() {
    let mut setup = BrokerSetup::with_config(&format!("{PROXY}{}", task("deploy", "true")));
    let lease = setup.open();
    setup.owner.ok("secret.update", json!({"path": "key", "honey": true}));
    assert_eq!(lease.refusal("GET /api/x"), (401, "unauthorized".into()));
    for (name, method, params) in [
        ("one", "route.open", json!({"project": "app", "name": "api"})),
        ("two", "task.run", json!({"project": "app", "name": "deploy"})),
        ("three", "ssh.open", json!({"project": "app", "path": "key"})),
        ("four", "broker.request", json!({"project": "app", "via": "ssh:key", "check_only": true})),
    ] {
        let mut agent = Agent::add(&mut setup.owner, name).login(&setup.vault);
        agent.fails(method, params, "unauthorized");
        agent.assert_logged_out("unauthorized");
    }
    assert_eq!(setup.audit_rows("honey_token_access", "alarm").len(), 5);
    assert!(setup.upstream.got_no_connection());
}

#[test]
fn a_policy_is_checked_on_each_use_and_hides_what_it_denies() {
    let mut setup = BrokerSetup::with_config(&format!("{PROXY}{}", task("deploy", "true")));
    let lease = setup.open();
    setup.agent.lists("route.list", json!({}), json!([{"name": "api"}]));
    setup.agent.lists("task.list", json!({}), json!([{"name": "deploy", "runs": null}]));
    setup.owner.ok("policy.put", json!({"name": "p", "agent": "ci", "deny": ["key"]}));
    assert_eq!(lease.refusal("GET /api/x"), (403, "forbidden".into()));
    setup.agent.fails("task.run", json!({"project": "app", "name": "deploy"}), "forbidden");
    setup.agent.lists("route.list", json!({}), json!([]));
    setup.agent.lists("task.list", json!({}), json!([]));

    setup.owner.ok("namespace.create", json!({"name": "team"}));
    let mut outsider = Agent::add_in(&mut setup.owner, "team", "bot").login(&setup.vault);
    outsider.lists("task.list", json!({}), json!([]));
    outsider.fails("task.run", json!({"project": "app", "name": "deploy"}), "not_found");
    outsider.fails("route.open", json!({"project": "app", "name": "api"}), "not_found");
}

#[test]
fn each_request_has_one_row_and_a_grant_for_one_use_is_for_one_request() {
    let mut setup = BrokerSetup::new();
    let id = setup.ask("route:api");
    setup.owner.ok("grant.approve", json!({"id": id, "once": true}));
    let lease =
        super::Lease::of(&setup.agent.ok("route.open", json!({"name": "api", "project": "app"})));
    let _client = lease.send("POST /api/chat?user=private", "");
    let _upstream = setup.upstream.accept();
    assert_eq!(lease.refusal("GET /api/x"), (403, "access_denied".into()));
    let used = json!({"actor": "ci", "outcome": "ok", "paths": ["key"], "caller": {"pid": std::process::id()},
                      "detail": {"via": "route:api", "request": "POST /api/chat", "grant": id}});
    setup.owner.lists(
        "audit.query",
        json!({"action": "route.use"}),
        json!([{"outcome": "denied"}, used]),
    );
    let everything =
        format!("{:?}{}", setup.owner.list("audit.query", json!({})), setup.vault.output());
    assert_no_key(&everything);
    assert!(!everything.contains(&lease.placeholder) && !everything.contains("private"));
}

#[test]
fn a_placeholder_dies_with_its_grant_its_route_and_its_connection() {
    let mut setup = BrokerSetup::new();
    let first = setup.open();
    setup.route(json!({}));
    assert!(first.is_accepted(), "the same definition again changes nothing");
    setup.revoke_all();
    setup.grant("route:api");
    assert_eq!(first.refusal("GET /api/x"), (403, "access_denied".into()));
    let resume = json!({"name": "api", "project": "app", "resume": first.placeholder});
    setup.agent.fails("route.open", resume, "access_denied");

    setup.route(json!({"methods": ["get"]}));
    let second = setup.open();
    setup.owner.ok("route.delete", json!({"name": "api"}));
    setup.route(json!({"methods": ["get"]}));
    assert!(!second.is_accepted());

    let third = setup.open();
    assert!(third.is_accepted());
    setup.agent = setup.vault.connect();
    crate::harness::wait_until("the placeholder is forgotten", || {
        third.refusal("GET /elsewhere").0 == 401
    });
    assert!(setup.upstream.got_no_connection());
}

#[test]
fn a_route_takes_from_its_preset_and_a_bad_one_is_refused() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    assert_has(
        &owner.ok("route.put", json!({"name": "anthropic", "path": "a"})),
        json!({"upstream": "https://api.anthropic.com", "auth": "header:x-api-key", "key_variable": "ANTHROPIC_API_KEY"}),
    );
    let enterprise = json!({"name": "github", "path": "a", "upstream": "https://git.test/api/v3"});
    assert_eq!(owner.ok("route.put", enterprise)["key_variable"], "GITHUB_TOKEN");
    assert_has(
        &owner
            .ok("route.put", json!({"name": "1-b", "path": "a", "upstream": "https://b.test/x/"})),
        json!({"upstream": "https://b.test/x", "auth": "bearer", "url_variable": "_1_B_BASE_URL"}),
    );
    for (field, value, problem) in [
        ("upstream", json!(null), "no upstream"),
        ("upstream", json!("http://b.test"), "https://"),
        ("upstream", json!("https://me:pw@b.test"), "has a user"),
        ("upstream", json!("https://b.test/?key=x"), "a query"),
        ("auth", json!("header:Host"), "cannot go in"),
        ("auth", json!("header:a(b"), "cannot go in"),
        ("auth", json!("query"), "expected bearer"),
        ("methods", json!(["trace"]), "TRACE"),
        ("prefixes", json!(["repos"]), "starts with /"),
        ("prefixes", json!(["/repos/*"]), "`*`"),
        ("key_variable", json!("A=B"), "only letters"),
        ("key_variable", json!("R_BASE_URL"), "each need"),
    ] {
        let mut route = json!({"name": "r", "path": "a", "upstream": "https://b.test"});
        route[field] = value;
        let refusal = owner.fails("route.put", route, "invalid_params");
        assert!(refusal.message.contains(problem), "{}", refusal.message);
    }
    let off = agent.fails("route.open", json!({"name": "1-b", "project": "app"}), "failed");
    assert_eq!(off.message, "the credential proxy is off");
}

#[test]
fn a_placeholder_lasts_through_a_renewal_of_its_grant() {
    let mut setup = BrokerSetup::new();
    let first = setup.ask("route:api");
    setup.owner.ok("grant.approve", json!({"id": first}));
    let lease = Lease::of(&setup.agent.ok("route.open", json!({"name": "api", "project": "app"})));
    setup.owner.ok("grant.extend", json!({"id": first, "ttl_seconds": 14}));
    let renewal = json!({"project": "app", "via": ["route:api"], "renew": true});
    let asked = wait_for("the renewal is due", || {
        setup.agent.call("request.create", renewal.clone()).err()
    });
    setup.owner.ok("grant.approve", json!({"id": asked.details["grant_id"]}));
    setup.owner.ok("grant.revoke", json!({"id": first}));
    assert!(lease.is_accepted());
}
