//! An operator's commands: secrets, agents, policies, grants, alarms, namespaces and keys.

use serde_json::json;

use super::{approve, pending, vault_with_secrets};
use crate::harness::{Agent, assert_has, text};

#[test]
fn a_secret_is_versioned_revealed_and_deleted() {
    let (vault, mut owner) = vault_with_secrets();
    vault.log_in();
    vault.bursar("secret put a --if-version 0").stdin("x").run().exits(1);
    vault.bursar("secret put a --if-version 1").stdin("second").ok().says("version 2");
    vault.bursar("secret rollback a 1").ok().says("version 3");
    let versions = json!({"items": [{"version": 3}, {"version": 2}, {"version": 1}]});
    assert_has(&vault.bursar("secret history a").json(), versions);
    vault.bursar("secret update a --description payments").ok();
    vault.bursar("secret list a").ok().prints("payments");

    vault.bursar("secret reveal a").fails(77, "secrets:read-material");
    vault.bursar("namespace configure --read-material true").ok();
    assert_eq!(vault.bursar("key rotate").json()["kek_version"], 2);
    assert_eq!(vault.bursar("secret reveal a").ok().text(), "value-a");
    assert_eq!(vault.bursar("secret reveal a --version 2").ok().text(), "second");

    let delete = vault.bursar("secret delete a");
    delete.clone().fails(2, "--yes");
    delete.clone().in_terminal().sees("Type delete").enter("no").exits(1);
    delete.in_terminal().sees("Type delete").enter("delete").exits(0);
    vault.bursar("secret put bait --honey").stdin("fake").ok();
    vault.bursar("secret put bait").stdin("real").ok().says("is still a decoy");
    vault.bursar("honey delete prod/bait").fails(2, "bursar secret delete");
    vault.bursar("secret remove bait --yes").ok();
    vault.bursar("secret delete b --yes").ok();
    owner.lists("secret.list", json!({}), json!([]));
}

#[test]
fn an_agent_is_suspended_rekeyed_and_removed() {
    let (vault, mut owner) = vault_with_secrets();
    vault.log_in();
    let whoami = || vault.bursar("whoami --agent ci").run();
    vault.bursar("agent suspend ci --reason odd").ok();
    whoami().exits(77);
    vault.bursar("agent list").ok().prints("suspended").prints("odd");
    vault.bursar("agent release ci").ok();
    whoami().exits(0);

    let mut keys = std::iter::repeat_with(|| Agent::new("ci").public_key());
    let other = keys.find(|key| key.starts_with('-')).unwrap();
    vault.bursar("agent replace-key ci").arg(&other).args("--uid 7").ok();
    owner.lists("agent.list", json!({}), json!([{"public_key": other, "uids": [7]}]));
    whoami().exits(77);
    vault.bursar("agent remove ci").ok();
    let key = text(&vault.bursar("agent public-key ci").json()["public_key"]);
    vault.bursar("agent add ci").arg(key).ok();
    whoami().exits(0);
}

#[test]
fn a_policy_refuses_before_anyone_is_asked() {
    let (vault, _) = vault_with_secrets();
    vault.log_in();
    vault.bursar("policy put tight --agent c* --allow ** --deny b").ok();
    vault.bursar("policy list").ok().prints("tight  c*      **     b");
    vault.bursar("policy check ci b").ok().prints("the policy tight denies b");
    vault.bursar("get b -p app").fails(77, "a policy does not let ci use b");
    vault.bursar("policy delete tight").ok();
    vault.bursar("get b -p app").fails(75, "waiting");
}

#[test]
fn a_grant_is_narrowed_used_once_revoked_or_denied() {
    let (vault, mut owner) = vault_with_secrets();
    vault.log_in();
    vault.bursar("run -p app -e A=a -e B=b -e C=c --reason deploy -- true").fails(75, "waiting");
    let id = pending(&mut owner);
    vault.bursar("grant show").arg(&id).ok().prints("deploy").prints("missing");
    let approved = vault.bursar("grant approve --path a --ttl 2h").arg(&id).json();
    assert_has(&approved, json!({"status": "approved", "paths": ["a"]}));
    vault.bursar("grant deny").arg(&id).fails(1, "already approved by owner");
    vault.bursar("get a -p app").ok().prints("value-a");
    vault.bursar("secret readers a").ok().prints(&id);
    vault.bursar("grant revoke").arg(&id).ok().says("is revoked");
    assert!(vault.bursar("get a -p app").run().stdout.is_empty());

    let get = vault.bursar("get b -p once");
    get.clone().fails(75, "waiting");
    vault.bursar("grant approve --once").arg(pending(&mut owner)).ok().says("for one use");
    get.clone().ok().prints("value-b");
    get.clone().fails(75, "waiting");
    vault.bursar("grant deny --reason enough").arg(pending(&mut owner)).ok();
    get.fails(77, "enough");
    let get = vault.bursar("get c -p paused");
    get.clone().fails(75, "waiting");
    vault.bursar("grant revoke --ttl 1h --reason later").arg(pending(&mut owner)).ok();
    get.fails(77, "later");
    vault.bursar("namespace configure").fails(2, "--read-material");
    assert_has(
        &vault.bursar("grant list --status denied").json()["items"],
        json!([{"project": "once"}]),
    );
    vault.bursar("grant list --limit 1").ok().says("there are more");
}

#[test]
fn an_alarm_names_what_to_rotate_and_is_acknowledged() {
    let (vault, mut owner) = vault_with_secrets();
    vault.log_in();
    vault.bursar("secret put root-key --honey").stdin("bait").ok();
    let get = vault.bursar("get a -p app --wait").spawn();
    approve(&mut owner);
    get.finish().exits(0);
    let refusal = vault.bursar("get root-key -p app").run().exits(77);
    assert!(refusal.stdout.is_empty() && !refusal.stderr.contains("decoy"), "{refusal:?}");

    let id = text(&vault.bursar("alarm list --open").json()["items"][0]["id"]);
    vault.bursar("alarm show").arg(&id).ok().prints("ci is suspended").prints("ROTATE");
    vault.bursar("alarm ack --note rotated").arg(&id).ok();
    vault.bursar("alarm list --open").ok().says("no alarms");
    vault.bursar("alarm show").arg(&id).ok().prints("acknowledged by owner").prints("rotated");
}

#[test]
fn a_namespace_is_named_by_option_or_variable_and_an_agent_needs_neither() {
    let (vault, _) = vault_with_secrets();
    vault.log_in();
    vault.bursar("namespace create team").ok();
    vault.bursar("namespace list").ok().prints("team");
    vault.bursar("-n team secret put a").stdin("the team's").ok();
    let key = vault.bursar("agent keygen bot").ok().text();
    vault.bursar("agent add bot").arg(key.trim()).env("BURSAR_NAMESPACE", "team").ok();

    let get = vault.bursar("get a -p app --agent bot");
    get.clone().fails(75, "waiting");
    vault.bursar("grant list").ok().says("no grants");
    let listed = vault.bursar("grant list -A").ok().prints("team").text();
    let id = listed.split_whitespace().find(|word| word.starts_with("g-")).unwrap();
    vault.bursar("grant approve").arg(id).fails(1, "--all-namespaces");
    vault.bursar("grant approve --namespace team").arg(id).ok();
    assert_eq!(get.clone().ok().text(), "the team's");
    get.args("-n default").run().exits(77);
}
