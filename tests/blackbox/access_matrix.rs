//! Calls every method as every kind of caller, in the caller's own namespace and in others.
//!
//! The expectations are written here, independently of the method table. Each call carries a
//! parameter that no method takes. Access is checked before parameters are, so `invalid_params`
//! means that the caller was admitted, and nothing is ever changed.

use std::{collections::BTreeSet, os::unix::process::CommandExt};

use serde_json::json;

use crate::{
    harness::{Agent, Connection, Vault, bursard, text},
    tokens::bootstrap::{TOKEN, with_token_file},
};

/// Each line gives where the methods act, the methods, and who may call them.
///
/// A role's name means that role in the namespace `home`. With a star it means that role across the
/// vault. A line that admits a role also admits its starred form, and `bootstrap` is admitted
/// wherever `owner*` is. `key` holds [`KEY_SCOPES`] and `service` holds [`SERVICE_SCOPES`]. `uid`
/// is any caller with the daemon's uid.
const EXPECTED: &str = "
open      | rpc.discover sys.status sys.watch sys.unseal | anyone
open      | auth.login auth.agent auth.refresh auth.service auth.recover | anyone
open      | enroll.start enroll.poll jwt.keys auth.revoke sso.start sso.poll | anyone
open      | sys.health sys.unseal_passphrase share.check rekey.give sys.accept_rows | anyone
uid       | sys.init sys.reset_unseal | uid
vault     | sys.seal sys.reload | uid owner* admin* approver*
vault     | key.rotate jwt.rotate namespace.create namespace.remove | owner*
vault     | rekey.start rekey.deal rekey.cancel passphrase.set passphrase.remove | owner*
vault     | backup.create backup.read backup.finish | owner* admin*
vault     | share.list | owner* admin* auditor*
vault     | audit.verify audit.checkpoint audit.compare audit.chain | owner* admin* approver* auditor*
vault     | auth.whoami auth.logout auth.change_password events.subscribe namespace.list | logins
vault     | config.export config.diff config.apply | logins
vault     | auth.step_up factor.add factor.confirm factor.list factor.remove sso.get sso.approve sso.deny | logins
namespace | namespace.configure namespace.configure_grants | owner
namespace | operator.add operator.set_role operator.pin operator.reset_password | owner admin
namespace | operator.disable operator.enable operator.remove operator.reset_factors sso.disable sso.enable | owner admin
namespace | operator.list sso.list | owner admin auditor service
namespace | token.create token.revoke service.add service.rotate service.remove | owner admin
namespace | token.list token.introspect service.list | owner admin auditor key
namespace | secret.fetch project.discover request.create | agent project
namespace | broker.request route.open run.open run.join run.sign ssh.open ssh.sign task.run | agent project
namespace | route.put route.define route.delete | owner admin
namespace | ssh.generate ssh.import | owner admin developer key
namespace | ssh.list | owner admin approver developer auditor service
namespace | secret.list route.list task.list | owner admin approver developer auditor agent project key
namespace | secret.history honey.list | owner admin approver developer auditor service
namespace | secret.put secret.update secret.rollback secret.delete | owner admin developer key
namespace | secret.import secret.generate secret.set_max_age secret.set_sensitive honey.create honey.remove | owner admin developer key
namespace | secret.reveal | owner admin service
namespace | agent.list | owner admin approver developer auditor key
namespace | agent.add agent.suspend agent.release agent.replace_key agent.remove | owner admin service
namespace | policy.list policy.check | owner admin approver developer auditor service
namespace | policy.put policy.delete | owner admin key
namespace | grant.list grant.get run.list request.list secret.readers secret.dependents | owner admin approver developer auditor key
namespace | grant.approve grant.deny grant.revoke project.revoke | owner admin approver service
namespace | grant.create grant.extend request.approve run.end request.deny | owner admin approver service
namespace | alarm.list alarm.get | owner admin approver auditor service
namespace | alarm.acknowledge | owner admin approver key
namespace | channel.list sys.metrics | owner admin approver auditor
namespace | channel.add channel.remove channel.test | owner admin
namespace | binary.list connection.list device.list | owner admin approver developer auditor key
namespace | binary.add binary.update binary.remove device.revoke | owner admin service
namespace | enroll.get enroll.approve enroll.deny | owner admin service
namespace | audit.query audit.search audit.summary audit.public_key audit.export | owner admin approver auditor key
";

const ROLES: [&str; 5] = ["owner", "admin", "approver", "developer", "auditor"];
const KEY_SCOPES: &str = "secrets:list secrets:write agents:read policies:write grants:read \
                          alarms:write audit:read tokens:read";
const SERVICE_SCOPES: &str = "secrets:inspect secrets:read-material agents:write policies:read \
                              grants:approve alarms:read operators:read";
const ADMITTED: &str = "invalid_params";

struct Rule {
    place: &'static str,
    method: &'static str,
    callers: Vec<&'static str>,
}

fn rules() -> Vec<Rule> {
    let mut rules = Vec::new();
    for line in EXPECTED.trim().lines() {
        let [place, methods, callers] = line.split('|').collect::<Vec<_>>().try_into().unwrap();
        rules.extend(methods.split_whitespace().map(|method| Rule {
            place: place.trim(),
            method,
            callers: callers.split_whitespace().collect(),
        }));
    }
    // The open methods may end the connection's login, so they go last. `auth.logout` needs a login
    // and may end it, so it goes just before them.
    rules.sort_by_key(|rule| (rule.place == "open", rule.method == "auth.logout"));
    rules
}

impl Rule {
    fn expected_code(&self, caller: &str, namespace: &str, has_daemon_uid: bool) -> &'static str {
        let caller = if caller == "bootstrap" { "owner*" } else { caller };
        let names = |name: &str| self.callers.contains(&name);
        match caller {
            _ if names("anyone") || (names("uid") && has_daemon_uid) => ADMITTED,
            _ if self.place == "uid" => "forbidden",
            "nobody" => "unauthorized",
            _ if namespace != "home" && !caller.ends_with('*') => "namespace_access_denied",
            _ if names("logins") || names(caller) || names(caller.trim_end_matches('*')) => {
                ADMITTED
            }
            _ => "insufficient_scope",
        }
    }
}

fn callers(vault: &Vault) -> Vec<(String, Connection)> {
    let mut owner = vault.owner();
    for name in ["home", "away"] {
        owner.ok("namespace.create", json!({"name": name}));
    }
    for name in ["home", "away", "default"] {
        owner.ok("namespace.configure", json!({"namespace": name, "read_material": true}));
    }
    let mut agent = Agent::add_in(&mut owner, "home", "ci").login(vault);
    owner.ok("grant.approve", json!({"namespace": "home", "id": agent.ask(&["a"])}));
    let project = agent.ok("project.discover", json!({"project": "app", "paths": ["a"]}));
    let mut issue = |method, name: &str, scopes: &str| {
        let scopes: Vec<_> = scopes.split(' ').collect();
        owner.ok(method, json!({"namespace": "home", name: "script", "scopes": scopes}))
    };
    let key = issue("token.create", "label", KEY_SCOPES);
    let secret = issue("service.add", "name", SERVICE_SCOPES);
    let access = vault.connect().ok("auth.service", json!({"secret": secret["token"]}));
    let mut callers = Vec::from(
        [
            ("nobody", vault.connect()),
            ("agent", agent),
            ("project", vault.bearer(&project)),
            ("key", vault.bearer(&key)),
            ("service", vault.bearer(&access)),
            ("bootstrap", vault.bearer(&json!({"token": TOKEN}))),
        ]
        .map(|(name, connection)| (name.to_owned(), connection)),
    );
    for role in ROLES {
        for (caller, place) in [(role.to_owned(), "home"), (format!("{role}*"), "*")] {
            let name = format!("{role}-{}", callers.len());
            callers.push((caller, vault.add_operator(&mut owner, &name, role, place)));
        }
    }
    callers
}

fn check_every_method(vault: &Vault, has_daemon_uid: bool) {
    let (rules, document) = (rules(), vault.connect().ok("rpc.discover", json!({})));
    let methods = document["methods"].as_array().unwrap();
    let served: BTreeSet<_> = methods.iter().map(|method| text(&method["name"])).collect();
    let expected: BTreeSet<_> = rules.iter().map(|rule| rule.method.to_owned()).collect();
    let unmatched: Vec<_> = served.symmetric_difference(&expected).collect();
    assert!(unmatched.is_empty(), "each method needs a place in EXPECTED: {unmatched:?}");

    let mut wrong = Vec::new();
    for (caller, mut connection) in callers(vault) {
        for rule in &rules {
            let is_namespaced = rule.place == "namespace";
            let namespaces =
                if is_namespaced { &["home", "away", "default"][..] } else { &["home"] };
            for namespace in namespaces {
                let mut params = json!({"no_such_parameter": true});
                if is_namespaced {
                    params["namespace"] = (*namespace).into();
                }
                let found = connection.call(rule.method, params).expect_err(rule.method).code;
                let wanted = rule.expected_code(&caller, namespace, has_daemon_uid);
                if found != wanted {
                    let method = rule.method;
                    wrong.push(format!("{caller}, {method} in {namespace}: {found}, not {wanted}"));
                }
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn every_method_admits_whom_it_should_and_the_daemons_uid_adds_only_three() {
    let (mut vault, _) = with_token_file(TOKEN);
    vault.start();
    check_every_method(&vault.opened(), true);
}

#[test]
#[ignore = "needs root, to run the daemon as another user"]
fn every_method_admits_whom_it_should_from_another_uid() {
    const UID: u32 = 54_341;
    let (mut vault, _) = with_token_file(TOKEN);
    vault.start();
    vault.init(2, 3);
    vault.stop();
    // Use a copy, since that user may not be able to read the build folder.
    vault.program("cp").arg(env!("CARGO_BIN_EXE_bursard")).arg("bursard").ok();
    vault.program("chown").args(&format!("-R {UID}:{UID} .")).ok();
    let mut command =
        bursard(&vault.root.join("bursard"), &vault.config, &vault.state_dir, &vault.socket);
    command.uid(UID).gid(UID);
    vault.start_with(command);
    vault.unseal();
    check_every_method(&vault, false);
}
