//! Searches find what is there, and refuse what they do not understand.

use serde_json::json;

use crate::{
    console::logged_in,
    harness::{Vault, column, key},
};

fn vault_with_reads() -> Vault {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    for path in ["shop/db", "shop/eu/Stripe-key", "other/db"] {
        owner.put(path, "value");
        owner.grant(&mut agent, &[path]);
        agent.fetch(&[path]);
    }
    vault
}

#[test]
fn the_audit_log_takes_patterns_free_text_and_everyday_times() {
    let vault = vault_with_reads();
    vault.log_in();
    let count = |filter: &str| {
        vault.bursar("audit list --outcome ok --action secret.f*").args(filter).json()["items"]
            .as_array()
            .unwrap()
            .len()
    };
    for (filter, expected) in [
        ("--path shop/*", 2),
        ("--path shop/", 2),
        ("--path */d?", 2),
        ("--path shop", 0),
        ("stripe", 1),
        ("SHOP ci", 2),
        ("--actor c*", 3),
        ("--since yesterday --until today", 3),
        ("--until yesterday", 0),
        ("path:shop/*", 2),
        ("since:yesterday actor:ci", 3),
        ("since:2 hours ago stripe", 1),
        ("--since 23:59:59", 3),
    ] {
        assert_eq!(count(filter), expected, "{filter}");
    }
    vault.bursar("audit list --path shop").ok().says("write '*shop*'");
    for (filter, cause) in [
        ("--action secret.fecth", "no action has that name"),
        ("--path shop/{a,b}", "no path looks like that"),
        ("--since 1h --until 2h", "later than"),
        ("--since soon", "expected a time"),
        ("--since 2999-01-01", "in the future"),
        ("--since 3 days ago", "`ago` follows no"),
        ("user:ci", "the fields are"),
    ] {
        for command in ["audit list", "audit export"] {
            let refusal = vault.bursar(command).args(filter).run().says(cause);
            assert!(refusal.code != Some(0) && refusal.text().is_empty(), "{command} {filter}");
        }
    }
    let exported = vault.bursar("audit export stripe").ok().says("filtered").text();
    assert!(
        exported.lines().count() > 2 && exported.lines().skip(1).all(|row| row.contains("Stripe")),
        "{exported}"
    );

    let mut owner = vault.owner();
    assert_eq!(
        owner.list("audit.query", json!({"path": "shop/*", "action": "secret.put"})).len(),
        2
    );
    assert_eq!(
        column(&owner.list("secret.list", json!({"search": "SHOP/* key"})), "path"),
        ["shop/eu/Stripe-key"]
    );
    assert_eq!(owner.list("grant.list", json!({"search": "*/db"})).len(), 2);
}

#[test]
fn the_console_finds_the_same_and_looks_beyond_its_first_page() {
    let vault = vault_with_reads();
    let mut owner = vault.owner();
    for index in 0..120 {
        owner.ok(
            "token.create",
            json!({"label": format!("label-{index:03}"), "scopes": ["secrets:list"]}),
        );
    }
    let mut console = logged_in(&vault);
    for filter in
        ["stripe", "path:shop/* since:yesterday", "since:3 days ago stripe", "since:monday stripe"]
    {
        console
            .press("4")
            .sees("token.create")
            .enter(&format!("/{filter}"))
            .no_longer_sees("token.create")
            .sees("shop/eu/Stripe-key")
            .press(key::ESC);
    }
    console.press("/action:nothing").sees("no action has that name").press(key::ESC);
    console
        .enter(":tokens")
        .sees("label-119")
        .enter("/label-*03")
        .sees("label-103")
        .press(key::ESC)
        .sees("label-119")
        .enter("/label-003")
        .no_longer_sees("label-119")
        .sees_selected(&["api"]);
}
