//! Rate limits on logins, shares and enrolment.

use std::time::Duration;

use serde_json::{Value, json};

use crate::harness::{Agent, OWNER, PASSWORD, Vault, column};

fn login(name: &str, password: &str) -> Value {
    json!({"name": name, "password": password})
}

/// Sends every call before it reads any reply, and counts the replies that have the error `code`.
fn burst(vault: &Vault, method: &str, calls: Vec<Value>, code: Option<&str>) -> usize {
    let send = |params| {
        let mut connection = vault.connect();
        connection.send(method, params);
        connection
    };
    let mut connections: Vec<_> = calls.into_iter().map(send).collect();
    let replies = connections.iter_mut().map(|connection| connection.reply());
    replies.filter(|reply| reply["error"]["data"]["code"].as_str() == code).count()
}

#[test]
fn wrong_passwords_use_up_an_allowance_that_comes_back() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, key, _) = vault.populate();
    let mut guesser = vault.owner();
    assert_eq!(
        burst(&vault, "auth.login", vec![login(OWNER, "wrong"); 50], Some("unauthorized")),
        15
    );
    let refusal = guesser.fails("auth.login", login(OWNER, PASSWORD), "rate_limited");
    assert_eq!(refusal.details, json!({"limit": 15, "retry_after_seconds": 30}));
    assert_eq!(refusal.whole["data"]["retryable"], true);
    // As after any failed login, the earlier one is gone.
    guesser.fails("auth.whoami", json!({}), "unauthorized");
    guesser.fails("auth.login", login("colleague", "wrong"), "unauthorized");
    key.login(&vault);

    vault.advance(Duration::from_secs(29));
    let refusal = guesser.fails("auth.login", login(OWNER, PASSWORD), "rate_limited");
    assert_eq!(refusal.details["retry_after_seconds"], 1);
    vault.advance(Duration::from_secs(1));
    vault.owner();
    let rows = owner.list("audit.query", json!({"action": "auth.login", "outcome": "denied"}));
    let details = column(&rows, "detail");
    assert_eq!(details.iter().filter(|detail| detail["error"] == "rate_limited").count(), 37);
}

#[test]
fn a_burst_of_good_logins_is_never_refused() {
    let vault = Vault::unsealed();
    let key = Agent::add(&mut vault.owner(), "ci");
    assert_eq!(burst(&vault, "auth.login", vec![login(OWNER, PASSWORD); 25], None), 25);
    let logins = (0..300).map(|_| key.login_params(&vault)).collect();
    assert_eq!(burst(&vault, "auth.agent", logins, None), 300);
}

#[test]
fn changing_the_subject_runs_into_the_limit_of_the_uid() {
    let vault = Vault::unsealed_with_clock();
    let guesses = |field: &str, kind: &str| {
        (0..80).map(|n| json!({field: format!("bsr_{kind}_{n:012}_secret")})).collect()
    };
    assert_eq!(burst(&vault, "auth.login", guesses("token", "at"), Some("rate_limited")), 20);
    assert_eq!(
        burst(&vault, "auth.refresh", guesses("refresh_token", "rt"), Some("rate_limited")),
        20
    );
    assert_eq!(
        burst(&vault, "enroll.poll", guesses("device_code", "dc"), Some("rate_limited")),
        20
    );
}

#[test]
fn an_agent_stuck_in_a_loop_holds_up_no_other_of_its_uid() {
    let vault = Vault::unsealed_with_clock();
    let (key, stuck) = (Agent::add(&mut vault.owner(), "ci"), Agent::new("removed"));
    let logins = || (0..75).map(|_| stuck.login_params(&vault)).collect();
    let judged = [(); 4].map(|()| burst(&vault, "auth.agent", logins(), Some("unauthorized")));
    assert_eq!(judged, [64, 0, 0, 0]);
    key.login(&vault);
    vault.owner();
}

#[test]
fn typos_never_lock_staff_out_and_a_flood_of_shares_costs_none_that_were_given() {
    let mut vault = Vault::empty_with_clock();
    vault.init(2, 3);
    let (mut staff, typo) = (vault.connect(), json!({"share": "bsr_share_typo"}));
    for _ in 0..10 {
        staff.fails("sys.unseal", typo.clone(), "invalid_share");
    }
    staff.ok("sys.unseal", json!({"share": vault.shares[0]}));
    assert_eq!(burst(&vault, "sys.unseal", vec![typo; 60], Some("invalid_share")), 50);
    let last = json!({"share": vault.shares[1]});
    assert_eq!(
        staff.fails("sys.unseal", last.clone(), "rate_limited").details["retry_after_seconds"],
        2
    );
    vault.advance(Duration::from_secs(2));
    assert_eq!(staff.ok("sys.unseal", last)["sealed"], false);
}

#[test]
fn enrolments_are_limited_by_count_and_codes_by_misses() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, key) = (vault.owner(), Agent::new("bot"));
    let starts = (0..105).map(|_| key.enrol_params(&vault)).collect();
    assert_eq!(burst(&vault, "enroll.start", starts, Some("rate_limited")), 5);
    for _ in 0..15 {
        owner.fails("enroll.get", json!({"user_code": "BBBB-BBBB"}), "not_found");
    }
    owner.fails("enroll.approve", json!({"user_code": "BBBB-BBBB", "name": "x"}), "rate_limited");
}

#[test]
fn the_other_ways_to_try_a_credential_are_limited_too() {
    let vault = Vault::unsealed_with_clock();
    let mut owner = vault.owner();
    let change = |current| json!({"current": current, "password": "a new password"});
    for _ in 0..15 {
        owner.fails("auth.change_password", change("wrong"), "forbidden");
    }
    owner.fails("auth.change_password", change(PASSWORD), "rate_limited");
    let recovery = json!({"name": OWNER, "password": "a new password", "shares": ["bsr_share_x"]});
    assert_eq!(burst(&vault, "auth.recover", vec![recovery; 65], Some("rate_limited")), 5);
    let secret = json!({"secret": "bsr_cs_000000000000_wrong"});
    assert_eq!(burst(&vault, "auth.service", vec![secret; 20], Some("rate_limited")), 5);
}

#[test]
fn minting_is_limited_by_count_for_each_subject() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    let project = json!({"project": "app", "paths": ["a"]});
    owner.grant(&mut agent, &["a"]);
    let service = json!({"name": "deploy", "scopes": ["secrets:list"]});
    let secret = json!({"secret": owner.ok("service.add", service)["token"]});
    for (mut caller, method, params) in [
        (agent, "project.discover", project),
        (owner, "token.create", json!({"label": "key", "scopes": ["secrets:list"]})),
        (vault.connect(), "auth.service", secret),
    ] {
        for _ in 0..300 {
            caller.ok(method, params.clone());
        }
        let refusal = caller.fails(method, params, "rate_limited");
        assert_eq!(refusal.details, json!({"limit": 300, "retry_after_seconds": 1}));
    }
}

#[test]
fn a_signed_login_that_was_refused_stays_used_up() {
    let vault = Vault::unsealed();
    let (mut owner, key, _) = vault.populate();
    let repin = |uids: Value| json!({"name": "ci", "public_key": key.public_key(), "uids": uids});
    let (name, hash) = (json!({"name": "ci"}), json!({"sha256": "ab".repeat(32)}));
    for (bar, code, lift) in [
        (("agent.suspend", name.clone()), "unauthorized", ("agent.release", name)),
        (
            ("agent.replace_key", repin(json!([54_321]))),
            "unauthorized",
            ("agent.replace_key", repin(json!([]))),
        ),
        (("binary.add", hash.clone()), "binary_not_allowed", ("binary.remove", hash)),
    ] {
        let signed = key.login_params(&vault);
        owner.ok(bar.0, bar.1);
        vault.connect().fails("auth.agent", signed.clone(), code);
        owner.ok(lift.0, lift.1);
        vault.connect().fails("auth.agent", signed, "unauthorized");
        key.login(&vault);
    }
}
