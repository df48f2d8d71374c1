//! Each HTTP channel when its service is busy, broken, silent or gone, and when the daemon dies.

use std::time::Duration;

use serde_json::{Value, json};

use super::{
    HTTP_KINDS, TOKEN, add_channel, add_webhook, channel_info, wait_for_empty_outbox,
    wait_for_status,
};
use crate::harness::{Agent, Vault, assert_has, text, wait_until};

fn seconds_to_retry(info: &Value) -> f64 {
    let millis = |time: &Value| text(time).parse::<bursar_shared::time::Time>().unwrap().millis();
    (millis(&info["retry_at"]) - millis(&info["last_error"]["at"])) as f64 / 1e3
}

#[test]
fn each_waits_as_long_as_its_429_says() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    let services = HTTP_KINDS.map(|kind| add_channel(&mut owner, kind));
    services[0].respond_with(429, "Retry-After: 30\r\n", "rate_limited");
    services[1].respond_with(
        429,
        "Retry-After: 41\r\n",
        r#"{"retry_after": 40.25, "global": false}"#,
    );
    services[2].respond_with(429, "", r#"{"ok": false, "parameters": {"retry_after": 50}}"#);
    services[3].respond_with(429, "Retry-After: 60\r\n", "");
    agent.ask(&["a"]);
    let waits =
        HTTP_KINDS.map(|kind| seconds_to_retry(&wait_for_status(&mut owner, kind, "failing")));
    assert_eq!(waits, [30.0, 40.25, 50.0, 60.0]);
    owner.fails("channel.test", json!({"name": "slack"}), "rate_limited");

    services.iter().for_each(super::FakeService::respond_ok);
    vault.advance(Duration::from_secs(21));
    for (turn, kind) in HTTP_KINDS.into_iter().enumerate() {
        vault.advance(Duration::from_secs(10));
        assert_eq!(wait_for_status(&mut owner, kind, "working")["waiting"], 0);
        let sent = services.each_ref().map(|service| service.received().len());
        assert_eq!(sent, [0, 1, 2, 3].map(|index| 1 + usize::from(index <= turn)), "{kind}");
    }
}

#[test]
fn each_backs_off_after_a_500_and_then_delivers() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    let services = HTTP_KINDS.map(|kind| add_channel(&mut owner, kind));
    services.iter().for_each(|service| service.respond_with(500, "", &service.url()));
    agent.ask(&["a"]);
    for wait in [2_u8, 4] {
        for kind in HTTP_KINDS {
            wait_until("the next retry is set", || {
                let info = channel_info(&mut owner, kind);
                !info["retry_at"].is_null() && seconds_to_retry(&info) == f64::from(wait)
            });
        }
        if wait == 4 {
            services.iter().for_each(super::FakeService::respond_ok);
        }
        vault.advance(Duration::from_secs(wait.into()));
    }
    for (kind, service) in HTTP_KINDS.into_iter().zip(&services) {
        let error = json!({"message": "the service answered 500 Internal Server Error"});
        assert_has(
            &wait_for_status(&mut owner, kind, "working"),
            json!({"waiting": 0, "last_error": error}),
        );
        assert_eq!(service.received().len(), 3);
        assert_eq!(service.request(0).body, service.request(2).body);
    }
}

#[test]
fn channels_that_hang_delay_no_call_and_no_other_channel() {
    let vault = Vault::with_config("notify.timeout = '1h'").opened();
    let (mut owner, _, mut agent) = vault.populate();
    let hung = HTTP_KINDS.map(|kind| add_channel(&mut owner, kind));
    hung.iter().for_each(super::FakeService::stop_responding);
    let healthy = add_webhook(&mut owner, json!({"name": "healthy"}));
    agent.ask(&["a"]);
    for service in hung.iter().chain([&healthy]) {
        service.request(0);
    }
    let second = agent.ask(&["b"]);
    assert_eq!(healthy.request(1).json()["events"][0]["reference"], second);
    for kind in HTTP_KINDS {
        assert_has(&channel_info(&mut owner, kind), json!({"status": "untried", "waiting": 2}));
    }
}

#[test]
fn each_gives_up_on_a_hang_and_tries_again() {
    let vault = Vault::with_config("notify.timeout = '2s'").opened();
    let (mut owner, _, mut agent) = vault.populate();
    let services = HTTP_KINDS.map(|kind| add_channel(&mut owner, kind));
    services.iter().for_each(super::FakeService::stop_responding);
    agent.ask(&["a"]);
    for service in &services {
        service.request(0);
        service.respond_ok();
    }
    for kind in HTTP_KINDS {
        let error = json!({"message": "no answer within 2s"});
        assert_has(
            &wait_for_status(&mut owner, kind, "working"),
            json!({"waiting": 0, "last_error": error}),
        );
    }
}

#[test]
fn each_goes_on_after_the_daemon_is_killed_in_mid_retry() {
    let mut vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let services = HTTP_KINDS.map(|kind| add_channel(&mut owner, kind));
    services.iter().for_each(|service| service.respond_with(500, "", &service.url()));
    agent.ask(&["a"]);
    for kind in HTTP_KINDS {
        wait_for_status(&mut owner, kind, "failing");
        wait_until("the failure is logged", || vault.output().contains(&format!("channel {kind}")));
    }
    vault.kill();
    services.iter().for_each(super::FakeService::respond_ok);
    vault.start();
    vault.unseal();
    let mut owner = vault.owner();
    for (kind, service) in HTTP_KINDS.into_iter().zip(&services) {
        assert_eq!(wait_for_status(&mut owner, kind, "working")["waiting"], 0);
        let received = service.received();
        assert_eq!(received[1..].last().unwrap().body, received[0].body);
    }
    assert!(!vault.output().contains(TOKEN), "{}", vault.output());
}

#[test]
fn discord_stops_after_a_404_until_a_test_succeeds() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    let (discord, slack) = (add_channel(&mut owner, "discord"), add_channel(&mut owner, "slack"));
    discord.respond_with(404, "", r#"{"message": "Unknown Webhook", "code": 10015}"#);
    agent.ask(&["a"]);
    wait_for_status(&mut owner, "discord", "stopped");
    owner.lists("audit.query", json!({"action": "channel.stop"}), json!([{"outcome": "error"}]));
    let warns = || {
        let status = vault.connect().ok("sys.status", json!({}));
        status["warnings"].to_string().contains("channel has stopped")
    };
    assert!(warns());

    // Deliveries to the other channel prove that the daemon has gone through the outbox again
    // since.
    vault.advance(Duration::from_mins(11));
    for (index, path) in ["b", "c"].into_iter().enumerate() {
        slack.request(index);
        agent.ask(&[path]);
    }
    slack.request(2);
    assert_eq!(discord.received().len(), 1);

    discord.respond_ok();
    assert_eq!(owner.ok("channel.test", json!({"name": "discord"}))["delivered"], true);
    assert!(text(&discord.request(2).json()["content"]).starts_with("3 events"));
    assert!(!warns());
}

#[test]
fn messages_are_a_second_apart() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let slack = add_channel(&mut owner, "slack");
    agent.ask(&["a"]);
    let first = slack.request(0);
    agent.ask(&["b"]);
    assert!(slack.request(1).at - first.at >= Duration::from_secs(1));
}

#[test]
fn many_events_become_one_digest_from_a_bounded_outbox() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    let service = add_webhook(&mut owner, json!({"name": "hook"}));
    service.respond_with(429, "Retry-After: 60\r\n", "");
    agent.ask(&["a"]);
    wait_for_status(&mut owner, "hook", "failing");
    for number in 0..11 {
        let mut asker = Agent::add(&mut owner, &format!("asker-{number}")).login(&vault);
        (0..20).for_each(|path| drop(asker.ask(&[&format!("p{path}")])));
    }
    owner.ok("secret.put", json!({"path": "decoy", "value": "bait", "honey": true}));
    agent.fetch_fails(&["decoy"], "unauthorized");
    assert_eq!(channel_info(&mut owner, "hook")["waiting"], 201);

    service.respond_ok();
    vault.advance(Duration::from_mins(1));
    wait_for_empty_outbox(&mut owner, "hook");
    assert_eq!(service.received().len(), 2);
    let digest = text(&service.request(1).json()["text"]);
    let lines: Vec<_> = digest.lines().collect();
    assert!(lines[0].ends_with(": 1 honey trip, 221 pending grant"), "{digest}");
    assert!(lines[1].starts_with("[critical] honey trip"), "{digest}");
}

#[test]
fn a_channel_that_keeps_failing_is_reported_and_a_moved_telegram_group_is_followed() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let (telegram, other) = (
        add_channel(&mut owner, "telegram"),
        super::add_webhook(&mut owner, json!({"name": "other", "events": ["channel_failure"]})),
    );
    telegram.respond_with(
        400,
        "",
        r#"{"ok": false, "parameters": {"migrate_to_chat_id": -100123}}"#,
    );
    super::ask_with_reason(&mut agent, "please");
    assert_eq!(
        [0, 1].map(|index| telegram.request(index).json()["chat_id"].take()),
        ["-42", "-100123"]
    );
    assert!(
        other.event("channel_failure").to_string().contains("the channel telegram keeps failing")
    );
    assert!(owner.ok("sys.status", json!({}))["warnings"].to_string().contains("keeps failing"));
}
