//! How the console treats the terminal: modes, signals, size and colour.

use nix::sys::{
    signal::Signal,
    wait::{WaitPidFlag, WaitStatus, waitpid},
};
use vt100::{Color, MouseProtocolMode};

use super::{log_in, logged_in};
use crate::harness::{Terminal, Vault, key};

fn is_restored(terminal: &Terminal) -> bool {
    let screen = terminal.screen();
    terminal.echoes()
        && !(screen.alternate_screen() || screen.hide_cursor() || screen.bracketed_paste())
        && screen.mouse_protocol_mode() == MouseProtocolMode::None
}

#[test]
fn the_terminal_is_given_back_on_ctrl_z_and_on_sigterm() {
    let vault = Vault::unsealed();
    let mut console = logged_in(&vault);
    console.press("5").sees("No secrets yet");
    assert!(!is_restored(&console));

    console.press(key::CTRL_Z).until("the terminal is restored", is_restored);
    console.until("it has stopped", |console| {
        let status = waitpid(console.pid(), Some(WaitPidFlag::WUNTRACED | WaitPidFlag::WNOHANG));
        matches!(status, Ok(WaitStatus::Stopped(..)))
    });
    console.signal(Signal::SIGCONT).sees("No secrets yet").press("6").sees("No agents yet");
    assert!(console.screen().bracketed_paste() && !console.echoes());

    console.signal(Signal::SIGTERM).exits(0);
    assert!(is_restored(&console));
    assert!(!console.text().contains("Agents"));
}

#[test]
fn it_follows_the_terminals_size() {
    let vault = Vault::unsealed();
    let mut console = logged_in(&vault);
    console.resize(40, 10).sees("needs a terminal of at least");
    console.resize(200, 60).until("the hints are on the last line", |console| {
        console.screen().rows(0, 200).last().is_some_and(|line| line.contains("? help"))
    });
    console.press("?").sees("emergency seal");
}

#[test]
fn no_color_leaves_every_cell_plain() {
    let vault = Vault::unsealed();
    vault.populate().2.ask(&["a", "unset"]);
    let is_coloured = |no_color: &str| {
        let mut console = vault.bursar("").env("NO_COLOR", no_color).in_terminal();
        let screen = log_in(&mut console).press("2").sees("missing").sees("›").screen();
        let cells = (0..40).flat_map(|row| (0..120).map(move |column| (row, column)));
        cells
            .filter_map(|(row, column)| screen.cell(row, column))
            .any(|cell| (cell.fgcolor(), cell.bgcolor()) != (Color::Default, Color::Default))
    };
    assert!(is_coloured("") && !is_coloured("1"));
}
