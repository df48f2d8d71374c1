//! Each limit, at its edge and just past it. The 30 seconds of an unfinished frame are tested
//! on a paused clock, beside the code that counts them.

use data_encoding::BASE64;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use serde_json::json;

use crate::harness::{Agent, Refusal, Vault, wait_for};

const MIB: usize = 1 << 20;
const STATUS: &str = r#"{"jsonrpc":"2.0","id":1,"method":"sys.status"}"#;

#[track_caller]
fn assert_names(refusal: &Refusal, code: &str, limit: usize) {
    let named = refusal.message.contains(&format!("limit of {limit} "));
    assert!(refusal.code == code && named, "{refusal:?}");
}

#[test]
fn a_frame_before_and_after_login() {
    let vault = Vault::unsealed();
    for (mut connection, limit) in [(vault.connect(), 64 << 10), (vault.owner(), 4 * MIB)] {
        let padded = |bytes: usize| STATUS.to_owned() + &" ".repeat(bytes - STATUS.len());
        assert_names(&Refusal::of(&connection.exchange(padded(limit + 1))), "too_large", limit);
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
    assert_names(&Refusal::of(&nested(65)), "too_large", 64);
    assert_names(&Refusal::of(&nested(30_000)), "too_large", 64);
}

#[test]
fn calls_in_a_batch() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let put = json!({"jsonrpc": "2.0", "id": 1, "method": "secret.put", "params": {"path": "a", "value": "v"}});
    let mut batch = |calls| owner.exchange(json!(vec![&put; calls]).to_string());
    assert_names(&Refusal::of(&batch(257)), "too_large", 256);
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
        assert_names(&owner.fails("secret.put", params, "too_large"), "too_large", limit);
    }
    let paths: Vec<_> = (0..1_001).map(|index| format!("{index:p>256}")).collect();
    let paths: Vec<_> = paths.iter().map(String::as_str).collect();
    assert_names(&agent.fetch_fails(&paths, "too_large"), "too_large", 1_000);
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
    assert_names(&agent.fetch_fails(&paths, "too_large"), "too_large", 4 * MIB);
    let fetch = |paths: &[&str]| json!({"jsonrpc": "2.0", "id": 1, "method": "secret.fetch", "params": {"project": "app", "paths": paths}});
    let replies = agent.exchange(json!([fetch(&paths[..3]), fetch(&paths[3..])]).to_string());
    assert_eq!(replies[0]["result"]["secrets"]["c"]["value"].as_str().map(str::len), Some(MIB));
    assert_names(&Refusal::of(&replies[1]), "too_large", 4 * MIB);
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
    assert_names(&Refusal::of(&replies[63]), "too_large", 4 * MIB);
}

#[test]
fn pending_grants_per_agent() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let ids: Vec<_> = (0..20).map(|index| agent.ask(&[&format!("p{index}")])).collect();
    assert_names(&agent.fetch_fails(&["a"], "rate_limited"), "rate_limited", 20);
    assert_eq!(agent.ask(&["p0"]), ids[0]);
    Agent::add(&mut owner, "bot").login(&vault).ask(&["a"]);
    owner.ok("grant.deny", json!({"id": ids[0]}));
    agent.ask(&["a"]);
}

#[test]
fn connections_per_uid() {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
    let vault = Vault::empty();
    // The daemon frees a closed connection's place a moment after the close.
    let admitted = || {
        wait_for("a connection is admitted", || {
            let mut connection = vault.connect();
            connection.call("sys.status", json!({})).ok().map(|_| connection)
        })
    };
    let mut held: Vec<_> = (0..1_024).map(|_| admitted()).collect();
    let mut extra = vault.connect();
    assert_names(&Refusal::of(&extra.reply()), "rate_limited", 1_024);
    assert_eq!(extra.receive(), None);
    held[0].ok("sys.status", json!({}));
    held.pop();
    admitted();
}
