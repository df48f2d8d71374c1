//! Nobody can give out more access than they hold, by any means.

use serde_json::json;

use super::vault_with_blue_namespace;
use crate::harness::{OWNER, PASSWORD};

#[test]
fn assigning_a_role_cannot_exceed_the_givers_access() {
    let (vault, mut owner) = vault_with_blue_namespace();
    let mut local = vault.add_operator(&mut owner, "local", "owner", "default");
    let mut admin = vault.add_operator(&mut local, "admin", "admin", "default");
    let mut wide = vault.add_operator(&mut owner, "wide", "admin", "*");
    for (giver, role, vault_wide) in [
        (0, "owner", false),
        (0, "auditor", true),
        (1, "auditor", true),
        (2, "owner", false),
        (2, "owner", true),
    ] {
        let giver = [&mut admin, &mut local, &mut wide].into_iter().nth(giver).unwrap();
        let mut params = json!({"name": "admin", "role": role, "vault_wide": vault_wide});
        giver.fails("operator.set_role", params.clone(), "insufficient_scope");
        (params["name"], params["password"]) = ("new".into(), PASSWORD.into());
        giver.fails("operator.add", params, "insufficient_scope");
    }
    admin.fails("operator.set_role", json!({"name": "local", "role": null}), "insufficient_scope");
    vault.add_operator(&mut admin, "peer", "admin", "default");
}

#[test]
fn an_account_with_more_access_cannot_be_taken_over() {
    let (vault, mut owner) = vault_with_blue_namespace();
    let mut admin = vault.add_operator(&mut owner, "admin", "admin", "default");
    let mut targets = [
        ("local", vault.add_operator(&mut owner, "local", "owner", "default")),
        ("theirs", vault.add_operator(&mut owner, "theirs", "auditor", "blue")),
        (OWNER, owner),
    ];
    for (name, target) in &mut targets {
        if *name != "local" {
            admin.fails("operator.disable", json!({"name": name}), "not_found");
            // Giving someone a role in the namespace must not give its admin control of their
            // account.
            admin.ok("operator.set_role", json!({"name": name, "role": "auditor"}));
        }
        let reset = json!({"name": name, "password": "the admin knows this"});
        admin.fails("operator.reset_password", reset, "insufficient_scope");
        for method in ["operator.pin", "operator.disable", "operator.enable", "operator.remove"] {
            admin.fails(method, json!({"name": name}), "insufficient_scope");
        }
        target.ok("auth.whoami", json!({}));
    }
}

#[test]
fn a_key_or_a_service_cannot_exceed_its_creators_access() {
    let (vault, mut owner) = vault_with_blue_namespace();
    let mut admin = vault.add_operator(&mut owner, "admin", "admin", "default");
    for (scope, code) in [
        ("namespaces:configure", "insufficient_scope"),
        ("secrets:read-material", "insufficient_scope"),
        ("secrets:fetch", "insufficient_scope"),
        ("sys:seal", "insufficient_scope"),
        ("tokens:write", "forbidden"),
        ("operators:write", "forbidden"),
    ] {
        let scopes = ["secrets:list", scope];
        admin.fails("token.create", json!({"label": "x", "scopes": scopes}), code);
        admin.fails("service.add", json!({"name": "x", "scopes": scopes}), code);
    }
    owner.fails("token.create", json!({"label": "x", "scopes": ["keys:rotate"]}), "forbidden");
    owner.lists("token.list", json!({}), json!([]));

    owner.ok("namespace.configure", json!({"read_material": true}));
    owner.ok("service.add", json!({"name": "backup", "scopes": ["secrets:read-material"]}));
    owner.ok("namespace.configure", json!({"read_material": false}));
    admin.fails("service.rotate", json!({"name": "backup"}), "insufficient_scope");
}

#[test]
fn a_key_loses_the_scopes_that_its_creator_loses() {
    let (vault, mut owner) = vault_with_blue_namespace();
    let mut admin = vault.add_operator(&mut owner, "admin", "admin", "default");
    let mut script = vault.bearer(&admin.api_key(&["secrets:list", "secrets:write"]));
    script.put("a", "v");
    owner.ok("operator.set_role", json!({"name": "admin", "role": "auditor"}));
    script.fails("secret.put", json!({"path": "a", "value": "w"}), "insufficient_scope");
    assert_eq!(script.ok("auth.whoami", json!({}))["scopes"], json!({"default": ["secrets:list"]}));
    owner.ok("operator.set_role", json!({"name": "admin", "role": null}));
    script.fails("secret.list", json!({}), "insufficient_scope");
}

#[test]
fn values_are_read_only_while_the_namespace_allows_it() {
    let (vault, mut owner) = vault_with_blue_namespace();
    let mut admin = vault.add_operator(&mut owner, "admin", "admin", "default");
    let mut dev = vault.add_operator(&mut owner, "dev", "developer", "default");
    dev.put("a", "value-a");
    let a = json!({"path": "a"});
    owner.ok("namespace.configure", json!({"namespace": "blue", "read_material": true}));
    owner.fails("secret.reveal", a.clone(), "insufficient_scope");
    let scopes = owner.ok("auth.whoami", json!({}))["scopes"].take();
    let shown = ["default", "blue"].map(|name| scopes[name].to_string().contains("read-material"));
    assert_eq!(shown, [false, true]);

    owner.ok("namespace.configure", json!({"read_material": true}));
    let mut script = vault.bearer(&admin.api_key(&["secrets:read-material"]));
    dev.fails("secret.reveal", a.clone(), "insufficient_scope");
    for reader in [&mut admin, &mut script] {
        assert_eq!(reader.ok("secret.reveal", a.clone())["value"], "value-a");
    }
    owner.ok("namespace.configure", json!({"read_material": false}));
    for reader in [&mut admin, &mut script] {
        reader.fails("secret.reveal", a.clone(), "insufficient_scope");
    }
}
