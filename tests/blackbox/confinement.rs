//! The daemon's processes: what the kernel lets each do, and whom each runs as.

use std::{fs, net::TcpListener, os::unix::fs::PermissionsExt, path::Path, process, thread};

use nix::{
    libc,
    sys::signal::{Signal, kill},
    unistd::{Pid, geteuid},
};
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};
use serde_json::{Value, json};

use crate::harness::{Vault, has_ended, refused_start, status, text, wait_for, wait_until};

/// How many seccomp filters a thread has beyond those that the tests themselves run under.
fn own_filters(thread: u32) -> u32 {
    let count = |id| status(id, "Seccomp_filters").unwrap().parse::<u32>().unwrap();
    count(thread) - count(process::id())
}

fn child_named(vault: &Vault, name: &str) -> Option<u32> {
    let is_named = |pid: &u32| {
        let words = fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap_or_default();
        words.split('\0').nth(1) == Some(name)
    };
    vault.children().into_iter().find(is_named)
}

fn confinement_check(vault: &Vault) -> Value {
    let report: Value =
        serde_json::from_slice(&vault.bursar("doctor --json").run().stdout).unwrap();
    let checks = report["checks"].as_array().unwrap();
    checks.iter().find(|check| check["name"] == "confinement").unwrap().clone()
}

/// A daemon whose kernel seems not to have this system call.
fn vault_without(system_call: libc::c_long) -> Vault {
    let start = move || {
        let refuse = SeccompAction::Errno(libc::ENOSYS as u32);
        let architecture = std::env::consts::ARCH.try_into().unwrap();
        let filter = SeccompFilter::new(
            [(system_call, Vec::new())].into(),
            SeccompAction::Allow,
            refuse,
            architecture,
        );
        seccompiler::apply_filter(&BpfProgram::try_from(filter.unwrap()).unwrap()).unwrap();
        Vault::with_config("[notify.commands]\nnothing = ['/bin/true']")
    };
    thread::spawn(start).join().unwrap().opened()
}

fn test_command(vault: &Vault, name: &str) -> Value {
    let mut owner = vault.owner();
    let target = json!({"kind": "command", "command": name});
    owner.ok("channel.add", json!({"name": name, "target": target, "events": ["honey_trip"]}));
    owner.ok("channel.test", json!({"name": name}))
}

/// A command that writes its uid, its environment and its own status to `file`.
fn describe_self(file: &Path) -> String {
    let script = r#"{ id -u; env; cat /proc/self/status; } > "$0.part" && mv "$0.part" "$0""#;
    json!(["/bin/sh", "-c", script, file]).to_string()
}

#[test]
fn the_key_holder_is_refused_ip_sockets_on_every_thread() {
    let vault = Vault::unsealed();
    let threads = fs::read_dir(format!("/proc/{}/task", vault.pid())).unwrap().flatten();
    let threads: Vec<u32> =
        threads.map(|entry| entry.file_name().to_str().unwrap().parse().unwrap()).collect();
    assert!(threads.len() > 2 && threads.iter().all(|id| own_filters(*id) == 1), "{threads:?}");
    assert_eq!(own_filters(vault.launcher()), 0);
    // To answer, the daemon asks the kernel for an IP socket. The next test shows the other answer.
    let check = confinement_check(&vault);
    assert_ne!(check["result"], "problem", "{check}");
}

#[test]
fn doctor_says_what_the_kernel_cannot_do_and_the_daemon_still_works() {
    for (system_call, result, words) in [
        (libc::SYS_seccomp, "problem", "could open an IP socket"),
        (libc::SYS_landlock_create_ruleset, "warning", "no Landlock"),
    ] {
        let vault = vault_without(system_call);
        let check = confinement_check(&vault);
        assert!(check["result"] == result && check.to_string().contains(words), "{check}");
        assert_eq!(test_command(&vault, "nothing")["delivered"], true);
    }
}

#[test]
#[ignore = "needs root and gdb, to make a system call inside the key holder"]
fn code_that_runs_inside_the_key_holder_gets_a_unix_socket_and_no_other() {
    let vault = Vault::unsealed();
    for (family, is_given) in [
        (libc::AF_UNIX, true),
        (libc::AF_INET, false),
        (libc::AF_INET6, false),
        (libc::AF_NETLINK, false),
    ] {
        let gdb = vault.program("gdb").args(&format!("-batch -nx -p {} -ex", vault.pid()));
        let printed =
            gdb.arg(format!("print (int) socket({family}, {}, 0)", libc::SOCK_DGRAM)).ok().text();
        let descriptor: i32 =
            printed.split_once("$1 = ").unwrap().1.lines().next().unwrap().parse().unwrap();
        assert_eq!(descriptor >= 0, is_given, "family {family}");
    }
}

#[test]
fn a_delivery_is_made_by_a_confined_sender_that_ends_with_it() {
    let (vault, server) = (Vault::unsealed(), TcpListener::bind("127.0.0.1:0").unwrap());
    let target =
        json!({"kind": "slack", "url": format!("http://{}/", server.local_addr().unwrap())});
    let mut owner = vault.owner();
    owner.ok("channel.add", json!({"name": "chat", "target": target, "events": ["honey_trip"]}));
    assert!(vault.children().is_empty());
    let testing = thread::spawn(move || owner.ok("channel.test", json!({"name": "chat"})));

    server.set_nonblocking(true).unwrap();
    let connection = wait_for("the sender connects", || server.accept().ok());
    let sender = child_named(&vault, "sender").unwrap();
    assert_eq!(own_filters(sender), 1);
    assert!(!status(sender, "Uid").unwrap().split('\t').any(|uid| uid == "0"));
    assert_eq!(status(sender, "CapPrm").unwrap(), "0000000000000000");
    drop(connection);
    assert_eq!(testing.join().unwrap()["delivered"], false);
    assert!(has_ended(sender));
}

#[test]
fn the_gateway_and_the_proxy_are_confined() {
    let table = |name| format!("[{name}]\nlisten = '127.0.0.1:0'\nuser = 'nobody'\n");
    let vault = Vault::with_config(&(table("gateway") + &table("proxy")));
    for name in ["gateway", "proxy"] {
        wait_until("it listens", || vault.output().contains(&format!("the {name} listens")));
        assert_eq!(own_filters(child_named(&vault, name).unwrap()), 1, "{name}");
    }
}

#[test]
fn a_command_keeps_the_daemons_user_and_gets_a_clean_environment() {
    let mut vault = Vault::stopped("");
    let files = ["anchor", "notify"].map(|name| vault.root.join(name));
    let [anchor, notify] = files.each_ref().map(|file| describe_self(file));
    let config = format!(
        "audit.anchor_command = {anchor}\nnotify.commands.tell = {{ command = {notify}, env = {{ TEAM = 'ops' }} }}"
    );
    fs::write(&vault.config, config).unwrap();
    let mut daemon = vault.command();
    daemon.env("CLOUD_TOKEN", "hunter2").env("LANG", "C");
    vault.start_with(daemon);
    let vault = vault.opened();
    assert_eq!(test_command(&vault, "tell")["delivered"], true);

    for file in &files {
        let seen = wait_for("the command has run", || fs::read_to_string(file).ok());
        let has = |line: &str| seen.lines().any(|own| own == line);
        assert!(
            has(&geteuid().to_string()) && has("LANG=C") && !seen.contains("hunter2"),
            "{seen}"
        );
        assert_eq!(has("TEAM=ops"), file.ends_with("notify"));
        // The runner's confinement is not the command's, so sendmail can still gain its group.
        for field in ["Seccomp_filters", "NoNewPrivs", "CapPrm"] {
            assert!(
                has(&format!("{field}:\t{}", status(process::id(), field).unwrap())),
                "{field} in {seen}"
            );
        }
    }
}

#[test]
#[ignore = "needs root, to run a command as another user"]
fn a_command_runs_as_the_user_that_its_config_names() {
    let folder = tempfile::tempdir().unwrap();
    fs::set_permissions(folder.path(), fs::Permissions::from_mode(0o777)).unwrap();
    let files = ["anchor", "notify"].map(|name| folder.path().join(name));
    let [anchor, notify] = files
        .each_ref()
        .map(|file| format!("{{ command = {}, user = '54410:54410' }}", describe_self(file)));
    let vault = Vault::with_config(&format!(
        "audit.anchor_command = {anchor}\nnotify.commands.tell = {notify}"
    ))
    .opened();
    assert_eq!(test_command(&vault, "tell")["delivered"], true);
    for file in &files {
        let seen = wait_for("the command has run", || fs::read_to_string(file).ok());
        for line in ["54410", "USER=54410", "CapPrm:\t0000000000000000"] {
            assert!(seen.lines().any(|own| own == line), "{line} in {seen}");
        }
    }
    let as_root = Vault::stopped("[sender]\nuser = 'root'");
    assert!(refused_start(as_root.command()).contains("key `sender.user`: `root` is root"));
}

#[test]
fn a_mistake_in_a_commands_table_names_its_cause() {
    for (command, cause) in [
        ("{ command = ['mail'] }", "must start with an absolute path"),
        ("{ command = ['/bin/true'], usr = 'x' }", "`usr`"),
        ("{ user = 'nobody' }", "`command`"),
        ("{ command = ['/bin/true'], user = 'no-such-user' }", "there is no user `no-such-user`"),
        ("'/bin/true'", "a list of a program and its arguments"),
    ] {
        for key in ["audit.anchor_command", "notify.commands.tell"] {
            let said = refused_start(Vault::stopped(&format!("{key} = {command}")).command());
            assert!(said.contains(cause) && said.contains("line 1"), "{cause} in {said}");
        }
    }
}

#[test]
fn the_vault_goes_on_and_warns_if_the_launcher_is_killed() {
    let vault = Vault::with_config("[notify.commands]\nnothing = ['/bin/true']").opened();
    assert_eq!(test_command(&vault, "nothing")["delivered"], true);
    kill(Pid::from_raw(vault.launcher().cast_signed()), Signal::SIGKILL).unwrap();
    let mut owner = vault.owner();
    wait_until("the status warns", || {
        owner.ok("sys.status", json!({}))["warnings"].to_string().contains("the launcher has ended")
    });
    let tested = owner.ok("channel.test", json!({"name": "nothing"}));
    assert!(text(&tested["error"]).contains("until the daemon is restarted"), "{tested}");
    owner.put("still", "working");
}

#[test]
fn the_launcher_outlasts_a_hang_up_and_ends_with_the_daemon() {
    let mut vault = Vault::with_config("[notify.commands]\nnothing = ['/bin/true']").opened();
    let launcher = vault.launcher();
    assert_eq!(test_command(&vault, "nothing")["delivered"], true);
    kill(Pid::from_raw(launcher.cast_signed()), Signal::SIGHUP).unwrap();
    assert_eq!(vault.owner().ok("channel.test", json!({"name": "nothing"}))["delivered"], true);
    vault.kill();
    wait_until("the launcher ends", || has_ended(launcher));
}
