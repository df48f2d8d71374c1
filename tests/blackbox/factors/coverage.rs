//! Which calls need a second factor. The expectations are written here, apart from the method table.

use serde_json::json;

use crate::harness::{Authenticator, Vault, text};

const WIDENING: &str = "key.rotate rekey.start rekey.deal passphrase.set passphrase.remove jwt.rotate \
    factor.add factor.remove operator.add operator.pin operator.enable operator.reset_password \
    operator.reset_factors operator.remove token.create service.add service.rotate namespace.create namespace.remove \
    namespace.configure namespace.configure_grants secret.rollback secret.reveal route.put route.delete \
    route.define sso.approve sso.enable ssh.generate ssh.import honey.remove agent.add agent.release agent.replace_key enroll.approve \
    binary.add binary.remove policy.put policy.delete channel.add channel.remove \
    grant.approve grant.create grant.extend request.approve";

#[test]
fn exactly_the_widening_methods_are_refused_before_their_parameters_are_read() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    owner.ok("namespace.configure", json!({"read_material": true}));
    Authenticator::enrol(&vault, &mut owner);
    let methods = owner.ok("rpc.discover", json!({}))["methods"].take();
    let names = methods.as_array().unwrap().iter().map(|method| text(&method["name"]));
    // A failed login would end the connection's own.
    let mut refused: Vec<_> = names
        .filter(|name| !name.starts_with("auth.") && name != "sso.poll")
        .filter(|name| {
            owner.call(name, json!({"no_such_parameter": 1})).unwrap_err().code == "factor_required"
        })
        .collect();
    let mut expected: Vec<_> = WIDENING.split_whitespace().collect();
    refused.sort();
    expected.sort_unstable();
    assert_eq!(refused, expected);
}

#[test]
fn taking_a_mark_off_needs_it_and_narrowing_never_does() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    vault.add_operator(&mut owner, "staff", "approver", "default");
    let live = owner.grant(&mut agent, &["a"]);
    let [first, second] = ["x", "y"].map(|path| agent.ask(&[path]));
    let hash = "5e".repeat(32);
    owner.ok("binary.add", json!({"sha256": hash}));
    let mut app = Authenticator::enrol(&vault, &mut owner);
    for (method, params) in [
        ("secret.put", json!({"path": "b", "value": "new", "broker_only": true})),
        ("secret.update", json!({"path": "c", "honey": true})),
        ("grant.deny", json!({"id": first})),
        ("request.deny", json!({"ids": [second]})),
        ("grant.revoke", json!({"id": live})),
        ("binary.update", json!({"sha256": hash, "enabled": false})),
        ("agent.suspend", json!({"name": "ci"})),
        ("operator.set_role", json!({"name": "staff"})),
        ("operator.disable", json!({"name": "staff"})),
    ] {
        owner.ok(method, params);
    }
    let widening = [
        ("secret.delete", json!({"path": "c"})),
        ("secret.put", json!({"path": "b", "value": "x", "broker_only": false})),
        ("binary.update", json!({"sha256": hash, "enabled": true})),
        ("operator.set_role", json!({"name": "staff", "role": "admin"})),
    ];
    for (method, params) in widening.clone().into_iter().chain([
        ("secret.update", json!({"path": "c", "honey": false})),
        ("secret.put", json!({"path": "b", "value": "known"})),
        ("secret.import", json!({"paths": ["b"], "values": ["known"], "overwrite": true})),
    ]) {
        owner.fails(method, params, "factor_required");
    }
    app.step_up(&vault, &mut owner);
    widening.into_iter().for_each(|(method, params)| drop(owner.ok(method, params)));
    vault.owner().ok("sys.seal", json!({}));
}

#[test]
fn a_namespace_can_require_a_factor_of_every_approver() {
    let vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    let mut colleague = vault.add_operator(&mut owner, "colleague", "owner", "default");
    let mut api_key = vault.bearer(&owner.api_key(&["grants:approve", "agents:write"]));
    owner.fails("namespace.configure_grants", json!({"require_factor": true}), "conflict");
    Authenticator::enrol(&vault, &mut owner).step_up(&vault, &mut owner);
    owner.ok("namespace.configure_grants", json!({"require_factor": true}));

    let (live, waiting) = (owner.grant(&mut agent, &["a"]), agent.ask(&["b"]));
    for caller in [&mut colleague, &mut api_key] {
        caller.fails("grant.approve", json!({"id": waiting}), "forbidden");
        caller.fails("request.approve", json!({"ids": [waiting]}), "forbidden");
        caller.fails("grant.extend", json!({"id": live, "ttl_seconds": 60}), "forbidden");
        caller.fails(
            "grant.create",
            json!({"agent": "ci", "project": "app", "paths": ["c"]}),
            "forbidden",
        );
    }
    colleague.fails("namespace.configure_grants", json!({"require_factor": false}), "forbidden");
    api_key.ok("grant.deny", json!({"id": waiting}));
    api_key.ok("agent.replace_key", json!({"name": "ci", "public_key": key.public_key()}));
    assert_eq!(key.login(&vault).ask(&["a"]), live);
}
