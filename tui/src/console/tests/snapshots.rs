//! Snapshot tests of each screen.

use insta::assert_snapshot;
use serde_json::json;

use super::{fake_daemon, harness::Console};

/// Defines a test that logs in, presses `keys`, compares the screen, and draws it at extreme sizes.
macro_rules! screens {
    ($($name:ident: $keys:literal,)*) => {$(
        #[test]
        fn $name() {
            let mut console = Console::logged_in();
            console.keys($keys);
            assert_snapshot!(console.screen());
            // No size may make a screen panic.
            for (width, height) in [(200, 60), (50, 14), (49, 13), (51, 200), (1, 1), (0, 0)] {
                console.at(width, height);
            }
        }
    )*};
}

screens! {
    overview: "",
    grants_pending: "2",
    grants_active: "2v",
    grants_approve: "2a\t ",
    grants_supply: "2svalue",
    alarms: "3",
    audit: "4",
    audit_row: "4j\n",
    secrets: "5",
    decoys: ":dec\n",
    secrets_value: "5s",
    agents: "6",
    policies: "6\t",
    policies_check: "6\tcci\nci/signing/key\n",
    namespaces: ":names\n",
    operators: ":op\n",
    operators_new: ":op\nnnew",
    tokens: ":tok\n",
    tokens_new: ":tok\nnci\t\t ",
    tokens_shown_once: ":tok\nnci\t\t \n",
    services: ":serv\n",
    channels: ":channels\n",
    channels_new: ":channels\nn\nops\nhttps://secret",
    devices: ":dev\n",
    devices_approve: ":dev\nawdjbmjht\n",
    binaries: ":bin\n",
    connections: ":conn\n",
    connections_allow: ":conn\na",
    routes: ":routes\n",
    routes_new: ":routes\nn\n",
    ssh_keys: ":ssh\n",
    tasks: ":tasks\n",
    factors: "F",
    emergency_seal: "S",
    help: "2?",
}

#[test]
fn grants_wide() {
    assert_snapshot!(Console::logged_in().keys("2").at(200, 60));
}

#[test]
fn empty_screens_say_what_to_do() {
    use bursar_shared::methods::MethodId::*;
    let mut console = Console::connected(json!({}));
    console.daemon.grants.clear();
    console.daemon.replies.extend(
        [AlarmList, SecretList, AgentList, PolicyList]
            .map(|list| (list, fake_daemon::page(json!([])))),
    );
    let mut console = console.log_in();
    for (key, advice) in [
        ("2", "as soon as an agent"),
        ("3", "To set a trap"),
        ("5", "Press n"),
        ("6", "agent keygen"),
        ("6\t", "Press n"),
    ] {
        console.keys(key).assert_shows(advice);
    }
}

#[test]
fn init() {
    let mut console =
        Console::connected(json!({"initialized": false, "sealed": true, "vault_id": null}));
    console.keys("ops\npassword\npassword");
    assert_snapshot!(console.screen());
    assert_snapshot!("init_share", console.keys("\n\n\n\n\n\n").screen());
}

#[test]
fn unseal() {
    let progress = json!({"sealed": true, "progress": 2, "given": [1, 4], "progress_lapses_at": "2030-01-31T12:20:00Z"});
    assert_snapshot!(Console::connected(progress).keys("bsr_share_abcde-fgh").screen());
}

#[test]
fn login() {
    assert_snapshot!(Console::connected(json!({})).keys("ops\nsecret").screen());
}
