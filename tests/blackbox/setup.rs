//! The set-up as a file: exporting, comparing and applying it, and removing a namespace.

use std::fs;

use serde_json::{Value, json};

use crate::{
    console::logged_in,
    harness::{Agent, Authenticator, Cli, Connection, Vault, assert_has},
};

fn shop() -> String {
    format!(
        r#"[namespaces.shop]
max_ttl = "90d"
two_approvers = ["prod/**"]

[namespaces.shop.roles]
staff = "approver"

[namespaces.shop.agents.ci]
public_key = "{}"

[namespaces.shop.policies.ci]
agent = "ci"
deny = ["root/**"]

[namespaces.shop.routes.openai]
secret = "openai"
options.per_minute = 5

[namespaces.shop.channels.ops]
kind = "slack"
target_file = "ops.json"

[[namespaces.shop.grants]]
agent = "ci"
project = "app"
paths = ["db"]
ttl = "36h"

[[namespaces.shop.grants]]
agent = "ci"
project = "app"
via = "route:openai"
"#,
        Agent::fixed("ci").public_key()
    )
}

/// The owner's login is saved, and `staff` is an auditor in `default`.
fn team() -> (Vault, Connection) {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    vault.add_operator(&mut owner, "staff", "auditor", "default");
    vault.log_in();
    fs::write(
        vault.root.join("ops.json"),
        r#"{"kind": "slack", "url": "http://127.0.0.1:9/hook-secret"}"#,
    )
    .unwrap();
    (vault, owner)
}

fn config(vault: &Vault, command: &str, text: &str) -> Cli {
    fs::write(vault.root.join("setup.toml"), text).unwrap();
    vault.bursar("config").args(command).arg("setup.toml")
}

fn export(vault: &Vault) -> String {
    vault.bursar("config export").ok().text()
}

fn changes(reply: &Value) -> Vec<String> {
    let line = |change: &Value| {
        let keys: Vec<_> =
            change["keys"].as_array().unwrap().iter().map(|key| key.as_str().unwrap()).collect();
        format!("{} {}", change["action"].as_str().unwrap(), keys.join("."))
    };
    reply["changes"].as_array().unwrap().iter().map(line).collect()
}

#[test]
fn applying_twice_changes_nothing_and_an_export_sets_up_another_vault() {
    let (vault, mut owner) = team();
    let before = export(&vault);
    config(&vault, "diff --exit-code", &shop())
        .run()
        .exits(1)
        .prints("add namespaces.shop.agents.ci")
        .prints(r#"deny: ["root/**"]"#);
    assert_eq!(export(&vault), before);
    config(&vault, "apply", &shop()).ok().says("made 10 changes");
    owner.ok("secret.put", json!({"namespace": "shop", "path": "db", "value": "db-password"}));
    let mut agent = Agent::fixed("ci").login(&vault);
    assert_eq!(agent.fetch(&["db"])["db"]["value"], "db-password");
    owner.lists(
        "audit.query",
        json!({"namespace": "shop", "action": "agent.add"}),
        json!([{"actor": "owner", "detail": {"agent": "ci"}}]),
    );

    let (exported, grants) =
        (export(&vault), owner.list("grant.list", json!({"namespace": "shop"})));
    assert!(
        exported.contains(r#"ttl = "36h""#)
            && !exported.contains("hook-secret")
            && !exported.contains("db-password"),
        "{exported}"
    );
    for text in [shop(), exported.clone(), format!("\u{feff}{}", exported.replace('\n', "\r\n"))] {
        config(&vault, "apply --prune", &text).ok().says("there is nothing to change");
    }
    assert_eq!(owner.list("grant.list", json!({"namespace": "shop"})), grants);
    agent.fetch(&["db"]);

    let (other, _) = team();
    config(&other, "apply", &exported).fails(1, "needs the address of a slack channel");
    config(
        &other,
        "apply",
        &exported.replace("kind = \"slack\"", "kind = \"slack\"\ntarget_file = \"ops.json\""),
    )
    .ok();
    assert_eq!(export(&other), exported);
}

#[test]
fn a_mistake_names_its_line_and_nothing_is_applied() {
    let (vault, mut owner) = team();
    let before = export(&vault);
    for (from, to, message) in [
        (
            "max_ttl",
            "default_ttl = '30d'\nmax_ttl = '8h'\n#",
            "the default time is longer than the maximum",
        ),
        ("deny =", "denied =", "line 13, key `denied`"),
        ("staff =", "stranger =", "line 6, key `namespaces.shop.roles.stranger`"),
        (
            "options.per_minute = 5",
            "upstream = 'ftp://x'",
            "line 15, key `namespaces.shop.routes.openai`",
        ),
        ("ops.json", "missing.json", "line 19, key `namespaces.shop.channels.ops`"),
        (
            "kind = \"slack\"",
            "kind = \"slack\"\ntemplate = '{{ oops'",
            "line 19, key `namespaces.shop.channels.ops`",
        ),
        ("\"36h\"", "\"91d\"", "line 23, key `namespaces.shop.grants`"),
        ("[\"db\"]", "[\"root/db\"]", "a policy or a broker-only mark blocks root/db"),
        ("route:openai", "route:none", "line 29, key `namespaces.shop.grants`"),
    ] {
        config(&vault, "apply", &shop().replace(from, to)).fails(1, message);
        assert_eq!(export(&vault), before, "{to}");
    }
    owner.lists("audit.query", json!({"action": "agent.add", "all_namespaces": true}), json!([]));
}

#[test]
fn a_change_touches_only_its_own_thing_and_only_prune_removes() {
    let (vault, mut owner) = team();
    config(&vault, "apply", &shop()).ok();
    let mut agent = Agent::fixed("ci").login(&vault);
    owner.ok("secret.put", json!({"namespace": "shop", "path": "asked", "value": "1"}));
    owner.ok("grant.approve", json!({"namespace": "shop", "id": agent.ask(&["asked"])}));

    let changed = shop()
        .replace("per_minute = 5", "per_minute = 6")
        .replace("target_file = \"ops.json\"", "min_severity = 'critical'");
    assert_eq!(
        changes(&config(&vault, "apply", &changed).json()),
        [
            "change namespaces.shop.routes.openai",
            "change namespaces.shop.channels.ops",
            "add namespaces.shop.grants.1"
        ]
    );
    config(&vault, "diff --exit-code", &changed).ok();

    let only_the_agent =
        format!("namespaces.shop.agents.ci.public_key = '{}'", Agent::fixed("ci").public_key());
    config(&vault, "apply", &only_the_agent).ok().says("nothing to change");
    assert_eq!(changes(&config(&vault, "apply --prune", &only_the_agent).json()).len(), 6);
    owner.lists(
        "grant.list",
        json!({"namespace": "shop", "status": "approved"}),
        json!([{"paths": ["asked"]}]),
    );
    agent.fetch(&["asked"]);

    config(&vault, "apply --prune", "roles.staff = 'auditor'").fails(1, "owner");
    config(&vault, "apply --prune", "roles.owner = 'owner'").fails(1, "it still holds secrets");
    owner.ok("secret.delete", json!({"namespace": "shop", "path": "asked"}));
    assert_eq!(
        changes(&config(&vault, "apply --prune", "roles.owner = 'owner'").json()),
        ["remove namespaces.shop"]
    );
}

#[test]
fn a_grant_from_the_file_is_exported_and_pruned_though_the_agent_asked_first() {
    let (vault, _) = team();
    let (_, _, mut agent) = vault.populate();
    let (before, id) = (export(&vault), agent.ask(&["a"]));
    let grant = "[[namespaces.default.grants]]\nagent = 'ci'\nproject = 'app'\npaths = ['a']";
    config(&vault, "apply", grant).ok();
    agent.fetch(&["a"]);
    assert!(export(&vault).contains("[[namespaces.default.grants]]"));
    assert_eq!(
        changes(&config(&vault, "apply --prune", &before).json()),
        [format!("remove namespaces.default.grants.{id}")]
    );
    assert!(agent.call("secret.fetch", json!({"project": "app", "paths": ["a"]})).is_err());
}

#[test]
fn an_export_applies_again_after_the_maximum_was_lowered_or_a_grant_made_twice() {
    let (vault, mut owner) = team();
    vault.populate();
    let grant =
        json!({"agent": "ci", "project": "app", "paths": ["a"], "ttl_seconds": 60 * 86_400});
    for _ in 0..2 {
        owner.ok("grant.create", grant.clone());
    }
    config(&vault, "apply", "[namespaces.default]\ndefault_ttl = '1d'\nmax_ttl = '7d'").ok();
    let (exported, (other, _)) = (export(&vault), team());
    assert_eq!(exported.matches("\nttl = \"7d\"").count(), 1, "{exported}");
    config(&vault, "apply --prune", &exported).ok().says("nothing to change");
    config(&other, "apply", &exported).ok();
}

#[test]
fn a_new_key_reports_a_grant_only_if_it_is_made_again() {
    let (vault, mut owner) = team();
    config(&vault, "apply", &shop()).ok();
    let with_new_key = |name: &str| {
        let key = Agent::add(&mut vault.owner(), name).public_key();
        shop().replace(&Agent::fixed("ci").public_key(), &key)
    };
    let (changed, agent) = (with_new_key("second"), "change namespaces.shop.agents.ci");
    for command in ["diff", "apply"] {
        assert_eq!(changes(&config(&vault, command, &changed).json()), [agent]);
    }
    let with_setting = with_new_key("third").replace("90d", "91d");
    assert_eq!(
        changes(&config(&vault, "apply", &with_setting).json()),
        ["change namespaces.shop", agent]
    );
    let approved = json!({"status": "approved"});
    owner.lists("grant.list", json!({"namespace": "shop"}), json!([approved, approved]));

    let needs_two = shop().replace("prod/**", "db");
    let made = changes(&config(&vault, "apply", &needs_two).json());
    assert!(made.contains(&"add namespaces.shop.grants.0".into()), "{made:?}");
}

#[test]
fn it_is_held_to_the_callers_scopes_factor_and_second_approver() {
    let (vault, mut owner) = team();
    config(&vault, "apply", &shop()).ok();
    let setup =
        |namespace: &str, section: Value| json!({"setup": {"namespaces": {namespace: section}}});
    let policy = json!({"policies": {"more": {"agent": "*", "allow": ["**"]}}});
    let mut staff = vault.operator("staff");
    staff.fails("config.apply", setup("shop", policy.clone()), "insufficient_scope");
    staff.fails("config.apply", setup("shop", json!({"two_approvers": []})), "insufficient_scope");
    staff.fails(
        "config.apply",
        json!({"setup": {"roles": {"staff": "owner"}}}),
        "insufficient_scope",
    );
    staff.fails("config.diff", setup("elsewhere", json!({})), "namespace_access_denied");
    assert_eq!(
        staff.ok("config.export", json!({}))["namespaces"]
            .as_object()
            .unwrap()
            .keys()
            .collect::<Vec<_>>(),
        ["default"]
    );
    let many = vec![json!({"agent": "ci", "project": "app", "paths": ["a"]}); 5_000];
    staff.fails("config.apply", setup("shop", json!({"grants": many})), "too_large");
    let mut agent = Agent::fixed("ci").login(&vault);
    agent.fails("config.export", json!({}), "insufficient_scope");
    agent.fails("config.diff", setup("shop", json!({"read_material": true})), "insufficient_scope");

    owner.ok("secret.put", json!({"namespace": "shop", "path": "prod/db", "value": "1"}));
    let grant =
        setup("shop", json!({"grants": [{"agent": "ci", "project": "app", "paths": ["prod/db"]}]}));
    assert!(
        owner.ok("config.apply", grant.clone()).to_string().contains("until a second approver")
    );
    assert_eq!(
        changes(&owner.ok("config.apply", grant.clone())),
        ["wait namespaces.shop.grants.0"]
    );
    agent.fetch_fails(&["prod/db"], "pending_approval");
    staff.ok("config.apply", grant.clone());
    agent.fetch(&["prod/db"]);

    let mut app = Authenticator::enrol(&vault, &mut owner);
    owner.ok("config.apply", grant);
    owner.fails("config.apply", setup("shop", policy.clone()), "factor_required");
    app.step_up(&vault, &mut owner);
    assert_eq!(
        changes(&owner.ok("config.apply", setup("shop", policy))),
        ["add namespaces.shop.policies.more"]
    );
}

#[test]
fn a_removed_namespace_leaves_its_audit_rows_and_nothing_for_the_next_of_its_name() {
    let (vault, mut owner) = team();
    config(&vault, "apply", &shop()).ok();
    let mut agent = Agent::fixed("ci").login(&vault);
    let key = owner.ok(
        "token.create",
        json!({"namespace": "shop", "label": "script", "scopes": ["secrets:list"]}),
    );
    vault.bursar("namespace remove default").fails(1, "wherever a call names none");
    vault.bursar("namespace remove shop").ok();
    vault.bursar("namespace remove shop").fails(1, "there is no namespace");
    let rows = owner.list("audit.query", json!({"action": "agent.*", "all_namespaces": true}));
    assert_has(
        &json!(rows),
        json!([{"action": "agent.remove", "namespace": "shop"}, {"action": "agent.add", "namespace": "shop"}]),
    );
    let database = vault.database();
    let mut tables = database.prepare("SELECT m.name FROM sqlite_master m, pragma_table_info(m.name) c WHERE m.type = 'table' AND c.name = 'namespace' ORDER BY 1").unwrap();
    let holds_rows = |table: &String| {
        database
            .prepare(&format!("SELECT 1 FROM {table} WHERE namespace = 'shop'"))
            .unwrap()
            .exists([])
            .unwrap()
    };
    assert_eq!(
        tables
            .query_map([], |row| row.get(0))
            .unwrap()
            .flatten()
            .filter(holds_rows)
            .collect::<Vec<_>>(),
        ["audit_log", "tokens"]
    );

    assert_has(
        &owner.ok("namespace.create", json!({"name": "shop"})),
        json!({"two_approvers": []}),
    );
    agent.fetch_fails(&["db"], "unauthorized");
    vault.refuses(&key, "token_revoked");
    vault.operator("staff").fails(
        "grant.list",
        json!({"namespace": "shop"}),
        "namespace_access_denied",
    );
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
}

#[test]
fn the_console_shows_the_changes_applies_them_exports_and_removes() {
    let (vault, mut owner) = team();
    fs::write(vault.root.join("bursar-setup.toml"), "[namespaces.shop]\nread_material = true")
        .unwrap();
    let mut console = logged_in(&vault);
    console.enter(":namespaces").sees("CREATED").press("i").sees("Apply a set-up").enter("");
    console.sees("read_material: false -> true").enter("apply").sees("made 2 changes");
    fs::remove_file(vault.root.join("bursar-setup.toml")).unwrap();
    console.press("x").sees("Export the set-up").enter("").sees("wrote bursar-setup.toml");
    assert_eq!(fs::read_to_string(vault.root.join("bursar-setup.toml")).unwrap(), export(&vault));
    console
        .press("G")
        .sees_selected(&["shop"])
        .press("d")
        .sees("Remove a namespace")
        .enter("remove")
        .sees("removed the namespace shop");
    owner.lists("namespace.list", json!({}), json!([{"name": "default"}]));
}
