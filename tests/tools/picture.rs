//! Draws `docs/console.svg` from the real console, running `bursar demo` in a pseudo-terminal.
//!
//! Run it with `cargo test --test picture`.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

#[allow(dead_code, unused_imports)]
#[path = "../blackbox/harness/mod.rs"]
mod harness;

use std::{fmt::Write, fs, os::unix::fs::symlink};

use harness::{Terminal, Vault, key};
use vt100::{Cell, Color, Screen};

const COLUMNS: u16 = 110;
const ROWS: u16 = 28;
/// A cell's size in pixels.
const CELL: (f32, f32) = (8.4, 17.0);
const BACKGROUND: &str = "#16181d";
const FILL_IN: &str = "\x04";

fn main() {
    // Run a copy from a short path, since the console shows the program and folder of each caller.
    let (vault, folder) = (
        Vault::stopped(""),
        tempfile::Builder::new().prefix("demo").rand_bytes(2).tempdir().unwrap(),
    );
    fs::copy(env!("CARGO_BIN_EXE_bursar"), folder.path().join("bursar")).unwrap();
    symlink(folder.path(), vault.root.join("bin")).unwrap();
    // The demo is orphaned at once, so that its chain of parents does not show who drew the
    // picture.
    let script = "exec 3<&0; cd bin; (sh -c './bursar demo; true' <&3 &); exec sleep 600";
    let shell = vault.program("sh").arg("-c").arg(script).env("TZ", "UTC");

    let mut terminal = Terminal::start(&shell, COLUMNS, ROWS);
    for next in ["The vault is sealed", "1 of 2", "Log in"] {
        terminal.sees(next).press(FILL_IN).press(key::ENTER);
    }
    terminal.sees("Waiting requests: 2").sees("ALARM").press("2").sees("What the kernel saw");
    if !terminal.text().contains("dev/sentry/dsn") {
        terminal.press("j").sees("missing");
    }
    terminal.sees("supply value");
    fs::write(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/console.svg"), svg(&terminal.screen()))
        .unwrap();
    terminal.press("q").sees("its folder is removed");
}

fn colour(cell: &Cell) -> &'static str {
    match cell.fgcolor() {
        Color::Idx(1) => "#f47067",
        Color::Idx(2) => "#6bc46d",
        Color::Idx(5) => "#dcbdfb",
        Color::Idx(6) => "#56d4dd",
        _ if cell.dim() => "#7d8590",
        _ => "#d8dee9",
    }
}

fn svg(screen: &Screen) -> String {
    let (width, height) = (f32::from(COLUMNS + 2) * CELL.0, f32::from(ROWS + 1) * CELL.1);
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {width:.0} {height:.0}\" font-size=\"14\" \
         font-family=\"DejaVu Sans Mono, Menlo, Consolas, monospace\" xml:space=\"preserve\">\n\
         <rect width=\"100%\" height=\"100%\" rx=\"6\" fill=\"{BACKGROUND}\"/>\n"
    );
    for row in 0..ROWS {
        let cells: Vec<_> =
            (0..COLUMNS).map(|column| (column, screen.cell(row, column).unwrap())).collect();
        let look = |cell: &Cell| (colour(cell), cell.bold(), cell.inverse());
        for run in cells.chunk_by(|(_, one), (_, next)| look(one) == look(next)) {
            let (colour, bold, inverse) = look(run[0].1);
            let (x, y, length) = (
                f32::from(run[0].0 + 1) * CELL.0,
                (f32::from(row) + 0.5) * CELL.1,
                run.len() as f32 * CELL.0,
            );
            let text: String = run
                .iter()
                .map(|(_, cell)| if cell.has_contents() { cell.contents() } else { " " })
                .collect();
            if inverse {
                writeln!(svg, "<rect x=\"{x:.1}\" y=\"{y}\" width=\"{length:.1}\" height=\"{}\" fill=\"{colour}\"/>", CELL.1).unwrap();
            }
            if !text.trim().is_empty() {
                let (fill, weight) = (
                    if inverse { BACKGROUND } else { colour },
                    if bold { " font-weight=\"bold\"" } else { "" },
                );
                let text = text.replace('&', "&amp;").replace('<', "&lt;").replace(' ', "\u{a0}");
                writeln!(svg, "<text x=\"{x:.1}\" y=\"{}\" textLength=\"{length:.1}\" fill=\"{fill}\"{weight}>{text}</text>", y + 13.0).unwrap();
            }
        }
    }
    svg + "</svg>\n"
}
