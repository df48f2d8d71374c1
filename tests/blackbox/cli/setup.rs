//! `bursar setup`, on a daemon of the test's own and on a throw-away copy of the machine.

use serde_json::json;

use crate::{
    broker::PROXY,
    harness::{Authenticator, PASSWORD, Terminal, Vault, key},
};

pub const API_KEY: &str = "sk-ant-the-real-key-of-this-test";

fn word_after(terminal: &Terminal, start: &str) -> String {
    terminal.text().split_once(start).unwrap().1.split_whitespace().next().unwrap().to_owned()
}

/// Returns the shares.
fn create_the_vault(terminal: &mut Terminal) -> Vec<String> {
    terminal.sees("Go ahead?").enter("y");
    terminal.answer_hidden("new password", "short").sees("shorter than 8 characters; try again");
    terminal.answer_hidden("new password", PASSWORD).answer_hidden("again", PASSWORD);
    let save = |number| {
        terminal
            .sees(&format!("hare {number} of 3"))
            .sees("only its holder")
            .no_longer_sees("bsr_share_");
        let share = format!(
            "bsr_share_{}",
            word_after(terminal.press(key::ENTER).sees("save it"), "bsr_share_")
        );
        terminal.press(key::ENTER);
        share
    };
    (1..=3).map(save).collect()
}

fn finish(
    terminal: &mut Terminal,
    vault: &Vault,
    shares: &[String],
    asks_for_password: bool,
) -> Authenticator {
    terminal.answer_hidden("share 1 of 2", &shares[2]).answer_hidden("share 2 of 2", &shares[0]);
    if asks_for_password {
        terminal.answer_hidden("password of admin", PASSWORD);
    }
    terminal.sees("[anthropic]").enter("").answer_hidden("the API key of anthropic", API_KEY);
    let mut authenticator = Authenticator::with_secret(&word_after(
        terminal.sees("the code that it shows"),
        "or type in",
    ));
    terminal.answer_hidden("the code that it shows", &authenticator.next_code(vault));
    terminal.sees("Save these codes").enter("");
    terminal.sees("bursar run --sandbox --route anthropic --wait -- claude");
    authenticator
}

/// Takes the defaults of a first set-up.
pub fn answer_every_question(terminal: &mut Terminal, vault: &Vault) -> Authenticator {
    let shares = create_the_vault(terminal);
    finish(terminal, vault, &shares, false)
}

#[test]
fn it_shows_its_plan_and_changes_nothing_without_a_yes() {
    let vault = Vault::with_config(PROXY);
    vault
        .bursar("setup --dry-run")
        .ok()
        .prints("done       The daemon is running")
        .prints("to do      Create the vault");
    vault.bursar("setup").fails(2, "needs a terminal");
    vault.bursar("setup --dry-run --threshold 4").fails(2, "4 of 3 shares");
    vault
        .bursar("setup")
        .in_terminal()
        .sees("Go ahead?")
        .enter("")
        .sees("nothing was changed")
        .exits(1);
    assert_eq!(vault.connect().ok("sys.status", json!({}))["initialized"], false);
    assert!(!vault.home().exists());
}

#[test]
fn it_goes_on_where_it_was_stopped_and_a_further_run_changes_nothing() {
    let vault = Vault::with_config(PROXY);
    let mut first = vault.bursar("setup").in_terminal();
    let shares = create_the_vault(&mut first);
    first.answer_hidden("share 1 of 2", "").sees("still sealed").sees("--replace").exits(75);

    let mut second = vault.bursar("setup").in_terminal();
    second.sees_line(&["done", "The vault exists"]).sees("Go ahead?").enter("y");
    finish(&mut second, &vault, &shares, true);
    assert!(!second.exits(0).raw().contains(API_KEY));

    let mut owner = vault.connect();
    owner.ok("auth.login", json!({"name": "admin", "password": PASSWORD}));
    owner.lists("secret.list", json!({}), json!([{"path": "keys/anthropic", "broker_only": true}]));
    owner.lists(
        "agent.list",
        json!({}),
        json!([{"name": "coder", "uids": [nix::unistd::geteuid().as_raw()]}]),
    );
    owner.lists("factor.list", json!({}), json!([{"kind": "totp"}]));
    assert!(!vault.home().join("logins").exists(), "an agent could use a saved login");
    vault.bursar("run --project shop --route anthropic -- true").fails(75, "is waiting");

    let changes = |owner: &mut crate::harness::Connection| {
        let rows = owner.list("audit.query", json!({"all_namespaces": true}));
        rows.iter().filter(|row| !row["action"].as_str().unwrap().starts_with("auth.")).count()
    };
    let before = changes(&mut owner);
    let mut third = vault.bursar("setup").in_terminal();
    third.sees_line(&["if needed", "Add the agent"]);
    third.sees("Go ahead?").enter("y").answer_hidden("password of admin", PASSWORD);
    third.sees("has a second factor already").exits(0);
    assert_eq!(changes(&mut owner), before);
}

/// Hides the machine's own folders behind overlays that end with the script, and adds a user.
const ON_A_COPY: &str = r#"set -e
mount -t tmpfs scratch "$PWD/scratch"
for folder in /etc /usr/local /var /home; do
    mkdir -p "scratch/changes$folder" "scratch/work$folder"
    mount -t overlay copy -o "lowerdir=$folder,upperdir=scratch/changes$folder,workdir=scratch/work$folder" "$folder"
done
mount -t tmpfs -o mode=0755 run /run
useradd --create-home person
unset BURSAR_SOCKET BURSAR_HOME
SUDO_USER=person "$0" setup
stat -c 'the key belongs to %U, with mode %a' /home/person/.config/bursar/agents/coder.key
install -d -o person /home/person/shop && cd /home/person/shop
HOME=/home/person setpriv --reuid person --regid person --init-groups \
    /usr/local/bin/bursar run --sandbox --route anthropic -- true || echo "the run exits $?"
"#;

#[test]
#[ignore = "needs root, user namespaces and a machine without Bursar"]
fn it_takes_a_machine_from_nothing_to_an_ordinary_user_s_sandboxed_agent() {
    let place = Vault::stopped("");
    std::fs::create_dir(place.root.join("scratch")).unwrap();
    let unshare =
        place.program("unshare").args("--mount --pid --fork --mount-proc --kill-child sh -c");
    let mut terminal = unshare
        .arg(ON_A_COPY)
        .arg(env!("CARGO_BIN_EXE_bursar"))
        .env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin")
        .in_terminal();
    terminal.sees("Copy bursar and bursard").sees("Add person to the group bursar");
    answer_every_question(&mut terminal, &place);
    terminal
        .sees("newgrp bursar")
        .sees("the key belongs to person, with mode 600")
        .sees("the run exits 75")
        .exits(0);
}
