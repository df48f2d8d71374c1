//! Notifications of a seal, and the reminders that are sent while the vault stays sealed.

use std::{
    fs::{self, Permissions},
    os::unix::fs::PermissionsExt,
};

use serde_json::json;

use super::{FakeService, SIGNING_KEY, TOKEN, add_webhook, wait_for_empty_outbox};
use crate::harness::{Vault, assert_has, column, refused_start, text, wait_for, wait_until};

fn hook(service: &FakeService, every: &str) -> String {
    let target =
        format!("{{ kind = 'webhook', url = '{}', key = '{SIGNING_KEY}' }}", service.url());
    format!("[[notify.sealed]]\nevery = '{every}'\ntarget = {target}\n")
}

#[test]
fn a_stop_is_announced_once() {
    let mut vault = Vault::unsealed();
    let service = add_webhook(&mut vault.owner(), json!({"name": "hook"}));
    vault.stop();
    assert_has(
        &json!(service.events()),
        json!([{"summary": "the daemon stopped, which sealed the vault"}]),
    );
    vault.start();
    vault.unseal();
    wait_for_empty_outbox(&mut vault.owner(), "hook");
    assert_eq!(column(&service.events(), "kind"), ["seal", "unseal"]);
}

#[test]
fn a_seal_that_could_not_be_announced_waits_for_the_unseal() {
    let mut vault = Vault::with_config("notify.timeout = '1h'").opened();
    let service = add_webhook(&mut vault.owner(), json!({"name": "hook"}));
    service.stop_responding();
    assert_eq!(vault.owner().ok("sys.seal", json!({}))["sealed"], true);
    let seal = service.event("seal");
    vault.stop();
    service.respond_ok();
    vault.start();
    vault.unseal();
    assert_has(
        &service.request(1).json()["events"],
        json!([{"id": seal["id"]}, {"kind": "unseal"}]),
    );
}

#[test]
fn hooks_fire_at_start_and_at_intervals_until_the_unseal_and_again_at_a_seal() {
    let (often, seldom) = (FakeService::start(), FakeService::start());
    let mut vault = Vault::initialised();
    vault.stop();
    fs::write(&vault.config, hook(&often, "1s") + &hook(&seldom, "1h")).unwrap();
    vault.start();
    let first =
        json!({"severity": "critical", "summary": "the vault is sealed; 0 of 2 shares given"});
    assert_has(&seldom.event("sealed"), first);
    assert_eq!(seldom.request(0).json()["vault_id"], vault.id);
    vault.connect().ok("sys.unseal", json!({"share": vault.shares[0]}));
    wait_until("a reminder counts the share", || {
        often.events().iter().any(|event| text(&event["summary"]).ends_with("1 of 2 shares given"))
    });
    vault.connect().ok("sys.unseal", json!({"share": vault.shares[1]}));

    // Channel tests are sent a second apart, so several reminder intervals pass between the second
    // test and the last.
    let mut owner = vault.owner();
    add_webhook(&mut owner, json!({"name": "pace", "events": ["recovery"]}));
    let calls = [(); 4].map(|()| {
        owner.ok("channel.test", json!({"name": "pace"}));
        often.received().len()
    });
    assert_eq!((calls[1], seldom.received().len()), (calls[3], 1));
    owner.ok("sys.seal", json!({}));
    seldom.request(1);
}

#[test]
fn a_hook_that_fails_is_tried_again_before_its_interval() {
    let (mut vault, service) = (Vault::initialised(), FakeService::start());
    service.respond_with(500, "", "");
    vault.stop();
    fs::write(&vault.config, hook(&service, "1h")).unwrap();
    vault.start();
    service.request(1);
    wait_until("it is logged", || {
        vault.output().contains("sealed vault: the service answered 500")
    });
    assert!(!vault.output().contains(TOKEN));
}

#[test]
fn a_command_hook_reads_json() {
    let mut vault = Vault::initialised();
    vault.stop();
    let page = vault.root.join("page");
    let config = format!(
        "notify.commands.page = ['/bin/sh', '-c', 'cat > \"$0\"', '{}']
         [[notify.sealed]]
         target = {{ kind = 'command', command = 'page' }}",
        page.display()
    );
    fs::write(&vault.config, config).unwrap();
    vault.start();
    let read =
        wait_for("the command has run", || serde_json::from_slice(&fs::read(&page).ok()?).ok());
    assert_has(&read, json!({"events": [{"kind": "sealed", "next_step": "bursar unseal"}]}));
}

#[test]
fn a_faulty_config_stops_the_start_and_is_not_quoted() {
    let service = FakeService::start();
    for (config, mode, cause) in [
        (hook(&service, "1m"), 0o644, "chmod go-rwx"),
        (hook(&service, "0s"), 0o600, "key `every`"),
        (hook(&service, "1m").replace("http:", "ftp:"), 0o600, "https://"),
        (hook(&service, "1m").replace("url =", "link ="), 0o600, "link"),
        ("notify.commands.mail = ['sendmail']".into(), 0o600, "absolute path"),
    ] {
        let vault = Vault::stopped(&config);
        fs::set_permissions(&vault.config, Permissions::from_mode(mode)).unwrap();
        let said = refused_start(vault.command());
        assert!(said.contains(cause) && !said.contains(TOKEN), "{said}");
    }
}
