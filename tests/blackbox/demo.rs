//! `bursar demo`, with and without a terminal.

use std::{fs, os::unix::net::UnixStream, path::Path};

use nix::sys::signal::Signal;

use crate::harness::{Cli, Terminal, Vault, key};

/// The vault has no daemon. The demo only uses its folder as `TMPDIR`.
fn demo(vault: &Vault) -> Cli {
    fs::create_dir(vault.root.join("tmp")).unwrap();
    vault.bursar("demo").env("TMPDIR", vault.root.join("tmp"))
}

#[track_caller]
fn assert_nothing_is_left(vault: &Vault) {
    let names = |folder: &Path| {
        let entries = fs::read_dir(folder).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name()).collect();
        names.sort();
        names
    };
    assert_eq!(names(&vault.root), ["bursard.toml", "tmp"]);
    assert_eq!(names(&vault.root.join("tmp")), [""; 0]);
}

#[test]
fn without_a_terminal_it_plays_the_story_and_leaves_nothing() {
    let vault = Vault::stopped("");
    let output = demo(&vault).ok().text();
    let results =
        ["sealed", "invalid_share", "unsealed", "pending_approval", "it gets", "access_denied"];
    let alarm = ["unauthorized", "honey_token_access", "rotate prod/stripe/key", "ok: "];
    results.iter().chain(&alarm).fold(output.as_str(), |rest, result| {
        rest.split_once(result).unwrap_or_else(|| panic!("no {result} in its turn:\n{output}")).1
    });
    assert_nothing_is_left(&vault);
}

#[test]
#[ignore = "needs user namespaces and Landlock"]
fn it_shows_a_sandboxed_agent() {
    let vault = Vault::stopped("");
    let outcome = demo(&vault).ok().prints("No such file").prints("I received the key ***");
    outcome
        .prints("no connection to docs.example.com:80")
        .prints("a credential that it was not given");
    assert_nothing_is_left(&vault);
}

#[test]
fn in_a_terminal_the_user_unseals_and_approves_a_second_terminal() {
    let vault = Vault::stopped("");
    let mut console = Terminal::start(&demo(&vault), 80, 24);
    const FILL_IN: &str = "\x04";
    console.sees("The demo's shares").enter(FILL_IN).sees("1 of 2 shares given").enter(FILL_IN);
    console.sees("its password is").enter(FILL_IN).sees(" wants ").sees("--wait");

    let screen = console.text();
    let commands: Vec<_> = screen.lines().filter(|line| line.contains("BURSAR_")).collect();
    let second = vault.program("sh").arg("-c").arg(commands.join("\n")).spawn();
    console.press("2/").enter("you").sees("all /you");
    console.sees_selected(&["you"]).sees_line(&["project", "try"]);
    console.sees("1 path").press("a").sees("1 of 1 ticked").press(key::ENTER);
    assert!(second.finish().exits(0).text().starts_with("sample-"));

    console.press(key::CTRL_C).exits(0).sees("its folder is removed");
    assert_nothing_is_left(&vault);
}

#[test]
fn a_hang_up_stops_its_daemon_and_removes_its_folder() {
    let vault = Vault::stopped("");
    let mut console = demo(&vault).in_terminal();
    console.sees("The demo's shares");
    let folder = fs::read_dir(vault.root.join("tmp")).unwrap().next().unwrap().unwrap().path();
    let elsewhere = Vault::stopped("");
    fs::hard_link(folder.join("sock"), &elsewhere.socket).unwrap();
    assert!(UnixStream::connect(&elsewhere.socket).is_ok());

    console.signal(Signal::SIGHUP).exits(0);
    assert!(UnixStream::connect(&elsewhere.socket).is_err());
    assert_nothing_is_left(&vault);
}
