//! Adds to the command line's definition what only its help needs: groups of commands, and examples.

use std::fmt::Write;

use clap::{Command, builder::StyledStr};

/// Every command is in one group. The first group has those that most people need.
#[rustfmt::skip]
const GROUPS: &[(&str, &[&str])] = &[
    ("Start here", &["demo", "setup", "run", "secret", "grant", "status"]),
    ("For agents, scripts and projects", &["get", "import", "project", "render", "credential", "task", "mcp"]),
    ("For operators", &["login", "logout", "whoami", "factor", "password", "runs", "alarm", "audit", "route", "ssh", "decoy"]),
    ("For admins", &["agent", "device", "policy", "binary", "operator", "token", "service", "jwt", "channel", "namespace", "config"]),
    ("For on-call staff and share holders", &["unseal", "seal", "doctor", "share", "rekey", "recover", "accept-rows"]),
    ("For the machine's owner", &["init", "reload", "backup", "key", "passphrase", "metrics", "completions", "man"]),
];

/// One example on each line. Its first `bursar` command says whose example it is.
const EXAMPLES: &str = include_str!("examples.txt");
/// The most examples that a command borrows from its subcommands.
const BORROWED_EXAMPLES: usize = 3;

/// `command` must have been built.
pub fn complete(mut command: Command) -> Command {
    add_examples(&mut command, "bursar");
    let template = format!(
        "{{about-with-newline}}\n{{usage-heading}} {{usage}}\n{}{{options}}{{after-help}}",
        groups(&command).ansi()
    );
    command.help_template(template)
}

fn groups(root: &Command) -> StyledStr {
    let (heading, literal) = (root.get_styles().get_header(), root.get_styles().get_literal());
    let mut text = StyledStr::new();
    for (title, names) in GROUPS {
        let _ = write!(text, "\n{heading}{title}:{heading:#}\n");
        for command in names.iter().filter_map(|name| root.find_subcommand(name)) {
            let about = command.get_about().map(ToString::to_string).unwrap_or_default();
            let _ = writeln!(text, "  {literal}{:<12}{literal:#} {about}", command.get_name());
        }
    }
    let _ = write!(
        text,
        "\n`bursar COMMAND --help` has a command's options and examples.\n\n{heading}Options:{heading:#}\n"
    );
    text
}

/// Returns the example's first `bursar` command, without what a shell would take from its end.
fn own_command(example: &str) -> &str {
    let command = example.find("bursar ").map_or("", |start| &example[start..]);
    [" | ", " > ", " < ", "  # "]
        .iter()
        .fold(command, |command, end| command.split(end).next().unwrap_or(command))
}

fn examples_of(path: &str) -> impl Iterator<Item = &'static str> {
    EXAMPLES.lines().filter(move |example| {
        own_command(example)
            .strip_prefix(path)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with(' '))
    })
}

fn add_examples(parent: &mut Command, parent_path: &str) {
    for command in parent.get_subcommands_mut().filter(|command| command.get_name() != "help") {
        let path = format!("{parent_path} {}", command.get_name());
        add_examples(command, &path);
        let (heading, mut text) = (command.get_styles().get_header(), StyledStr::new());
        let _ = write!(text, "{heading}Examples:{heading:#}");
        let most = if command.has_subcommands() { BORROWED_EXAMPLES } else { usize::MAX };
        examples_of(&path).take(most).for_each(|example| _ = write!(text, "\n  {example}"));
        let earlier = command.get_after_help().map(|earlier| format!("{earlier}\n\n"));
        *command = std::mem::take(command)
            .after_help(earlier.unwrap_or_default() + &text.ansi().to_string());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn all_commands(parent: &Command, path: &str) -> Vec<(String, Command)> {
        let own = parent.get_subcommands().filter(|command| command.get_name() != "help");
        own.flat_map(|command| {
            let path = format!("{path} {}", command.get_name());
            let below = all_commands(command, &path);
            [(path, command.clone())].into_iter().chain(below)
        })
        .collect()
    }

    #[test]
    fn every_command_is_in_one_group() {
        let root = crate::command();
        let mut defined: Vec<_> =
            root.get_subcommands().map(Command::get_name).filter(|name| *name != "help").collect();
        let mut grouped: Vec<_> =
            GROUPS.iter().flat_map(|(_, names)| names.iter().copied()).collect();
        defined.sort_unstable();
        grouped.sort_unstable();
        assert_eq!(grouped, defined);
    }

    #[test]
    fn every_command_has_an_example_and_every_argument_has_help() {
        let mut missing = Vec::new();
        for (path, command) in all_commands(&crate::command(), "bursar") {
            missing
                .extend(examples_of(&path).next().is_none().then(|| format!("{path}: an example")));
            // A help text that starts with a bracket only gives the default.
            let has_help = |argument: &&clap::Arg| {
                argument.get_help().is_some_and(|help| !help.to_string().starts_with('['))
            };
            let bare = command.get_arguments().filter(|argument| !has_help(argument));
            missing.extend(bare.map(|argument| format!("{path}: {}", argument.get_id())));
        }
        assert_eq!(missing, [""; 0]);
    }

    #[test]
    fn every_example_parses() {
        for example in EXAMPLES.lines() {
            let quoted_or_not = own_command(example).split('\'').enumerate();
            let words = quoted_or_not.flat_map(|(index, part)| match index % 2 {
                0 => part.split_whitespace().collect(),
                _ => vec![part],
            });
            let parsed = crate::command().try_get_matches_from(words);
            assert!(
                parsed.as_ref().is_ok_and(|matches| matches.subcommand().is_some()),
                "{example}: {:?}",
                parsed.err().map(|error| error.to_string())
            );
        }
    }
}
