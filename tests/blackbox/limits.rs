//! Tests each limit at its value and just past it. The socket's time-outs and budgets have unit
//! tests with a paused clock, beside the code that enforces them.

use data_encoding::BASE64;
use serde_json::{Value, json};

use crate::harness::{Agent, Connection, Refusal, Vault, wait_for};

const MIB: usize = 1 << 20;
const STATUS: &str = r#"{"jsonrpc":"2.0","id":1,"method":"sys.status"}"#;

#[track_caller]
fn assert_names_limit(refusal: &Refusal, code: &str, limit: usize) {
    let named = refusal.message.contains(&format!("limit of {limit} "));
    assert!(refusal.code == code && named, "{refusal:?}");
}

#[test]
fn a_frame_before_and_after_login() {
    let vault = Vault::unsealed();
    for (mut connection, limit) in [(vault.connect(), 64 << 10), (vault.owner(), 4 * MIB)] {
        let padded = |bytes: usize| STATUS.to_owned() + &" ".repeat(bytes - STATUS.len());
        assert_names_limit(
            &Refusal::of(&connection.exchange(padded(limit + 1))),
            "too_large",
            limit,
        );
        assert_eq!(connection.exchange(padded(limit))["result"]["sealed"], false);
    }
}

#[test]
fn json_depth() {
    let vault = Vault::empty();
    let mut connection = vault.connect();
    let mut nested = |depth: usize| {
        let inner = "[".repeat(depth - 1) + &"]".repeat(depth - 1);
        connection.exchange(STATUS.replace('}', &format!(r#","extra":{inner}}}"#)))
    };
    assert_eq!(nested(64)["result"]["sealed"], true);
    assert_names_limit(&Refusal::of(&nested(65)), "too_large", 64);
    assert_names_limit(&Refusal::of(&nested(30_000)), "too_large", 64);
}

#[test]
fn calls_in_a_batch() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let put = json!({"jsonrpc": "2.0", "id": 1, "method": "secret.put", "params": {"path": "a", "value": "v"}});
    let mut batch = |calls| owner.exchange(json!(vec![&put; calls]).to_string());
    assert_names_limit(&Refusal::of(&batch(257)), "too_large", 256);
    assert_eq!(batch(256)[255]["result"]["version"], 256);
}

#[test]
fn a_value_a_path_and_the_paths_of_a_request() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.put(&"p".repeat(256), &"v".repeat(MIB));
    let too_large = [
        (json!({"path": "a", "value": "v".repeat(MIB + 1)}), MIB),
        (json!({"path": "a", "value_base64": BASE64.encode(&vec![0; MIB + 1])}), MIB),
        (json!({"path": "p".repeat(257), "value": "v"}), 256),
    ];
    for (params, limit) in too_large {
        assert_names_limit(&owner.fails("secret.put", params, "too_large"), "too_large", limit);
    }
    let paths: Vec<_> = (0..1_001).map(|index| format!("{index:p>256}")).collect();
    let paths: Vec<_> = paths.iter().map(String::as_str).collect();
    assert_names_limit(&agent.fetch_fails(&paths, "too_large"), "too_large", 1_000);
    agent.ask(&paths[..1_000]);
}

#[test]
fn the_values_of_a_reply_fit_one_frame_and_the_log_shows_only_what_was_sent() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let paths = ["a", "b", "c", "d"];
    for path in paths {
        owner.put(path, &"v".repeat(MIB));
    }
    owner.grant(&mut agent, &paths);
    assert_names_limit(&agent.fetch_fails(&paths, "too_large"), "too_large", 4 * MIB);
    let fetch = |paths: &[&str]| json!({"jsonrpc": "2.0", "id": 1, "method": "secret.fetch", "params": {"project": "app", "paths": paths}});
    let replies = agent.exchange(json!([fetch(&paths[..3]), fetch(&paths[3..])]).to_string());
    assert_eq!(replies[0]["result"]["secrets"]["c"]["value"].as_str().map(str::len), Some(MIB));
    assert_names_limit(&Refusal::of(&replies[1]), "too_large", 4 * MIB);
    let released = json!({"action": "secret.fetch", "outcome": "ok"});
    owner.lists("audit.query", released, json!([{"paths": ["a", "b", "c"]}]));
}

#[test]
fn the_reply_to_a_batch_of_long_lists_fits_one_frame() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    for index in 0..100 {
        let description = "d".repeat(4_096);
        owner.ok(
            "secret.put",
            json!({"path": format!("p{index}"), "value": "v", "description": description}),
        );
    }
    let list = json!({"jsonrpc": "2.0", "id": "i".repeat(1_000), "method": "secret.list"});
    let replies = owner.exchange(json!(vec![list; 64]).to_string());
    assert!(replies.to_string().len() <= 4 * MIB, "{}", replies.to_string().len());
    assert_eq!(replies[0]["result"]["items"].as_array().map(Vec::len), Some(100));
    assert_names_limit(&Refusal::of(&replies[63]), "too_large", 4 * MIB);
}

#[test]
fn pending_grants_per_agent() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let ids: Vec<_> = (0..20).map(|index| agent.ask(&[&format!("p{index}")])).collect();
    assert_names_limit(&agent.fetch_fails(&["a"], "rate_limited"), "rate_limited", 20);
    assert_eq!(agent.ask(&["p0"]), ids[0]);
    Agent::add(&mut owner, "bot").login(&vault).ask(&["a"]);
    owner.ok("grant.deny", json!({"id": ids[0]}));
    agent.ask(&["a"]);
}

#[test]
#[ignore = "needs a hard limit of 2,200 open files"]
fn connections_per_uid() {
    let vault = Vault::unsealed();
    let (_, key, _) = vault.populate();
    // The daemon counts a closed connection for a moment longer, so retry until it is admitted.
    let admitted = || {
        wait_for("a connection is admitted", || {
            let mut connection = vault.connect();
            connection.call("auth.agent", key.login_params(&vault)).ok().map(|_| connection)
        })
    };
    let mut held: Vec<_> = (0..1_024).map(|_| admitted()).collect();
    let mut extra = vault.connect();
    assert_names_limit(&Refusal::of(&extra.reply()), "rate_limited", 1_024);
    assert_eq!(extra.receive(), None);
    held[0].ok("sys.status", json!({}));
    held.pop();
    admitted();
}

/// `params` makes a call of a given size, which works at `limit` and is refused just past it.
#[track_caller]
fn assert_limit(on: &mut Connection, method: &str, limit: usize, params: impl Fn(usize) -> Value) {
    assert_names_limit(&on.fails(method, params(limit + 1), "too_large"), "too_large", limit);
    on.ok(method, params(limit));
}

fn letters(count: usize) -> String {
    "x".repeat(count)
}

#[test]
fn names_texts_and_lists_in_a_call() {
    let vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    let (owner, id) = (&mut owner, agent.ask(&["a"]));
    assert_limit(owner, "namespace.create", 64, |size| json!({"name": letters(size)}));
    assert_limit(owner, "project.revoke", 128, |size| json!({"project": letters(size)}));
    assert_limit(
        owner,
        "secret.update",
        4_096,
        |size| json!({"path": "a", "description": letters(size)}),
    );
    assert_limit(
        owner,
        "grant.approve",
        3_650 * 86_400,
        |size| json!({"id": id, "ttl_seconds": size}),
    );
    let policy = |deny| json!({"name": "p", "agent": "nobody", "deny": deny});
    assert_limit(owner, "policy.put", 256, |size| policy(vec![letters(size)]));
    assert_limit(owner, "policy.put", 1_000, |size| {
        policy((0..size).map(|at| at.to_string()).collect())
    });
    let bot = Agent::new("bot").public_key();
    assert_limit(
        owner,
        "agent.add",
        64,
        |size| json!({"name": "bot", "public_key": bot, "uids": Vec::from_iter(0..size)}),
    );
    assert_limit(
        owner,
        "operator.add",
        1_024,
        |size| json!({"name": "new", "role": "auditor", "password": letters(size)}),
    );
    assert_limit(&mut agent, "auth.agent", 256, |size| {
        let mut login = key.login_params(&vault);
        login["claims"] = json!({"hostname": letters(size)});
        login
    });
}

#[test]
fn a_route_s_rules_and_upstream() {
    let vault = Vault::unsealed();
    let route = |upstream: &str, rules| json!({"name": "r", "path": "a", "upstream": upstream, "prefixes": vec!["/p"; rules]});
    let (owner, base) = (&mut vault.owner(), "http://127.0.0.1:1/");
    assert_limit(owner, "route.put", 64, |size| route(base, size));
    assert_limit(owner, "route.put", 8 << 10, |size| route(&format!("{base:x<size$}"), 0));
}

#[test]
fn an_allowlist() {
    let vault = Vault::unsealed();
    let (mut owner, entry) = (vault.owner(), |index| json!({"sha256": format!("{index:064x}")}));
    (1..256).for_each(|index| _ = owner.ok("binary.add", entry(index)));
    owner.ok("binary.add", entry(256));
    assert_names_limit(&owner.fails("binary.add", entry(257), "too_large"), "too_large", 256);
}

#[test]
fn a_page() {
    let vault = Vault::unsealed();
    let (mut owner, paths) = (vault.owner(), Vec::from_iter((0..1_000).map(|at| format!("p{at}"))));
    owner.ok("secret.import", json!({"paths": paths, "values": vec!["v"; 1_000]}));
    owner.put("one-more", "v");
    for (limit, items) in [(None, 100), (Some(1_000), 1_000), (Some(1_001), 1_000)] {
        let page = owner.ok("secret.list", json!({"limit": limit}));
        assert!(page["items"].as_array().unwrap().len() == items && page["next"].is_string());
    }
}

#[test]
fn a_call_s_id() {
    let vault = Vault::empty();
    let mut connection = vault.connect();
    let mut with_id = |bytes: usize| {
        connection.exchange(STATUS.replace(":1,", &format!(r#":"{}","#, letters(bytes - 2))))
    };
    assert_eq!(with_id(1_024)["id"], letters(1_022));
    assert!(Refusal::of(&with_id(1_025)).message.contains("at most 1,024 bytes"));
}

#[test]
fn a_batch_s_reply_before_login() {
    let vault = Vault::unsealed();
    let batch = |call: &str| format!("[{}]", [call; 256].join(","));
    assert_eq!(vault.connect().exchange(batch(STATUS))[255]["result"]["sealed"], false);
    let discover = batch(&STATUS.replace("sys.status", "rpc.discover"));
    let replies = vault.connect().exchange(&discover);
    let made = |replies: &Value| {
        replies.as_array().unwrap().iter().filter(|reply| reply["error"].is_null()).count()
    };
    assert_eq!(made(&replies), (256 << 10) / (replies[0].to_string().len() + 1) + 1);
    assert_names_limit(&Refusal::of(&replies[255]), "too_large", 256 << 10);
    assert!(made(&vault.owner().exchange(&discover)) > made(&replies));
}
