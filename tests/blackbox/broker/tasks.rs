//! Tasks: commands that are fixed in the daemon's config, and that it runs for an agent.

use data_encoding::BASE64;
use nix::unistd::User;
use serde_json::json;

use super::{BrokerSetup, assert_no_key, has_ended, task};
use crate::harness::{Vault, refused_start, text, wait_until};

/// This script keeps running. It prints the pid of a process that has left its session and ignores
/// SIGTERM.
const LINGERING_SCRIPT: &str = "setsid sh -c 'trap \"\" TERM; echo $$; exec sleep 600' & sleep 600";

/// Starts the task `t` as `ci`, and returns the pid that it prints.
fn start(setup: &mut BrokerSetup) -> u32 {
    setup.agent.send("task.run", json!({"project": "app", "name": "t"}));
    let printed = BASE64.decode(text(&setup.agent.event("output")["data_base64"]).as_bytes());
    let pid = String::from_utf8(printed.unwrap()).unwrap().lines().next().unwrap().parse().unwrap();
    assert!(!has_ended(pid));
    pid
}

fn start_lingering_task() -> (BrokerSetup, u32) {
    let mut setup = BrokerSetup::with_config(&task("t", LINGERING_SCRIPT));
    setup.grant("task:t");
    let pid = start(&mut setup);
    (setup, pid)
}

#[test]
fn the_caller_gets_masked_output_and_the_exit_code_and_chooses_nothing() {
    let script = "echo $TOKEN $STAGE ${MINE-unset} $(pwd) $(cat); printf %s $TOKEN | base64 >/dev/stderr; \
                  printf sk-; exit 3";
    let config =
        task("deploy", script) + "env.STAGE = 'prod'\nfolder = '/usr'\ndescription = 'Ship it'";
    let mut setup = BrokerSetup::with_config(&config);
    let run = setup.vault.bursar("task deploy -p app").env("MINE", "1").stdin("input");
    let mut waiting = run.clone().args("--wait --reason release").spawn();
    waiting.says("is waiting for an operator");
    let id = setup.approve_all().remove(0);
    let outcome = waiting.finish().exits(3).says("\n***\n");
    assert_eq!(outcome.text(), "*** prod unset /usr\nsk-");
    assert_no_key(&outcome.stderr);
    let row = json!({"actor": "cli", "paths": ["key"], "reason": "release", "detail": {"via": "task:deploy"}});
    setup.owner.lists("audit.query", json!({"action": "task.run"}), json!([row]));
    let allows = text(&setup.owner.ok("grant.get", json!({"id": id}))["allows"]);
    assert!(
        allows.starts_with("run /bin/sh -c \"echo $TOKEN") && allows.ends_with("in /usr"),
        "{allows}"
    );

    run.clone().arg("--json").run().exits(3).prints(r#""stderr": "***\n""#);
    run.clone().arg("extra").fails(2, "unexpected argument");
    for extra in ["command", "arguments", "env", "folder"] {
        setup.agent.fails(
            "task.run",
            json!({"project": "app", "name": "deploy", extra: []}),
            "invalid_params",
        );
    }
    setup.vault.bursar("task").ok().prints("Ship it");
    setup.owner.put("key", "nul\0byte");
    run.clone().fails(1, "has a NUL byte");
    setup.revoke_all();
    run.fails(75, "is waiting");
}

#[test]
fn a_task_ends_at_its_time_limit_without_showing_half_a_secret() {
    let script = format!("printf %.30s $TOKEN >&2; {LINGERING_SCRIPT}");
    let mut setup = BrokerSetup::with_config(&(task("t", &script) + "timeout = '5s'"));
    setup.vault.bursar("task t -p app").fails(75, "is waiting");
    setup.approve_all();
    let outcome = setup.vault.bursar("task t -p app").run().exits(124);
    assert_eq!(outcome.stderr, "t was stopped at its time limit\n");
    assert!(has_ended(outcome.text().trim().parse().unwrap()));
}

#[test]
fn a_task_ends_when_its_caller_goes() {
    let (mut setup, pid) = start_lingering_task();
    setup.agent = setup.vault.connect();
    wait_until("the task ends", || has_ended(pid));
    wait_until("its runner is reaped", || setup.children().is_empty());
}

#[test]
fn a_task_ends_when_the_daemon_is_killed() {
    let (mut setup, pid) = start_lingering_task();
    setup.vault.kill();
    wait_until("the task ends", || has_ended(pid));
}

#[test]
fn a_task_ends_at_a_revocation_and_at_a_seal() {
    for (method, params, code) in [
        ("project.revoke", json!({"project": "app"}), "access_denied"),
        ("sys.seal", json!({}), "sealed"),
    ] {
        let (mut setup, pid) = start_lingering_task();
        setup.owner.ok(method, params);
        assert_eq!(setup.agent.reply()["error"]["data"]["code"], code);
        wait_until("the task ends", || has_ended(pid));
    }
}

#[test]
fn a_grant_for_one_use_can_be_revoked_while_its_run_lasts() {
    let mut setup = BrokerSetup::with_config(&task("t", "echo $$; exec sleep 600"));
    for method in ["grant.revoke", "project.revoke", "secret.update"] {
        let id = setup.ask("task:t");
        setup.owner.ok("grant.approve", json!({"id": id, "once": true}));
        let pid = start(&mut setup);
        let params = match method {
            "grant.revoke" => json!({"id": id}),
            "project.revoke" => json!({"project": "app"}),
            _ => json!({"path": "key", "honey": true}),
        };
        setup.owner.ok(method, params);
        assert_eq!(setup.agent.reply()["error"]["data"]["code"], "access_denied");
        wait_until("the task ends", || has_ended(pid));
    }
}

#[test]
fn a_run_on_a_grant_for_one_use_ends_when_its_agent_is_suspended() {
    let mut setup = BrokerSetup::with_config(&task("t", "echo $$; exec sleep 600"));
    let id = setup.ask("task:t");
    setup.owner.ok("grant.approve", json!({"id": id, "once": true}));
    let pid = start(&mut setup);
    setup.owner.ok("agent.suspend", json!({"name": "ci"}));
    wait_until("the task ends", || has_ended(pid));
}

#[test]
fn a_task_ends_when_a_revocation_or_a_policy_takes_one_of_its_secrets() {
    let mut setup =
        BrokerSetup::with_config(&(task("t", "echo $$; exec sleep 600") + "secrets.A = 'a'"));
    for code in ["access_denied", "forbidden"] {
        let id = setup.grant("task:t");
        let pid = start(&mut setup);
        match code {
            "forbidden" => {
                setup.owner.ok("policy.put", json!({"name": "p", "agent": "*", "deny": ["a"]}))
            }
            _ => setup.owner.ok("grant.revoke", json!({"id": id, "paths": ["a"]})),
        };
        assert_eq!(setup.agent.reply()["error"]["data"]["code"], code);
        wait_until("the task ends", || has_ended(pid));
    }
}

#[test]
fn a_caller_who_stops_reading_does_not_hold_off_a_revocation() {
    let mut setup = BrokerSetup::with_config(&task("t", "echo $$; exec yes"));
    setup.grant("task:t");
    let pid = start(&mut setup);
    let name = || std::fs::read_to_string(format!("/proc/{pid}/comm")).unwrap();
    wait_until("the flood begins", || name() == "yes\n");
    setup.revoke_all();
    wait_until("the task ends", || has_ended(pid));
    // If the limit on an unread reply had ended the task, the connection would be closed.
    assert_eq!(setup.agent.reply()["error"]["data"]["code"], "access_denied");
}

#[test]
fn a_process_that_has_left_the_tasks_group_gets_sigterm_too() {
    let inner = "trap \"echo asked to end; exit\" TERM; sleep 600 & kill -USR1 $PPID; wait";
    let script = format!("trap exit USR1; setsid sh -c '{inner}' & wait");
    let mut setup = BrokerSetup::with_config(&task("t", &script));
    setup.vault.bursar("task t -p app").fails(75, "is waiting");
    setup.approve_all();
    setup.vault.bursar("task t -p app").run().prints("asked to end");
}

#[test]
fn a_grant_for_one_use_lets_its_run_finish_and_runs_are_limited() {
    let mut setup = BrokerSetup::with_config(
        &(task("once", "sleep 1.5") + &task("t", "echo $$; exec sleep 600")),
    );
    let id = setup.ask("task:once");
    setup.owner.ok("grant.approve", json!({"id": id, "once": true}));
    let run = json!({"project": "app", "name": "once"});
    assert_eq!(
        setup.agent.ok("task.run", run.clone()),
        json!({"exit_code": 0, "timed_out": false})
    );
    setup.agent.fails("task.run", run, "pending_approval");

    let run = setup.vault.bursar("task t -p app");
    run.clone().fails(75, "is waiting");
    setup.approve_all();
    let _running: Vec<_> = (0..8).map(|_| run.clone().spawn()).collect();
    wait_until("eight are running", || setup.audit_rows("task.run", "ok").len() == 9);
    run.fails(75, "limit of 8 runs");
}

#[test]
fn a_mistake_in_a_task_is_refused_at_start_or_named_when_it_runs() {
    let good = task("t", "true");
    for (config, problem) in [
        (
            good.replace("/bin/sh", "sh"),
            "key `tasks.t`: `command` must start with an absolute path",
        ),
        (good.replace("secrets.TOKEN = 'key'", "secrets = {}"), "`secrets` is empty"),
        (good.replace("user = '", "user = 'root' #"), "is root"),
        (good.replace("user = ", "#"), "missing field `user`"),
        (good.clone() + "env.TOKEN = 'x'", "in both"),
        (good.clone() + "folder = 'here'", "absolute path"),
    ] {
        let vault = Vault::stopped(&config);
        let said = refused_start(vault.command());
        assert!(said.contains(problem), "{said}");
    }
    let mut setup = BrokerSetup::with_config(&good.replace("/bin/sh", "/no/such/program"));
    setup.grant("task:t");
    let refusal = setup.agent.fails("task.run", json!({"project": "app", "name": "t"}), "failed");
    assert!(
        refusal.message.contains("cannot start the task's command: No such file"),
        "{}",
        refusal.message
    );
}

#[test]
#[ignore = "needs root, to run a task and its caller as other users"]
fn a_task_has_its_own_user_who_may_not_be_its_caller() {
    let mut setup = BrokerSetup::with_config(&task(
        "t",
        "id -u; id -G; grep -E 'CapPrm|NoNewPrivs' /proc/self/status; ls /proc/$$/fd",
    ));
    let nobody = User::from_name("nobody").unwrap().unwrap();
    setup.vault.bursar("task t -p app").fails(75, "is waiting");
    setup.approve_all();
    let expected = format!(
        "{}\n{}\nCapPrm:\t0000000000000000\nNoNewPrivs:\t1\n0\n1\n2\n",
        nobody.uid, nobody.gid
    );
    assert_eq!(setup.vault.bursar("task t -p app").ok().text(), expected);

    // Use a copy, since that user may not be able to read the build folder.
    let vault = &setup.vault;
    vault.program("cp").arg(env!("CARGO_BIN_EXE_bursar")).arg("bursar").ok();
    vault.program("chown").args(&format!("-R {} home bursar bursar.sock", nobody.uid)).ok();
    vault.program("chmod").args("711 .").ok();
    let run = vault.program(vault.root.join("bursar")).args("task t -p app");
    run.uid(nobody.uid.as_raw()).fails(77, "runs as your own user");
}

#[test]
fn a_task_has_the_usual_umask_and_can_write_while_it_cleans_up() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::set_permissions(&folder, std::os::unix::fs::PermissionsExt::from_mode(0o777)).unwrap();
    let script = format!(
        "trap 'head -c 1000000 /dev/zero && umask > {}/done' TERM; echo $$; sleep 600 & wait",
        folder.path().display()
    );
    let mut setup = BrokerSetup::with_config(&task("t", &script));
    setup.grant("task:t");
    let pid = start(&mut setup);
    setup.agent = setup.vault.connect();
    wait_until("the task has ended", || has_ended(pid));
    assert_eq!(std::fs::read_to_string(folder.path().join("done")).unwrap(), "0022\n");
}

#[test]
#[ignore = "needs root, and unshare"]
fn a_task_has_its_users_groups_and_shows_what_is_not_sensitive() {
    let mut vault = Vault::stopped(&task("t", "id -G; echo $TOKEN"));
    let groups = vault.root.join("group");
    std::fs::write(&groups, "deploy:x:54399:nobody\nroot:x:0:nobody\n").unwrap();
    let (daemon, mut command) = (vault.command(), std::process::Command::new("unshare"));
    command
        .args(["-m", "sh", "-c", r#"mount --bind "$0" /etc/group && exec "$@""#])
        .arg(groups)
        .arg(daemon.get_program())
        .args(daemon.get_args());
    vault.start_with(command);
    let vault = vault.opened();
    let mut owner = vault.owner();
    owner.put("key", "on");
    owner.ok("secret.set_sensitive", json!({"path": "key", "sensitive": false}));
    vault.enrol(&mut owner, "ci");
    owner.ok("grant.create", json!({"agent": "ci", "project": "app", "via": "task:t"}));
    assert_eq!(vault.bursar("task t -p app").ok().text(), "65534 54399\non\n");
}
