//! Today's binaries against those of an earlier release, which `BURSAR_OLD_BINARIES` names the
//! folder of. `tests/drills/run old-release` builds them and runs this.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

#[allow(dead_code, unused_imports)]
#[path = "../blackbox/harness/mod.rs"]
mod harness;

use std::{env, fs, path::PathBuf};

use harness::{Cli, OWNER, PASSWORD, Vault, assert_has, bursard, refused_start, text, wait_for};
use serde_json::json;

const PROXY: &str = "[proxy]\nlisten = '127.0.0.1:0'\nuser = 'nobody'\n";

/// The folder that holds one release's `bursar` and `bursard`.
struct Release(PathBuf);

impl Release {
    fn old() -> Self {
        let folder = env::var_os("BURSAR_OLD_BINARIES").expect("BURSAR_OLD_BINARIES is set");
        Self(fs::canonicalize(folder).unwrap())
    }

    fn today() -> Self {
        Self(PathBuf::from(env!("CARGO_BIN_EXE_bursar")).parent().unwrap().into())
    }

    fn bursar(&self, vault: &Vault, arguments: &str) -> Cli {
        vault.program(self.0.join("bursar")).args(arguments)
    }

    fn daemon(&self, vault: &Vault) -> std::process::Command {
        bursard(&self.0.join("bursard"), &vault.config, &vault.state_dir, &vault.socket)
    }

    fn unseal_and_log_in(&self, vault: &Vault) {
        self.bursar(vault, "unseal").stdin(vault.shares[1..].join("\n")).ok();
        self.bursar(vault, "login").arg(OWNER).stdin(PASSWORD).ok();
    }

    /// Makes a vault with this release's `bursar` alone. It has grants of each status, a tripped
    /// decoy, and `export.jsonl` and `made.backup` in its folder.
    fn fill(&self, daemon: &Self) -> Vault {
        let mut vault = Vault::stopped(PROXY);
        vault.start_with(daemon.daemon(&vault));
        let init = self.bursar(&vault, "init --shares 3 --threshold 2 --owner").arg(OWNER);
        let made = init.stdin(PASSWORD).json();
        vault.shares = made["shares"].as_array().unwrap().iter().map(text).collect();
        self.unseal_and_log_in(&vault);
        let bursar = |arguments: &str| self.bursar(&vault, arguments);

        bursar("secret put db/url").stdin("first").ok();
        bursar("key rotate").ok();
        bursar("secret put db/url").stdin("second").ok();
        bursar("secret put blob").stdin([0, 255, 16]).ok();
        bursar("secret put decoy --honey").stdin("bait").ok();
        fs::write(vault.root.join("old.env"), "DENIED=1\nREVOKED=2\nPENDING=3\n").unwrap();
        bursar("import old.env --prefix env/").ok();
        bursar("namespace create other").ok();
        bursar("policy put no-prod --agent * --deny {prod,live}/**").ok();
        bursar("route put api --secret db/url --upstream http://127.0.0.1:9/").ok();
        for agent in ["ci", "misled"] {
            let key = bursar("agent keygen").arg(agent).ok().text();
            bursar("agent add").arg(agent).arg("--").arg(key.trim()).ok();
        }
        let ask = |command: &str| {
            bursar(command).env("BURSAR_AGENT", "ci").fails(75, "");
            text(&bursar("grant list --status pending").json()["items"][0]["id"])
        };
        for command in ["run -p app -e A=db/url -- true", "get blob -p app", ROUTED_RUN] {
            bursar("grant approve").arg(ask(command)).ok();
        }
        bursar("grant deny").arg(ask("get env/DENIED -p app")).ok();
        let revoked = ask("get env/REVOKED -p app");
        bursar("grant approve").arg(&revoked).ok();
        bursar("grant revoke").arg(&revoked).ok();
        ask("get env/PENDING -p app");
        bursar("get decoy -p app --agent misled").fails(77, "");

        let api_key = bursar("token create script --scope secrets:list").ok().stdout;
        fs::write(vault.root.join("api.key"), api_key).unwrap();
        let key = bursar("audit public-key").ok().stdout;
        fs::write(vault.root.join("audit.pub"), key).unwrap();
        bursar("audit export --output export.jsonl").ok();
        bursar("backup made.backup").ok();
        vault
    }

    /// Checks with this release's `bursar` all that [`Self::fill`] made.
    fn check(&self, vault: &Vault) {
        let bursar = |arguments: &str| self.bursar(vault, arguments).env("BURSAR_AGENT", "ci");
        let items = |arguments: &str| bursar(arguments).json()["items"].take();
        let statuses = ["pending", "revoked", "denied", "approved", "approved", "approved"];
        assert_has(&items("grant list"), statuses.map(|one| json!({"status": one})).into());
        assert_eq!(bursar("run -p app -e A=db/url -- printenv A").ok().text(), "second\n");
        assert_eq!(bursar("get blob -p app").ok().stdout, [0, 255, 16]);
        bursar(ROUTED_RUN).ok().prints("http://127.0.0.1:");
        bursar("get env/DENIED -p app").fails(77, "denied");
        bursar("get live/key -p app").fails(77, "policy");
        bursar("get blob -p app --agent misled").fails(77, "");

        let pending = text(&items("grant list --status pending")[0]["id"]);
        let mut waiting = bursar("get env/PENDING -p app --wait").spawn();
        waiting.says(&pending);
        bursar("grant approve").arg(pending).ok();
        assert_eq!(waiting.finish().exits(0).text(), "3");
        bursar("get env/REVOKED -p app").fails(75, "");

        assert_has(&items("secret history db/url"), json!([{"version": 2}, {"version": 1}]));
        assert_has(&items("namespace list"), json!([{"name": "default"}, {"name": "other"}]));
        // Approving with a saved login under the agent's own uid raises an alarm too, which the
        // earlier release is shown as a recovery.
        let mut alarms = items("alarm list").as_array().unwrap().clone();
        alarms.retain(|alarm| !text(&alarm["summary"]).contains("saved login"));
        assert_has(&alarms.into(), json!([{"kind": "honey_token_access", "agent": "misled"}]));
        for list in ["agent", "policy", "route", "operator", "audit", "honey", "share"] {
            assert!(items(&format!("{list} list"))[0].is_object(), "{list}");
        }
        assert_has(&items("token list"), json!([{"label": "script"}]));
        let api_key = fs::read_to_string(vault.root.join("api.key")).unwrap();
        bursar("secret list").env("BURSAR_TOKEN", api_key.trim()).ok().prints("db/url");
        bursar("audit verify").ok();
        self.verify_export(vault);
    }

    fn verify_export(&self, vault: &Vault) {
        let read = |name| fs::read_to_string(vault.root.join(name)).unwrap();
        let key = format!("--public-key={}", read("audit.pub").trim());
        let verify = |file| self.bursar(vault, "audit verify --file").arg(file).arg(&key);
        verify("export.jsonl").ok();
        let edited = read("export.jsonl").replace("db/url", "db/uri");
        fs::write(vault.root.join("edited.jsonl"), edited).unwrap();
        assert_ne!(verify("edited.jsonl").run().code, Some(0));
    }
}

const ROUTED_RUN: &str = "run -p app --route api -- printenv API_BASE_URL";

#[test]
fn its_vault_shares_keys_and_export_work_today_after_a_stop_and_after_a_kill() {
    let (old, today) = (Release::old(), Release::today());
    for (end, client) in [(Vault::stop as fn(&mut Vault), &today), (Vault::kill, &old)] {
        let mut vault = old.fill(&old);
        end(&mut vault);
        vault.start();
        client.unseal_and_log_in(&vault);
        client.check(&vault);

        vault.stop();
        assert!(refused_start(old.daemon(&vault)).contains("run the newer release"));
    }
}

#[test]
fn its_backup_is_restored_today() {
    let (old, today) = (Release::old(), Release::today());
    let mut vault = old.fill(&old);
    vault.stop();
    fs::remove_dir_all(&vault.state_dir).unwrap();
    let restore = vault.program(today.0.join("bursard")).args("restore made.backup --config");
    let restore = restore.arg(&vault.config).arg("--state-dir").arg(&vault.state_dir);
    restore.stdin(vault.shares[..2].join("\n")).ok();
    vault.start();
    today.unseal_and_log_in(&vault);
    today.check(&vault);
}

#[test]
fn its_command_line_drives_todays_daemon() {
    let (old, today) = (Release::old(), Release::today());
    let vault = old.fill(&today);
    old.check(&vault);
    today.verify_export(&vault);
    old.bursar(&vault, "seal").ok();
    assert_eq!(old.bursar(&vault, "status").json()["sealed"], true);
}

#[test]
fn its_console_approves_a_request_on_todays_daemon() {
    let (old, vault) = (Release::old(), Vault::unsealed());
    let (mut owner, _, mut agent) = vault.populate();
    agent.ask(&["a"]);
    let mut console = old.bursar(&vault, "").in_terminal();
    console.sees("Log in").enter(OWNER).enter(PASSWORD).sees("Last hour");
    console
        .press("2")
        .sees("its first request")
        .press("a")
        .sees("Approve")
        .press(harness::key::ENTER);
    wait_for("it is approved", || owner.list("grant.list", json!({"status": "approved"})).pop());
    assert_eq!(agent.fetch(&["a"])["a"]["value"], "value-a");
}
