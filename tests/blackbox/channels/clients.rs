//! Channels from the command line and the console.

use std::fs;

use serde_json::json;

use super::{FakeService, SIGNING_KEY, TOKEN};
use crate::harness::{OWNER, PASSWORD, Vault, assert_has};

#[test]
fn the_command_line_adds_tests_shows_and_removes() {
    let (vault, service) = (Vault::unsealed(), FakeService::start());
    vault.log_in();
    let add = "channel add slack ops --min-severity warning --event honey_trip,seal";
    let added = vault.bursar(add).stdin(format!("\u{feff}{}\r\n\r\n", service.url())).json();
    assert_has(
        &added,
        json!({"kind": "slack", "events": ["honey_trip", "seal"], "status": "untried"}),
    );
    vault.bursar("channel test ops").ok().says("delivered");
    assert_eq!(service.request(0).line, format!("POST /hook/{TOKEN}"));

    service.respond_with(500, "", "");
    vault.bursar("channel test ops").fails(1, "answered 500");
    vault.bursar("channel list").ok().prints("failing").prints("answered 500");
    vault.bursar("channel show ops").ok().prints("warning and above");
    vault.bursar("channel remove ops").ok();
    vault.bursar("channel show ops").fails(1, "there is no channel ops");
}

#[test]
fn secrets_come_from_a_prompt_or_a_file_and_never_an_argument() {
    let (vault, service) = (Vault::unsealed(), FakeService::start());
    vault.log_in();
    vault.bursar("channel add slack ops").arg(service.url()).fails(2, "never taken as an argument");
    vault.bursar("channel add webhook hook").stdin(service.url()).fails(2, "--key-file");

    let mut terminal = vault.bursar("channel add webhook hook").in_terminal();
    terminal
        .answer_hidden("URL", &service.url())
        .answer_hidden("signing key", SIGNING_KEY)
        .exits(0);
    assert!(!terminal.raw().contains(TOKEN));
    vault.bursar("channel test hook").ok();

    let file = vault.root.join("token");
    let utf16 = format!("\u{feff}{TOKEN}\r\n")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect::<Vec<_>>();
    fs::write(&file, utf16).unwrap();
    let add = format!(
        "channel add telegram bot --chat-id -100 --api-url {} --token-file",
        service.origin()
    );
    vault.bursar(&add).arg(file).ok();
    vault.bursar("channel test bot").ok();
    assert_eq!(service.request(1).line, format!("POST /bot{TOKEN}/sendMessage"));
}

#[test]
fn the_console_adds_tests_shows_and_removes() {
    let (vault, service) = (Vault::unsealed(), FakeService::start());
    let mut console = vault.bursar("").in_terminal();
    console.sees("password").enter(OWNER).enter(PASSWORD).sees("Overview");
    console.enter(":channels").sees("No channels yet");
    console.press("n").sees("[slack]").enter("").sees("New slack channel");
    console.enter("ops").submit(&service.url()).sees_line(&["ops", "slack", "untried"]);
    console.press("t").sees_line(&["ops", "slack", "working"]).sees("was delivered");
    service.respond_with(500, "", "");
    console.press("t").sees_line(&["ops", "slack", "failing"]).sees("answered 500");
    console.press("d").sees("Remove ops?").press("y").sees("No channels yet");
    assert!(!console.raw().contains("T0KEN"));
}
