//! Managing an account: roles, uid pinning, passwords, disabling, removal and recovery.

use nix::unistd::geteuid;
use serde_json::{Value, json};

use super::vault_with_blue_namespace;
use crate::harness::{OWNER, PASSWORD, Vault, assert_has};

const NEW: &str = "another long passphrase";

fn login(name: &str, password: &str) -> Value {
    json!({"name": name, "password": password})
}

#[test]
fn taking_a_role_from_the_wrong_place_is_an_error() {
    let (vault, mut owner) = vault_with_blue_namespace();
    vault.add_operator(&mut owner, "dev", "developer", "blue");
    owner.ok("operator.set_role", json!({"name": "dev", "role": "admin", "vault_wide": true}));
    let refusal = owner.fails("operator.set_role", json!({"name": "dev"}), "not_found");
    assert!(refusal.message.contains("no role in default"), "{}", refusal.message);
    let across = json!({"name": "dev", "vault_wide": true});
    owner.ok("operator.set_role", across.clone());
    owner.fails("operator.set_role", across, "not_found");
}

#[test]
fn roles_are_held_per_namespace_and_change_on_open_connections() {
    let (vault, mut owner) = vault_with_blue_namespace();
    let mut dev = vault.add_operator(&mut owner, "dev", "developer", "default");
    let in_blue = json!({"namespace": "blue", "path": "a", "value": "v"});
    dev.put("a", "v");
    dev.fails("secret.put", in_blue.clone(), "namespace_access_denied");
    owner.ok("operator.set_role", json!({"namespace": "blue", "name": "dev", "role": "auditor"}));
    dev.fails("secret.put", in_blue, "insufficient_scope");
    owner.ok("operator.set_role", json!({"name": "dev", "role": null}));
    dev.fails("secret.list", json!({}), "namespace_access_denied");

    let scopes = "secrets:list secrets:inspect agents:read policies:read grants:read alarms:read \
                  channels:read audit:read metrics:read operators:read tokens:read";
    let whoami = dev.ok("auth.whoami", json!({}));
    assert_eq!(whoami["scopes"], json!({"blue": scopes.split(' ').collect::<Vec<_>>()}));
    let memberships = json!([{"namespace": "blue", "role": "auditor"}]);
    assert_has(
        &whoami,
        json!({"subject": "dev", "kind": "operator", "memberships": memberships, "vault_scopes": []}),
    );
    let rows = json!([{"actor": OWNER, "detail": {"operator": "dev", "role": "none"}}]);
    owner.lists("audit.query", json!({"action": "operator.set_role"}), rows);
}

#[test]
fn a_taken_name_or_a_short_password_adds_nobody() {
    let vault = Vault::unsealed();
    let (mut owner, _, _) = vault.populate();
    for (name, password, code) in
        [(OWNER, NEW, "conflict"), ("ci", NEW, "conflict"), ("dev", "short", "invalid_params")]
    {
        let params = json!({"name": name, "password": password, "role": "auditor"});
        owner.fails("operator.add", params, code);
    }
    owner.lists("operator.list", json!({}), json!([{"name": OWNER}]));
}

#[test]
fn a_pin_binds_passwords_tokens_and_open_connections() {
    let (vault, mut owner) = vault_with_blue_namespace();
    let mut dev = vault.add_operator(&mut owner, "dev", "developer", "default");
    let tokens = dev.ok("auth.login", login("dev", PASSWORD));
    let refresh = json!({"refresh_token": tokens["refresh_token"]});
    let uid = geteuid().as_raw();
    owner.ok("operator.pin", json!({"name": "dev", "uid": uid + 1}));
    dev.assert_logged_out("unauthorized");
    dev.fails("auth.login", login("dev", PASSWORD), "unauthorized");
    dev.fails("auth.login", json!({"token": tokens["access_token"]}), "unauthorized");
    dev.fails("auth.refresh", refresh.clone(), "unauthorized");
    owner.ok("operator.pin", json!({"name": "dev", "uid": uid}));
    // The refused refresh did not spend the token.
    dev.ok("auth.refresh", refresh);
}

#[test]
fn changing_a_password_needs_the_old_one_and_ends_the_other_logins() {
    let vault = Vault::unsealed();
    let (mut here, mut elsewhere) = (vault.owner(), vault.owner());
    here.fails("auth.change_password", json!({"current": NEW, "password": NEW}), "forbidden");
    here.fails("operator.reset_password", login(OWNER, NEW), "forbidden");
    elsewhere.put("a", "v");
    here.ok("auth.change_password", json!({"current": PASSWORD, "password": NEW}));
    here.put("a", "v");
    elsewhere.assert_logged_out("token_revoked");
    elsewhere.fails("auth.login", login(OWNER, PASSWORD), "unauthorized");
    elsewhere.ok("auth.login", login(OWNER, NEW));
}

#[test]
fn a_reset_ends_the_logins() {
    let (vault, mut owner) = vault_with_blue_namespace();
    let mut dev = vault.add_operator(&mut owner, "dev", "developer", "default");
    owner.ok("operator.reset_password", login("dev", NEW));
    dev.assert_logged_out("token_revoked");
    dev.fails("auth.login", login("dev", PASSWORD), "unauthorized");
    dev.ok("auth.login", login("dev", NEW));
}

#[test]
fn disabling_pauses_keys_and_removal_ends_them_for_good() {
    let (vault, mut owner) = vault_with_blue_namespace();
    let mut admin = vault.add_operator(&mut owner, "admin", "admin", "default");
    let key = admin.api_key(&["secrets:write"]);
    let (mut script, name) = (vault.bearer(&key), json!({"name": "admin"}));
    assert_eq!(owner.ok("operator.disable", name.clone())["disabled"], true);
    script.assert_logged_out("token_revoked");
    vault.connect().fails("auth.login", login("admin", PASSWORD), "unauthorized");
    owner.ok("operator.enable", name.clone());
    admin.assert_logged_out("token_revoked");
    script.put("a", "v");

    let mut admin = vault.operator("admin");
    owner.ok("operator.remove", name);
    vault.add_operator(&mut owner, "admin", "admin", "default");
    admin.assert_logged_out("token_revoked");
    script.assert_logged_out("token_revoked");
}

#[test]
fn the_last_owner_stays() {
    let (vault, mut owner) = vault_with_blue_namespace();
    vault.add_operator(&mut owner, "local", "owner", "default");
    vault.add_operator(&mut owner, "second", "owner", "*");
    owner.ok("operator.disable", json!({"name": "second"}));
    for (method, params) in [
        ("operator.remove", json!({"name": OWNER})),
        ("operator.disable", json!({"name": OWNER})),
        ("operator.set_role", json!({"name": OWNER, "role": "admin", "vault_wide": true})),
        ("operator.set_role", json!({"name": OWNER, "role": null, "vault_wide": true})),
    ] {
        assert!(owner.fails(method, params, "conflict").message.contains("last owner"));
    }
    owner.ok("operator.enable", json!({"name": "second"}));
    owner.ok("operator.remove", json!({"name": OWNER}));
    owner.assert_logged_out("unauthorized");
}

#[test]
fn a_quorum_recovers_an_owner_and_raises_an_alarm() {
    let (vault, mut owner) = vault_with_blue_namespace();
    vault.add_operator(&mut owner, "dev", "developer", "default");
    let recover = |name: &str, shares: &[usize]| {
        let shares: Vec<_> = shares.iter().map(|index| &vault.shares[*index]).collect();
        json!({"name": name, "password": NEW, "shares": shares})
    };
    let mut anyone = vault.connect();
    anyone.fails("auth.recover", recover(OWNER, &[0]), "invalid_share");
    anyone.fails("auth.recover", recover(OWNER, &[1, 1]), "invalid_share");
    anyone.fails("auth.recover", recover("dev", &[0, 2]), "not_found");
    owner.lists("alarm.list", json!({}), json!([]));
    owner.ok("operator.pin", json!({"name": OWNER, "uid": geteuid().as_raw() + 1}));

    anyone.ok("auth.recover", recover(OWNER, &[0, 2]));
    anyone.assert_logged_out("unauthorized");
    owner.assert_logged_out("token_revoked");
    owner.fails("auth.login", login(OWNER, PASSWORD), "unauthorized");
    owner.ok("auth.login", login(OWNER, NEW));
    owner.lists("alarm.list", json!({}), json!([{"kind": "owner_recovered"}]));
}

#[test]
fn with_the_owner_deleted_on_disk_admins_go_on_and_a_quorum_makes_another() {
    let (mut vault, mut owner) = vault_with_blue_namespace();
    vault.add_operator(&mut owner, "admin", "admin", "default");
    vault.add_operator(&mut owner, "dev", "developer", "default");
    let key = owner.api_key(&["secrets:list"]);
    vault.stop();
    vault.edit("DELETE FROM operators WHERE name = 'owner'");
    vault.start();
    vault.unseal();
    let mut admin = vault.operator("admin");
    admin.ok("operator.disable", json!({"name": "dev"}));
    admin.ok("operator.remove", json!({"name": "dev"}));

    let mut owner = vault.connect();
    owner.ok("auth.recover", json!({"name": OWNER, "password": NEW, "shares": vault.shares[1..]}));
    owner.ok("auth.login", login(OWNER, NEW));
    owner.ok("namespace.create", json!({"name": "red"}));
    owner.lists("alarm.list", json!({}), json!([{"kind": "owner_recovered"}]));
    vault.refuses(&key, "token_revoked");
}
