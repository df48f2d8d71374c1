//! The command's status, streams and signals, and what becomes of its processes.

use std::{
    fs,
    io::{Read, Write},
    net::{TcpListener, TcpStream},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use serde_json::json;

use super::SandboxSetup;
use crate::harness::{Job, wait_for, wait_until};

fn signal(job: &Job, signal: Signal) {
    kill(Pid::from_raw(job.pid().cast_signed()), signal).unwrap();
}

/// Whether any process on the machine has `mark` as one of its arguments.
fn is_running(mark: &str) -> bool {
    let lines = fs::read_dir("/proc")
        .unwrap()
        .flatten()
        .flat_map(|entry| fs::read(entry.path().join("cmdline")));
    lines.into_iter().any(|line| line.split(|byte| *byte == 0).any(|word| word == mark.as_bytes()))
}

#[test]
#[ignore = "needs user namespaces and Landlock"]
fn it_ends_and_streams_as_the_plain_command_does() {
    for setup in SandboxSetup::for_each_user() {
        let bytes: Vec<u8> = (0..=255).cycle().take(300_000).collect();
        let outcome = setup.script("", "cat; echo said >&2; exit 42").stdin(&bytes).run().exits(42);
        assert!(outcome.stdout == bytes && outcome.stderr == "said\n", "{}", outcome.stderr);
        assert_eq!(setup.script("", "kill -USR1 $$").run().code, None);
        setup.bursar("run --sandbox -- /no/such/program").fails(127, "--read");
        setup.write("text", "");
        setup.bursar("run --sandbox -- ./text").fails(126, "Permission denied");
        let id = setup.uid.unwrap_or(nix::unistd::geteuid().as_raw());
        setup.script("", "id -u; pwd").ok().prints(&format!("{id}\n{}\n", setup.project.display()));
    }
    let setup = SandboxSetup::new();
    setup.script("", "echo by name > /dev/stderr").ok().says("by name");
    let pipeline = setup
        .program("sh")
        .arg("-c")
        .arg("\"$0\" run --sandbox -- yes | head -1")
        .arg(env!("CARGO_BIN_EXE_bursar"));
    assert_eq!(pipeline.ok().text(), "y\n");
    let job = setup.start("", "trap 'echo cleaned up; exit 3' TERM; pause");
    signal(&job, Signal::SIGTERM);
    job.finish().exits(3).prints("cleaned up");
}

#[test]
#[ignore = "needs user namespaces and Landlock"]
fn it_sees_no_other_process_and_none_of_its_own_survives() {
    let setup = SandboxSetup::new();
    let daemon = setup.vault.pid();
    setup.refuses_each(
        "",
        &[
            &format!("kill -0 {daemon}"),
            &format!("ls /proc/{daemon}"),
            "cat /proc/1/mem",
            "cat /proc/1/environ",
        ],
    );

    for (index, is_killed) in [false, true].into_iter().enumerate() {
        let mark = format!("9{index}{}", std::process::id());
        let job = setup.start("", &format!("trap '' TERM HUP; setsid sleep {mark} & pause"));
        wait_until("the orphan runs", || is_running(&mark));
        if is_killed {
            signal(&job, Signal::SIGKILL);
            wait_until("the orphan is gone", || !is_running(&mark));
        } else {
            setup.go_on();
            job.finish().exits(0);
            assert!(!is_running(&mark));
        }
    }
}

#[test]
#[ignore = "needs user namespaces and Landlock"]
fn an_operator_ends_a_run_whatever_it_ignores() {
    let mut setup = SandboxSetup::new();
    let job = setup.start("", "trap '' TERM; echo paused 1 >&2; kill -STOP $$");
    let run = setup.live_run();
    setup.vault.log_in();
    setup.vault.bursar("runs list").ok().prints("coder").prints("sh -c");
    setup.vault.bursar("runs end").arg(run["id"].as_str().unwrap()).args("--reason enough").ok();
    job.finish().exits(77).says("owner ended this run: enough");
    setup.owner.lists("run.list", json!({}), json!([]));

    let job = setup.start("", "pause");
    setup.owner.ok("agent.suspend", json!({"name": "coder"}));
    job.finish().exits(77).says("the command was stopped");
}

#[test]
#[ignore = "needs user namespaces, Landlock and Python 3"]
fn localhost_is_its_own_but_for_a_published_port() {
    let (setup, on_host) = (SandboxSetup::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let taken = on_host.local_addr().unwrap().port();
    setup.refuses_each("", &[&format!("/usr/bin/python3 -c 'import socket; socket.create_connection((\"localhost\", {taken}))'")]);
    setup.script(&format!("--publish {taken}"), "true").fails(1, "--publish HOST_PORT:PORT");
    drop(on_host);

    setup.write("index.html", "a page");
    let _job = setup.start(
        &format!("--publish {taken}:8000"),
        "/usr/bin/python3 -m http.server --bind 127.0.0.1 & pause",
    );
    let page = wait_for("the server answers", || {
        let (mut stream, mut page) =
            (TcpStream::connect(("127.0.0.1", taken)).unwrap(), String::new());
        stream
            .write_all(b"GET / HTTP/1.0\r\n\r\n")
            .and_then(|()| stream.read_to_string(&mut page))
            .ok()
            .filter(|count| *count > 0)
            .map(|_| page)
    });
    assert!(page.ends_with("a page"), "{page}");
}

#[test]
#[ignore = "needs user namespaces and Landlock"]
fn secrets_masking_and_restarts_work_inside() {
    let mut setup = SandboxSetup::new();
    setup.owner.put("db", "first-password");
    let options = "--mask --watch -e PASSWORD=db --file FILE=db";
    setup.grant(options);
    let mut job = setup.start(options, "echo $PASSWORD; cat $FILE >> seen; case $PASSWORD in first*) pause;; *) echo restarted >&2; sleep 600;; esac");
    setup.owner.put("db", "second-password");
    job.says("restarted");
    setup.owner.ok("project.revoke", json!({"project": "shop"}));
    assert_eq!(job.finish().exits(77).text(), "***\n***\n");
    assert_eq!(setup.read("seen"), "first-passwordsecond-password");
}
