//! Enrolment by the device flow: over the socket, from the command line and in the console.

use std::{fs, time::Duration};

use serde_json::{Value, json};

use crate::{
    console,
    harness::{Agent, Connection, Job, Vault, assert_has, column, key, text},
};

/// Starts an enrolment. Returns the parameters for the device's polls, and those for the operator's
/// calls.
#[track_caller]
fn start_enrolment(vault: &Vault, key: &Agent) -> (Value, Value) {
    let codes = vault.connect().ok("enroll.start", key.enrol_params(vault));
    assert_has(&codes, json!({"expires_in": 600, "interval": 5}));
    (json!({"device_code": codes["device_code"]}), json!({"user_code": codes["user_code"]}))
}

fn approval_params(code: &Value, name: &str) -> Value {
    json!({"user_code": code["user_code"], "name": name})
}

#[track_caller]
fn enrolled(vault: &Vault, owner: &mut Connection, name: &str) -> (Agent, Value) {
    let key = Agent::new(name);
    let (_, code) = start_enrolment(vault, &key);
    (key, json!({"id": owner.ok("enroll.approve", approval_params(&code, name))["id"]}))
}

#[test]
fn an_operator_sees_who_asks_and_binds_the_key_to_a_name_and_namespace() {
    let vault = Vault::unsealed();
    let (mut owner, mut device, key) = (vault.owner(), vault.connect(), Agent::new("bot"));
    owner.ok("namespace.create", json!({"name": "shop"}));
    let (poll, code) = start_enrolment(&vault, &key);
    let waiting = device.fails("enroll.poll", poll.clone(), "authorization_pending");
    assert_eq!(waiting.whole["data"]["retryable"], true);
    device.fails("auth.agent", key.login_params(&vault), "unauthorized");

    let typed = text(&code["user_code"]).to_lowercase().replace('-', " ");
    let uid = nix::unistd::geteuid().as_raw();
    let caller =
        json!({"uid": uid, "pid": std::process::id(), "exe": std::env::current_exe().unwrap()});
    let seen = owner.ok("enroll.get", json!({"user_code": typed}));
    assert_has(&seen, json!({"public_key": key.public_key(), "caller": caller}));
    let bind = json!({"user_code": typed, "name": "bot", "namespace": "shop"});
    owner.ok("enroll.approve", bind.clone());
    owner.fails("enroll.approve", bind, "conflict");

    assert_has(
        &device.ok("enroll.poll", poll.clone()),
        json!({"agent": "bot", "namespace": "shop"}),
    );
    let mut agent = key.login(&vault);
    agent.fails("enroll.get", code, "insufficient_scope");
    owner.lists(
        "agent.list",
        json!({"namespace": "shop"}),
        json!([{"name": "bot", "uids": [uid]}]),
    );
    owner.lists("device.list", json!({}), json!([]));
    let listed =
        json!([{"agent": "bot", "status": "active", "enrolled_by": "owner", "caller": caller}]);
    owner.lists("device.list", json!({"namespace": "shop"}), listed);

    let mut rows = owner.list("audit.query", json!({"all_namespaces": true, "outcome": "ok"}));
    rows.retain(|row| text(&row["action"]).starts_with("enroll."));
    let actions = ["enroll.poll", "enroll.approve", "enroll.get", "enroll.start"];
    assert_eq!(column(&rows, "action"), actions);
    let secret = text(&poll["device_code"]);
    for file in ["vault.db", "vault.db-wal"] {
        let bytes = fs::read(vault.state_dir.join(file)).unwrap();
        assert!(!String::from_utf8_lossy(&bytes).contains(&secret), "{file}");
    }
}

#[test]
fn each_slow_down_adds_five_seconds_and_a_code_lasts_ten_minutes() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, mut device) = (vault.owner(), vault.connect());
    let (poll, code) = start_enrolment(&vault, &Agent::new("bot"));
    for (after, answer, interval) in [
        (0, "authorization_pending", 5),
        (5, "authorization_pending", 5),
        (4, "slow_down", 10),
        (9, "slow_down", 15),
        (15, "authorization_pending", 15),
        (566, "authorization_pending", 15),
    ] {
        vault.advance(Duration::from_secs(after));
        let refusal = device.fails("enroll.poll", poll.clone(), answer);
        assert_eq!(refusal.details["retry_after_seconds"], interval);
    }
    owner.lists("audit.query", json!({"action": "enroll.poll"}), json!([]));
    vault.advance(Duration::from_secs(1));
    device.fails("enroll.poll", poll, "expired_token");
    owner.fails("enroll.approve", approval_params(&code, "bot"), "expired_token");
    device.fails("enroll.poll", json!({"device_code": "bsr_dc_unknown"}), "unauthorized");
}

#[test]
fn a_taken_name_loses_nothing_and_a_denial_is_final() {
    let mut vault = Vault::unsealed();
    let (poll, code) = start_enrolment(&vault, &Agent::new("bot"));
    vault.restart();
    vault.connect().fails("enroll.poll", poll.clone(), "sealed");
    vault.unseal();
    let mut owner = vault.owner();
    owner.fails("enroll.approve", approval_params(&code, "owner"), "conflict");
    owner.ok("enroll.deny", json!({"user_code": code["user_code"], "reason": "who is this?"}));
    let refusal = vault.connect().fails("enroll.poll", poll, "access_denied");
    assert_eq!(refusal.details["reason"], "who is this?");
    owner.fails("enroll.approve", approval_params(&code, "bot"), "conflict");
    owner.lists("agent.list", json!({}), json!([]));
}

#[test]
fn the_device_must_hold_the_key_and_a_new_start_ends_its_earlier_code() {
    let vault = Vault::unsealed();
    let (mut owner, mut device, key) = (vault.owner(), vault.connect(), Agent::new("bot"));
    let mut borrowed = key.enrol_params(&vault);
    borrowed["public_key"] = Agent::new("other").public_key().into();
    device.fails("enroll.start", borrowed, "unauthorized");

    let signed = key.enrol_params(&vault);
    let first = json!({"user_code": device.ok("enroll.start", signed.clone())["user_code"]});
    device.fails("enroll.start", signed, "unauthorized");
    owner.ok("enroll.get", first.clone());
    let (_, second) = start_enrolment(&vault, &key);
    owner.fails("enroll.get", first, "not_found");

    vault.edit("UPDATE enrolments SET source = 'uid:1'");
    owner.fails("enroll.approve", approval_params(&second, "bot"), "tampered");
}

#[test]
fn a_uid_has_only_so_many_enrolments_waiting() {
    let vault = Vault::unsealed_with_clock();
    for _ in 0..20 {
        start_enrolment(&vault, &Agent::new("bot"));
        vault.advance(Duration::from_secs(1));
    }
    let key = Agent::new("bot");
    let refusal = vault.connect().fails("enroll.start", key.enrol_params(&vault), "rate_limited");
    assert_eq!(refusal.details, json!({"limit": 20, "retry_after_seconds": 580}));
    vault.advance(Duration::from_secs(580));
    start_enrolment(&vault, &key);
}

#[test]
fn revoking_a_device_stops_its_open_connections_and_can_be_repeated() {
    let vault = Vault::unsealed();
    let (mut owner, ..) = vault.populate();
    owner.ok("namespace.create", json!({"name": "shop"}));
    let (key, device) = enrolled(&vault, &mut owner, "bot");
    let mut agent = key.login(&vault);
    owner.grant(&mut agent, &["a"]);
    owner.fails("device.revoke", json!({"id": device["id"], "namespace": "shop"}), "not_found");
    agent.fetch(&["a"]);

    let revoked = owner.ok("device.revoke", device.clone());
    assert_has(&revoked, json!({"status": "revoked", "revoked_by": "owner"}));
    agent.fetch_fails(&["a"], "unauthorized");
    vault.connect().fails("auth.agent", key.login_params(&vault), "unauthorized");
    owner.lists("grant.list", json!({}), json!([{"status": "revoked"}]));

    // Revoking the old device again must not affect a new agent with the same name.
    let (successor, second) = enrolled(&vault, &mut owner, "bot");
    assert_eq!(owner.ok("device.revoke", device), revoked);
    successor.login(&vault);
    let rekeyed = Agent::new("bot");
    owner.ok("agent.replace_key", json!({"name": "bot", "public_key": rekeyed.public_key()}));
    let mut statuses = column(&owner.list("device.list", json!({"limit": 1})), "status");
    statuses.sort_by_key(text);
    assert_eq!(statuses, ["retired", "revoked"]);
    owner.ok("device.revoke", second);
    rekeyed.login(&vault);
}

/// Runs `bursar agent enroll` until it shows its code.
fn start_enrol_command(vault: &Vault, arguments: &str) -> (Job, String) {
    let mut job = vault.bursar("agent enroll").args(arguments).spawn();
    job.says("waiting for the answer");
    let newest = "SELECT user_code FROM enrolments WHERE answer IS NULL";
    (job, vault.database().query_row(newest, [], |row| row.get(0)).unwrap())
}

#[test]
fn the_command_waits_through_a_restart_and_saves_the_key_under_the_name_it_was_given() {
    let mut vault = Vault::unsealed();
    vault.log_in();
    let (refused, code) = start_enrol_command(&vault, "");
    vault.bursar("device deny --reason unexpected").arg(code).ok();
    let (job, code) = start_enrol_command(&vault, "wish");
    vault.restart();
    vault.unseal();
    vault.log_in();
    vault.bursar("device show").arg(&code).ok().prints("the name wish").prints("kernel saw");
    vault.bursar("device approve").arg(&code).arg("bot").ok();
    job.finish().exits(0).prints(&code).says("enrolled as bot");
    refused.finish().exits(77).says("unexpected");

    let keys = fs::read_dir(vault.home().join("agents")).unwrap();
    assert_eq!(keys.map(|file| file.unwrap().file_name()).collect::<Vec<_>>(), ["bot.key"]);
    vault.bursar("get a -p app").fails(75, "waiting for an operator");
    let id = text(&vault.bursar("device list").json()["items"][0]["id"]);
    vault.bursar("device revoke").arg(id).ok();
    vault.bursar("device list").ok().prints("revoked");
    vault.bursar("get a -p app").fails(77, "not accepted");
    vault.bursar("device show WDJB-MJH0").fails(2, "eight consonants");
}

#[test]
fn the_console_finds_a_code_shows_the_caller_and_revokes_the_device() {
    let vault = Vault::unsealed();
    let bot = Agent::new("bot");
    let (poll, code) = start_enrolment(&vault, &bot);
    let mut console = console::logged_in(&vault);
    console.enter(":dev").sees("No devices yet").press("a").sees("Enrol a device");
    console.enter(&text(&code["user_code"])).sees(&format!("pid {}", std::process::id()));
    console.enter("bot").press(key::ENTER).press(key::ENTER).sees_line(&["bot", "active"]);
    assert_eq!(vault.connect().ok("enroll.poll", poll.clone())["agent"], "bot");
    console.press("r").sees("is removed").enter("lost").sees_line(&["status", "revoked"]);
    vault.connect().fails("enroll.poll", poll, "access_denied");
}
