//! Broker grants, broker-only secrets, and the definitions of routes.

use serde_json::json;

use super::{KEY, PROXY, Stage, assert_no_key, http::response, task};
use crate::harness::{Agent, Vault, assert_has, text};

#[test]
fn a_grant_is_for_its_own_means_and_no_other() {
    let mut stage = Stage::with_config(&format!("{PROXY}{}", task("deploy", "true")));
    stage.route(json!({"name": "other"}));
    let id = stage.grant("route:api");
    assert_has(
        &stage.owner.ok("grant.get", json!({"id": id})),
        json!({"use": "broker", "via": "route:api", "paths": ["key"],
               "allows": format!("send any requests to {}/v1", stage.upstream.origin())}),
    );
    stage.agent.ok("broker.request", json!({"project": "app", "via": "route:api"}));
    let others = [
        stage.agent.ask(&["key"]),
        stage.ask("route:other"),
        stage.ask("task:deploy"),
        stage.ask("ssh:key"),
    ];
    assert!(!others.contains(&id));
    stage.agent.fails(
        "project.discover",
        json!({"project": "app", "paths": ["key"]}),
        "pending_approval",
    );
    stage.agent.fails(
        "route.open",
        json!({"project": "another", "name": "api"}),
        "pending_approval",
    );

    // Nor does reading confer a use, on the agent or on its project token.
    stage.owner.ok("grant.approve", json!({"id": others[0]}));
    assert_eq!(stage.ask("task:deploy"), others[2]);
    let token = stage.agent.ok("project.discover", json!({"project": "app", "paths": ["key"]}));
    stage.vault.bearer(&token).fails(
        "route.open",
        json!({"project": "app", "name": "api"}),
        "forbidden",
    );
}

#[test]
fn a_check_asks_nobody() {
    let mut stage = Stage::new();
    let check = json!({"project": "app", "via": "route:api", "check_only": true});
    stage.agent.fails("broker.request", check.clone(), "access_denied");
    stage.owner.lists("grant.list", json!({}), json!([]));
    let id = stage.ask("route:api");
    assert_eq!(
        stage.agent.fails("broker.request", check.clone(), "pending_approval").details["grant_id"],
        id
    );
    stage.owner.ok("grant.approve", json!({"id": id}));
    assert_eq!(stage.agent.ok("broker.request", check), json!({"grants": [id]}));
}

#[test]
fn nobody_reads_a_broker_only_secret() {
    let mut stage = Stage::new();
    let read = stage.owner.grant(&mut stage.agent, &["key"]);
    stage.owner.ok("namespace.configure", json!({"read_material": true}));
    let mut developer = stage.vault.hire(&mut stage.owner, "dev", "developer", "default");
    developer.ok("secret.update", json!({"path": "key", "broker_only": true}));
    developer.put("key", KEY);

    assert!(stage.agent.fetch_fails(&["key"], "forbidden").message.contains("broker-only"));
    stage.owner.fails("secret.reveal", json!({"path": "key", "version": 1}), "forbidden");
    stage.agent.fetch_fails(&["a", "key"], "forbidden");
    stage.owner.lists("grant.list", json!({}), json!([{"id": read}]));
    stage.owner.lists("secret.readers", json!({"path": "key"}), json!([{"blocked": true}]));
    let lease = stage.open();
    assert_eq!(stage.answered(&lease, response("200 OK", "", "")).response().status(), 200);
    let answer = stage.owner.ok("policy.check", json!({"agent": "ci", "path": "key"}));
    assert!(text(&answer["summary"]).starts_with("only to use unseen, by route:api"), "{answer}");

    developer.fails(
        "secret.update",
        json!({"path": "key", "broker_only": false}),
        "insufficient_scope",
    );
    stage.owner.ok("secret.update", json!({"path": "key", "broker_only": false}));
    assert_eq!(stage.agent.fetch(&["key"])["key"]["value"], KEY);
}

#[test]
fn rows_edited_on_disk_widen_nothing() {
    let mut stage = Stage::new();
    let lease = stage.open();
    stage.vault.edit("UPDATE routes SET definition = replace(definition, '/v1', '/v2')");
    assert_eq!(lease.refusal("GET /api/x"), (403, "tampered".into()));
    stage.route(json!({}));

    stage.grant("route:api");
    stage.vault.edit("UPDATE grants SET via = NULL, usage = 'read' WHERE status = 'approved'");
    stage.owner.grant(&mut stage.agent, &["key"]);
    stage.owner.ok("secret.update", json!({"path": "key", "broker_only": true}));
    stage.vault.edit("UPDATE secrets SET broker_only = NULL");
    stage.agent.fetch_fails(&["key"], "tampered");
    assert_eq!(stage.owner.list("alarm.list", json!({})).len(), 3);
    assert!(stage.upstream.was_left_alone());
}

#[test]
fn a_decoy_trips_by_every_means() {
    let mut stage = Stage::with_config(&format!("{PROXY}{}", task("deploy", "true")));
    let lease = stage.open();
    stage.owner.ok("secret.update", json!({"path": "key", "honey": true}));
    assert_eq!(lease.refusal("GET /api/x"), (401, "unauthorized".into()));
    for (name, method, params) in [
        ("one", "route.open", json!({"project": "app", "name": "api"})),
        ("two", "task.run", json!({"project": "app", "name": "deploy"})),
        ("three", "ssh.open", json!({"project": "app", "path": "key"})),
        ("four", "broker.request", json!({"project": "app", "via": "ssh:key", "check_only": true})),
    ] {
        let mut agent = Agent::add(&mut stage.owner, name).login(&stage.vault);
        agent.fails(method, params, "unauthorized");
        agent.is_out("unauthorized");
    }
    assert_eq!(stage.rows("honey_token_access", "alarm").len(), 5);
    assert!(stage.upstream.was_left_alone());
}

#[test]
fn a_policy_is_checked_on_each_use_and_hides_what_it_denies() {
    let mut stage = Stage::with_config(&format!("{PROXY}{}", task("deploy", "true")));
    let lease = stage.open();
    stage.agent.lists("route.list", json!({}), json!([{"name": "api"}]));
    stage.agent.lists("task.list", json!({}), json!([{"name": "deploy", "runs": null}]));
    stage.owner.ok("policy.put", json!({"name": "p", "agent": "ci", "deny": ["key"]}));
    assert_eq!(lease.refusal("GET /api/x"), (403, "forbidden".into()));
    stage.agent.fails("task.run", json!({"project": "app", "name": "deploy"}), "forbidden");
    stage.agent.lists("route.list", json!({}), json!([]));
    stage.agent.lists("task.list", json!({}), json!([]));

    stage.owner.ok("namespace.create", json!({"name": "team"}));
    let mut outsider = Agent::add_in(&mut stage.owner, "team", "bot").login(&stage.vault);
    outsider.lists("task.list", json!({}), json!([]));
    outsider.fails("task.run", json!({"project": "app", "name": "deploy"}), "not_found");
    outsider.fails("route.open", json!({"project": "app", "name": "api"}), "not_found");
}

#[test]
fn each_request_has_one_row_and_a_grant_for_one_use_is_for_one_request() {
    let mut stage = Stage::new();
    let id = stage.ask("route:api");
    stage.owner.ok("grant.approve", json!({"id": id, "once": true}));
    let lease =
        super::Lease::of(&stage.agent.ok("route.open", json!({"name": "api", "project": "app"})));
    let _client = lease.send("POST /api/chat?user=private", "");
    let _upstream = stage.upstream.accept();
    assert_eq!(lease.refusal("GET /api/x"), (403, "access_denied".into()));
    let used = json!({"actor": "ci", "outcome": "ok", "paths": ["key"], "caller": {"pid": std::process::id()},
                      "detail": {"via": "route:api", "request": "POST /api/chat", "grant": id}});
    stage.owner.lists(
        "audit.query",
        json!({"action": "route.use"}),
        json!([{"outcome": "denied"}, used]),
    );
    let everything =
        format!("{:?}{}", stage.owner.list("audit.query", json!({})), stage.vault.output());
    assert_no_key(&everything);
    assert!(!everything.contains(&lease.placeholder) && !everything.contains("private"));
}

#[test]
fn a_placeholder_dies_with_its_grant_its_route_and_its_connection() {
    let mut stage = Stage::new();
    let first = stage.open();
    stage.route(json!({}));
    assert!(first.is_good(), "the same definition again changes nothing");
    stage.revoke_all();
    stage.grant("route:api");
    assert_eq!(first.refusal("GET /api/x"), (403, "access_denied".into()));
    let resume = json!({"name": "api", "project": "app", "resume": first.placeholder});
    stage.agent.fails("route.open", resume, "access_denied");

    stage.route(json!({"methods": ["get"]}));
    let second = stage.open();
    stage.owner.ok("route.delete", json!({"name": "api"}));
    stage.route(json!({"methods": ["get"]}));
    assert!(!second.is_good());

    let third = stage.open();
    assert!(third.is_good());
    stage.agent = stage.vault.connect();
    crate::harness::wait_until("the placeholder is forgotten", || {
        third.refusal("GET /elsewhere").0 == 401
    });
    assert!(stage.upstream.was_left_alone());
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
