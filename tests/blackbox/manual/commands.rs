//! Makes the reference of commands from their definitions.

use std::fmt::Write;

use clap::{Arg, ArgAction, Command};

use super::{assert_page_is, cell};
use crate::harness::Vault;

const INTRODUCTION: &str = "# Commands

This page is generated from the definitions that `--help` prints. `bursar` with no command opens the
[console](console.md). [The command line](command-line.md) covers what all commands share: logins, input, output
and exit codes.
";

fn subcommands(command: &Command) -> impl Iterator<Item = &Command> {
    command
        .get_subcommands()
        .filter(|command| command.get_name() != "help" && !command.is_hide_set())
}

fn row(argument: &Arg) -> String {
    let names = argument.get_value_names().filter(|_| argument.get_action().takes_values());
    let value = names.map(|names| names.join(" "));
    let short = argument.get_short().map(|short| format!("-{short},"));
    let long = argument.get_long().map(|long| format!("--{long}"));
    let name = [short, long, value].into_iter().flatten().collect::<Vec<_>>().join(" ");
    let mut help = argument.get_help().map(ToString::to_string).unwrap_or_default();
    let default =
        argument.get_default_values().first().filter(|value| !value.is_empty() && names.is_some());
    help.extend(default.map(|value| format!(" [default: {}]", value.display())));
    help.extend(
        argument.get_env().map(|variable| format!(" [variable: `{}`]", variable.display())),
    );
    format!("| `{}` | {} |\n", cell(&format!("`{name}`")).trim_matches('`'), cell(&help))
}

fn write_arguments<'a>(page: &mut String, arguments: impl Iterator<Item = &'a Arg>) {
    let is_built_in =
        |argument: &Arg| matches!(argument.get_action(), ArgAction::Help | ArgAction::Version);
    let is_shown = |argument: &&Arg| !argument.is_hide_set() && !is_built_in(argument);
    let rows: String = arguments.filter(is_shown).map(row).collect();
    if !rows.is_empty() {
        write!(page, "\n| Argument | Meaning |\n|---|---|\n{rows}").unwrap();
    }
}

fn write_command(page: &mut String, command: &Command, parent: &str) {
    let path = format!("{parent} {}", command.get_name());
    let level = "#".repeat(path.split(' ').count());
    let about = command.get_about().unwrap().to_string();
    write!(page, "\n{level} {path}\n\n{}.\n", cell(about.trim_end_matches('.'))).unwrap();
    for alias in command.get_all_aliases() {
        writeln!(page, "`{parent} {alias}` does the same.").unwrap();
    }
    if command.has_subcommands() {
        return subcommands(command).for_each(|below| write_command(page, below, &path));
    }
    write_arguments(page, command.get_arguments().filter(|argument| !argument.is_global_set()));
    let after = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    if let Some((note, examples)) = after.split_once("Examples:\n") {
        page.extend(
            Some(note.trim())
                .filter(|note| !note.is_empty())
                .map(|note| format!("\n{}\n", cell(note))),
        );
        let examples: Vec<_> = examples.lines().map(str::trim).collect();
        write!(page, "\n```sh\n{}\n```\n", examples.join("\n")).unwrap();
    }
}

#[test]
fn the_page_of_commands_is_made_from_their_definitions() {
    let (client, mut daemon) = (bursar_tui::command(), bursar_daemon::command());
    daemon.build();
    let link = |command: &Command| format!("[{0}](#bursar-{0})", command.get_name());
    let mut links: Vec<_> = subcommands(&client).map(link).collect();
    links.sort();
    let mut page = format!("{INTRODUCTION}\n{}\n\n## Options of bursar\n", links.join(",\n"));
    write_arguments(&mut page, client.get_arguments());
    subcommands(&client).for_each(|command| write_command(&mut page, command, "bursar"));
    page += "\n## Options of bursard\n";
    write_arguments(&mut page, daemon.get_arguments());
    subcommands(&daemon).for_each(|command| write_command(&mut page, command, "bursard"));
    assert_page_is("reference/commands.md", &page);
}

#[test]
fn the_help_starts_with_the_common_commands_and_a_missing_daemon_points_to_the_set_up() {
    let vault = Vault::stopped("");
    let help = vault.bursar("--help").ok().text();
    let place = |text: &str| help.find(text).unwrap_or_else(|| panic!("no {text} in\n{help}"));
    assert!(
        ["Start here:", "  demo ", "  setup ", "For operators:", "  decoy ", "--socket"]
            .map(place)
            .is_sorted()
    );
    assert!(!help.contains('\x1b') && !help.contains("  honey "), "{help}");
    for name in ["decoy", "honey"] {
        vault
            .bursar(name)
            .args("create --help")
            .ok()
            .prints("Examples:\n  bursar decoy create aws");
    }
    vault.bursar("status").fails(69, "`bursar demo`").says("`bursar setup`");
}
