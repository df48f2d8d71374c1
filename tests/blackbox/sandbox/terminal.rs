//! A sandboxed command at an interactive shell.

use super::SandboxSetup;
use crate::harness::{Terminal, key};

/// `box` stands for `bursar run --sandbox --`.
fn shell(setup: &SandboxSetup) -> Terminal {
    let mut terminal = setup
        .program("bash")
        .args("--norc -i")
        .env("PS1", "outside> ")
        .env("BURSAR", env!("CARGO_BIN_EXE_bursar"))
        .in_terminal();
    terminal.enter("alias box='$BURSAR run --sandbox --'; echo set$((1+1))").sees("set2");
    terminal
}

#[test]
#[ignore = "needs user namespaces, Landlock and bash"]
fn keys_resizing_and_job_control_work() {
    let setup = SandboxSetup::new();
    setup.write("loop", "trap 'stty size' WINCH; trap 'exit 7' INT; stty size; exec 3<&0; sed -u 's/^/got /' <&3 & while :; do sleep 0.05; done");
    let mut terminal = shell(&setup);
    terminal.enter("box bash loop").sees("40 120").enter("one").sees("got one");
    terminal.resize(100, 30).sees("30 100");
    terminal.press(key::CTRL_Z).sees("Stopped").enter("echo shell$((2+2))").sees("shell4");
    terminal.enter("fg").until("the command has the terminal", |terminal| {
        terminal.text().matches("bash loop").count() > 2
    });
    terminal
        .enter("two")
        .sees("got two")
        .press(key::CTRL_C)
        .until("the shell is back", |terminal| terminal.text().trim_end().ends_with("outside>"));
    terminal.enter("echo status $?").sees("status 7");
}

#[test]
#[ignore = "needs user namespaces, Landlock and bash"]
fn in_a_pipeline_or_the_background_it_takes_the_keyboard_only_when_it_reads() {
    let setup = SandboxSetup::new();
    let mut terminal = shell(&setup);
    terminal.enter("box sh -c 'echo first; sleep 600' | sh -c 'read a; echo ready$((1+2)); read b < /dev/tty; echo pager got $b'").sees("ready3");
    terminal
        .enter("typed")
        .sees("pager got typed")
        .press(key::CTRL_C)
        .until("the shell is back", |terminal| terminal.text().trim_end().ends_with("outside>"));
    terminal.enter("echo piped | box sh -c 'read a; echo asks$((1+3)); read b < /dev/tty; echo both $a $b'").sees("asks4");
    terminal
        .enter("answer")
        .sees("both piped answer")
        .until("the shell is back", |terminal| terminal.text().trim_end().ends_with("outside>"));
    terminal.enter("set -b; box sh -c 'read a; echo late $a' &").sees("Stopped");
    terminal.enter("fg").enter("line").sees("late line");
}

#[test]
#[ignore = "needs user namespaces, Landlock, bash and Python 3"]
fn it_can_neither_type_into_the_shell_nor_read_from_it_while_suspended() {
    let setup = SandboxSetup::new();
    setup.write("type.py", "import fcntl, termios\nfor byte in b'touch typed\\n': fcntl.ioctl(0, termios.TIOCSTI, bytes([byte]))");
    let mut terminal = shell(&setup);
    terminal
        .enter("box /usr/bin/python3 type.py")
        .sees("Operation not permitted")
        .until("the shell is back", |terminal| terminal.text().trim_end().ends_with("outside>"));

    setup.write(
        "listen",
        "(trap '' TSTP TTIN; echo listening; exec cat /dev/tty > heard) & sleep 600",
    );
    terminal.enter("box sh listen").sees("listening").enter("public");
    crate::harness::wait_until("the listener works", || {
        std::fs::read(setup.project.join("heard")).is_ok_and(|heard| !heard.is_empty())
    });
    terminal.press(key::CTRL_Z).sees("Stopped").enter("echo password$((5+5))").sees("password10");
    assert_eq!(setup.read("heard"), "public\n");
    assert!(!setup.project.join("typed").exists());
    terminal.enter("kill -9 %1");
}

#[test]
#[ignore = "needs user namespaces, Landlock, bash and Python 3"]
fn a_command_that_polls_gets_its_line_and_ctrl_c_stops_the_calling_script() {
    let setup = SandboxSetup::new();
    setup.write("poll.py", "import select\nprint('polling', flush=True)\nselect.select([0], [], [])\nprint('got', input())");
    setup.write("steps", "for step in 1 2; do $BURSAR run --sandbox -- sh -c \"echo step $step; exec sleep 600\"; done");
    let is_back = |terminal: &Terminal| terminal.text().trim_end().ends_with("outside>");
    let mut terminal = shell(&setup);
    terminal
        .enter("box /usr/bin/python3 poll.py | cat")
        .sees("polling")
        .enter("typed")
        .sees("got typed")
        .until("the shell is back", is_back);
    terminal
        .enter("box sh -c 'echo direct$((2+3)) > /dev/tty' < /dev/null > /dev/null 2>&1")
        .sees("direct5")
        .until("the shell is back", is_back);
    terminal
        .enter("bash steps")
        .sees("step 1")
        .press(key::CTRL_C)
        .until("the shell is back", is_back);
    assert!(!terminal.text().contains("step 2"));
}
