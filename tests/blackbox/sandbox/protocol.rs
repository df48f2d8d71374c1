//! The methods behind runs, and grants for hosts.

use serde_json::json;

use super::SandboxSetup;
use crate::harness::{Agent, OWNER, PASSWORD, assert_has, column, text, wait_until};

#[test]
fn a_connection_that_has_joined_a_run_calls_only_an_agents_methods() {
    let mut setup = SandboxSetup::new();
    let (_, key, mut opener) = setup.vault.populate();
    opener.ok("run.open", json!({"id": "r-1", "project": "app"}));
    let mut inside = key.login(&setup.vault);
    inside.ok("run.join", json!({"id": "r-1"}));
    let served = "rpc.discover sys.status sys.watch auth.whoami events.subscribe secret.list secret.fetch request.create broker.request route.list route.open task.list task.run";
    for method in inside.ok("rpc.discover", json!({}))["methods"]
        .as_array()
        .unwrap()
        .iter()
        .map(|method| text(&method["name"]))
    {
        let code = inside.call(&method, json!({})).err().map(|refusal| refusal.code);
        let is_refused = matches!(code.as_deref(), Some("forbidden" | "insufficient_scope"));
        assert_eq!(is_refused, !served.split(' ').any(|name| name == method), "{method}: {code:?}");
    }
    inside.fails("auth.login", json!({"name": OWNER, "password": PASSWORD}), "forbidden");
    assert_eq!(inside.ok("auth.whoami", json!({}))["subject"], "ci");

    setup.owner.ok("run.end", json!({"id": "r-1"}));
    inside.fails("secret.list", json!({}), "access_denied");
    opener.fails("run.open", json!({"id": "r-1", "project": "app", "resume": {}}), "access_denied");
    setup.owner.fails("run.end", json!({"id": "r-1"}), "not_found");
}

#[test]
fn a_run_belongs_to_its_agent_and_namespace_and_ends_with_its_connection() {
    let mut setup = SandboxSetup::new();
    let (_, _, mut opener) = setup.vault.populate();
    opener.ok("run.open", json!({"id": "r-1", "project": "app"}));
    let mut other = Agent::add(&mut setup.owner, "other").login(&setup.vault);
    other.fails("run.join", json!({"id": "r-1"}), "forbidden");
    other.fails("run.open", json!({"id": "r-1", "project": "app"}), "conflict");
    other.fails(
        "run.open",
        json!({"id": "r-2", "project": "app", "decoys": [{"place": "x", "value": "short"}]}),
        "invalid_params",
    );
    setup.owner.ok("namespace.create", json!({"name": "team"}));
    setup.owner.lists("run.list", json!({"namespace": "team"}), json!([]));
    setup.owner.fails("run.end", json!({"namespace": "team", "id": "r-1"}), "not_found");
    setup.owner.lists("run.list", json!({}), json!([{"id": "r-1", "agent": "ci"}]));
    drop(opener);
    wait_until("the run is gone", || setup.owner.list("run.list", json!({})).is_empty());
}

#[test]
fn a_host_is_a_grant_of_its_own_within_a_request() {
    let mut setup = SandboxSetup::new();
    let (_, _, mut agent) = setup.vault.populate();
    let request =
        json!({"project": "app", "paths": ["key"], "via": ["host:A.test:443", "host:b.test:443"]});
    let id = agent.fails("request.create", request.clone(), "pending_approval").details["grant_id"]
        .take();
    setup.vault.log_in();
    setup.vault.bursar("grant show").arg(text(&id)).ok().prints("send anything to a.test:443");
    setup.vault.bursar("grant approve --without host:b.test:443").arg(text(&id)).ok();
    let grants = setup.owner.list("grant.list", json!({}));
    assert_has(
        &grants.clone().into(),
        json!([{"via": "host:b.test:443", "status": "denied"}, {"via": "host:a.test:443", "status": "approved"}, {"status": "approved"}]),
    );

    let check = |project, via| json!({"project": project, "via": via, "check_only": true});
    agent.ok("broker.request", check("app", "host:a.test:443"));
    for (project, via) in
        [("other", "host:a.test:443"), ("app", "host:a.test:80"), ("app", "host:b.test:443")]
    {
        agent.fails("broker.request", check(project, via), "access_denied");
    }
    let mut again = request;
    again["answered"] = id;
    agent.fails("request.create", again, "access_denied");
    // A row that is edited on disk to name another host grants nothing.
    setup.vault.edit("UPDATE grants SET via = 'host:c.test:443' WHERE via = 'host:a.test:443'");
    setup.vault.edit("UPDATE grant_paths SET path = 'host:c.test:443', place = 'app host:c.test:443' WHERE path LIKE 'host:a%'");
    agent.fails("broker.request", check("app", "host:c.test:443"), "access_denied");
}

#[test]
fn a_preset_covers_its_services_hosts_only_with_its_own_upstream() {
    let mut setup = SandboxSetup::new();
    let mut others = |name, fields| {
        column(
            setup.route(name, fields)["other_upstreams"].as_array().map_or(&[], Vec::as_slice),
            "url",
        )
    };
    assert!(others("github", json!({})).contains(&json!("https://github.com")));
    assert_eq!(others("gitlab", json!({})), ["https://gitlab.com", "https://gitlab.com/api"]);
    assert_eq!(
        others("github", json!({"upstream": "https://git.corp.test/api/v3"})),
        ["https://git.corp.test", "https://git.corp.test/api"]
    );
    assert!(others("openai", json!({"upstream": "https://llm.corp.test/v1"})).is_empty());
    // Release 0.1.0 had no such preset, and its routes keep their variables.
    assert_eq!(
        setup.route("gemini", json!({"upstream": "https://llm.corp.test"}))["url_variable"],
        "GEMINI_BASE_URL"
    );
    setup.owner.fails("route.put", json!({"name": "npm", "path": "key"}), "invalid_params");
}
