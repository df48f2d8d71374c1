//! JSON-RPC 2.0: the cases of its specification, pipelining, and the OpenRPC document.

use serde_json::{Value, json};

use crate::harness::{Connection, Vault, assert_has, column, text};

/// Checks that a line gets no reply, by seeing that the next reply belongs to a later call.
#[track_caller]
fn assert_unanswered(connection: &mut Connection, line: &str) {
    connection.send_bytes(format!("{line}\n").as_bytes());
    connection.ok("sys.status", json!({}));
}

#[test]
fn the_examples_of_the_specification_get_its_answers() {
    let vault = Vault::empty();
    let mut connection = vault.connect();
    let error = |id: Value, code: i32| json!({"jsonrpc": "2.0", "id": id, "error": {"code": code}});
    let invalid = || error(Value::Null, -32600);
    let cases = [
        (r#"{"jsonrpc": "2.0", "method": "foobar", "id": "1"}"#, error(json!("1"), -32601)),
        (
            r#"{"jsonrpc": "2.0", "method": "foobar, "params": "bar", "baz]"#,
            error(Value::Null, -32700),
        ),
        (r#"{"jsonrpc": "2.0", "method": 1, "params": "bar"}"#, invalid()),
        (
            r#"[{"jsonrpc": "2.0", "method": "sum", "id": "1"}, {"jsonrpc": "2.0", "method"]"#,
            error(Value::Null, -32700),
        ),
        ("[]", invalid()),
        ("[1]", json!([invalid()])),
        ("[1,2,3]", json!([invalid(), invalid(), invalid()])),
        (r#"{"method": "sys.status", "id": 1}"#, error(json!(1), -32600)),
        (r#"{"jsonrpc": "1.0", "method": "sys.status", "id": 1}"#, error(json!(1), -32600)),
        (r#"{"jsonrpc": "2.0", "method": "sys.status", "id": {}}"#, invalid()),
        (
            r#"{"jsonrpc": "2.0", "method": "sys.status", "params": 3, "id": 1}"#,
            error(json!(1), -32600),
        ),
        (
            r#"{"jsonrpc": "2.0", "method": "sys.unseal", "params": ["x"], "id": 1}"#,
            error(json!(1), -32602),
        ),
    ];
    for (line, expected) in cases {
        let reply = connection.exchange(line);
        assert_has(&reply, expected);
        let first = reply.get(0).unwrap_or(&reply);
        assert!(first.get("id").is_some() && first.get("result").is_none(), "{reply}");
    }
}

#[test]
fn an_id_comes_back_as_it_was_sent() {
    let vault = Vault::empty();
    let mut connection = vault.connect();
    for id in
        [json!(0), json!(-7), json!(1.5), json!(u64::MAX), json!(""), json!("é\n"), Value::Null]
    {
        let call = json!({"jsonrpc": "2.0", "method": "sys.status", "id": id});
        let reply = connection.exchange(call.to_string());
        assert_eq!((reply.get("id"), reply.get("error")), (Some(&id), None));
    }
}

#[test]
fn a_notification_takes_effect_and_is_never_answered() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let put =
        r#"{"jsonrpc": "2.0", "method": "secret.put", "params": {"path": "a", "value": "v"}}"#;
    assert_unanswered(&mut owner, put);
    assert_unanswered(&mut owner, &format!("[{put}, {put}]"));
    assert_unanswered(&mut owner, r#"{"jsonrpc": "2.0", "method": "foobar"}"#);
    assert_unanswered(&mut owner, r#"{"jsonrpc": "2.0", "method": "secret.put", "params": {}}"#);
    owner.lists("secret.list", json!({}), json!([{"path": "a", "version": 3}]));
}

#[test]
fn a_mixed_batch_answers_each_call_that_has_an_id() {
    let vault = Vault::empty();
    let batch = json!([
        {"jsonrpc": "2.0", "method": "sys.status"},
        {"jsonrpc": "2.0", "method": "sys.status", "id": "1"},
        {"foo": "boo"},
        {"jsonrpc": "2.0", "method": "foo.get", "params": {"name": "myself"}, "id": "5"},
    ]);
    let expected = json!([
        {"id": "1", "result": {"initialized": false, "sealed": true}},
        {"id": null, "error": {"code": -32600}},
        {"id": "5", "error": {"code": -32601}},
    ]);
    assert_has(&vault.connect().exchange(batch.to_string()), expected);
}

#[test]
fn lines_may_be_blank_end_in_crlf_arrive_in_pieces_or_lack_the_last_newline() {
    let vault = Vault::empty();
    let mut connection = vault.connect();
    let call = |id| json!({"jsonrpc": "2.0", "method": "sys.status", "id": id});
    for byte in format!("\n \r\n{}\r\n{}", call(1), call(2)).bytes() {
        connection.send_bytes(&[byte]);
    }
    connection.finish_sending();
    for id in [1, 2] {
        assert_has(&connection.reply(), json!({"id": id, "result": {"sealed": true}}));
    }
    assert_eq!(connection.receive(), None);
}

#[test]
fn pipelined_calls_take_effect_in_order() {
    let vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    let fetch = json!({"project": "app", "paths": ["a"]});
    let login = key.login_params(&vault);
    let mut connection = vault.connect();
    connection.send("secret.fetch", fetch.clone());
    connection.send("auth.agent", login.clone());
    connection.send("secret.fetch", fetch.clone());
    // A failed login must not leave the one before it in force.
    connection.send("auth.agent", login);
    connection.send("secret.fetch", fetch);
    let refused = |id| json!({"id": id, "error": {"data": {"code": "unauthorized"}}});
    let expected = [
        refused(1),
        json!({"id": 2, "result": {"subject": "ci"}}),
        json!({"id": 3, "result": {"secrets": {"a": {"value": "value-a"}}}}),
        refused(4),
        refused(5),
    ];
    for expected in expected {
        assert_has(&connection.reply(), expected);
    }
}

#[test]
fn discovery_describes_the_contract_and_every_reference_resolves() {
    let vault = Vault::empty();
    let document = vault.connect().ok("rpc.discover", json!({}));
    assert!(text(&document["openrpc"]).starts_with("1."));
    let methods = document["methods"].as_array().unwrap();
    let contract = "sys.status sys.init sys.unseal sys.seal auth.login auth.agent secret.put \
        secret.list secret.fetch agent.add grant.list grant.approve grant.deny grant.revoke \
        alarm.list audit.query audit.verify events.subscribe rpc.discover namespace.create key.rotate";
    for name in contract.split(' ') {
        assert!(column(methods, "name").contains(&json!(name)), "{name} is not described");
    }
    let fetch = methods.iter().find(|method| method["name"] == "secret.fetch").unwrap();
    let params = column(fetch["params"].as_array().unwrap(), "name");
    assert_eq!(params, ["paths", "project", "granted_only", "reason", "namespace"]);
    assert_has(fetch, json!({"x-access": "namespace_scope", "x-scope": "secrets:fetch"}));
    // No schema may be told from another by a number, because adding a method could give that name
    // to another type.
    for name in document["components"]["schemas"].as_object().unwrap().keys() {
        let stem = name.trim_end_matches(|letter: char| letter.is_ascii_digit());
        assert!(stem == name || document["components"]["schemas"][stem].is_null(), "{name}");
    }

    let whole = document.to_string();
    let references: Vec<_> = whole.split(r##""$ref":"#"##).skip(1).collect();
    assert!(!references.is_empty());
    for rest in references {
        let pointer = rest.split('"').next().unwrap();
        assert!(document.pointer(pointer).is_some(), "{pointer} leads nowhere");
    }
}

#[test]
fn every_method_but_the_public_ones_is_closed_to_strangers_and_agents() {
    let vault = Vault::unsealed();
    let (_, _, mut agent) = vault.populate();
    let mut stranger = vault.connect();
    let document = stranger.ok("rpc.discover", json!({}));
    let scoped = document["methods"].as_array().unwrap().iter().filter(|method| {
        // The test runs as the daemon's own user, who may seal and reload.
        !method["x-scope"].is_null()
            && method["name"] != "sys.seal"
            && method["name"] != "sys.reload"
    });
    let mut open_to_agents = Vec::new();
    for name in scoped.map(|method| text(&method["name"])) {
        stranger.fails(&name, json!({}), "unauthorized");
        if !agent.call(&name, json!({})).is_err_and(|refusal| refusal.code == "insufficient_scope")
        {
            open_to_agents.push(name);
        }
    }
    assert_eq!(
        open_to_agents,
        [
            "project.discover",
            "secret.list",
            "secret.fetch",
            "broker.request",
            "route.list",
            "route.open",
            "run.open",
            "run.join",
            "run.sign",
            "ssh.open",
            "ssh.sign",
            "task.list",
            "task.run",
            "request.create"
        ]
    );
}
