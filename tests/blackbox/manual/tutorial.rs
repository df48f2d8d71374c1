//! Types the tutorial's commands into a shell, and does at the console what the tutorial says.

use std::{collections::VecDeque, path::Path};

use crate::{
    broker::PROXY,
    cli::setup::{API_KEY, answer_every_question},
    harness::{PASSWORD, Terminal, Vault, key},
};

const TUTORIAL: &str = include_str!("../../../docs/tutorial.md");
/// These change the machine. The test's daemon is its own, and `cli::setup` covers the system's.
const LEFT_OUT: [&str; 2] = ["cargo install ", "newgrp "];

struct Shell {
    terminal: Terminal,
    commands: VecDeque<&'static str>,
    started: usize,
}

impl Shell {
    /// Starts the tutorial's next command, which must hold `part`.
    #[track_caller]
    fn start(&mut self, part: &str) -> &mut Terminal {
        let command = self.commands.pop_front().expect("another command in the tutorial");
        assert!(command.contains(part), "the next command is `{command}`");
        self.started += 1;
        self.terminal.enter(&format!(
            "printf '\\033[H\\033[2J'; {command}; echo \"command {} exits $?\"",
            self.started
        ))
    }

    #[track_caller]
    fn exits(&mut self, code: u32) -> &mut Terminal {
        self.terminal.sees(&format!("command {} exits {code}\n", self.started))
    }

    #[track_caller]
    fn run(&mut self, part: &str) -> &mut Terminal {
        self.start(part);
        self.exits(0)
    }
}

#[test]
#[ignore = "needs user namespaces and Landlock"]
fn a_reader_sets_up_answers_a_request_handles_an_alarm_and_finds_who_read_a_secret() {
    let blocks = TUTORIAL.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let commands = blocks
        .flat_map(str::lines)
        .filter(|line| !LEFT_OUT.iter().any(|start| line.starts_with(start)));
    let vault = Vault::with_config(PROXY);
    let programs = Path::new(env!("CARGO_BIN_EXE_bursar")).parent().unwrap();
    let shell = vault.program("sh").env("PATH", format!("{}:/usr/bin:/bin", programs.display()));
    let mut shell =
        Shell { terminal: shell.in_terminal(), commands: commands.collect(), started: 0 };

    let mut authenticator = answer_every_question(shell.start("bursar setup"), &vault);
    shell.exits(0);

    shell.run("mkdir");
    shell.start("--route anthropic").sees("waiting");
    assert_eq!(shell.commands.pop_front(), Some("bursar"));
    let mut console = vault.bursar("").in_terminal();
    console.sees("Log in").enter("admin").enter(PASSWORD).sees("Waiting requests: 1");
    console.press("2").sees("the agent will not see the values").press("a").sees("[this run]");
    console.press(key::ENTER).sees("Your second factor").enter(&authenticator.next_code(&vault));
    assert!(!shell.exits(0).sees("bsr_").raw().contains(API_KEY));

    shell.start("bursar login").answer_hidden("password", PASSWORD);
    shell.exits(0);
    shell.run("secret generate");
    shell.start("-e SESSION_KEY").sees("waiting");
    console.sees_selected(&["shop/session"]).sees("the agent will see the values");
    console.press("a").sees("ticked").press(key::ENTER);
    shell.exits(0).sees("43 characters");

    shell.run("decoy create");
    shell.start("bursar get");
    shell.exits(77);
    console.sees("ALARM").press("3").sees_line(&["ROTATE", "shop/session-key"]);
    console.press("e").sees("Rotate a secret").press(key::ENTER).press(key::RIGHT);
    console
        .press(key::ENTER)
        .sees("stored a new version")
        .sees_line(&["rotated", "shop/session-key"]);
    console.press("a").sees("Acknowledge").enter("").no_longer_sees("ALARM");
    console.press("r").sees("Release coder?").press("y").sees("released coder");

    console.press("5").sees("3 in all").press("G").sees_selected(&["shop/session-key"]);
    console
        .press("t")
        .sees_line(&["coder", "secret.fetch", "ok"])
        .press(key::ESC)
        .sees_selected(&["shop/session-key"]);
    shell.run("audit list").sees_line(&["coder", "secret.fetch", "ok"]);
    shell.run("audit verify");
    shell.run("logout");
    assert_eq!(shell.commands, [""; 0]);
}
