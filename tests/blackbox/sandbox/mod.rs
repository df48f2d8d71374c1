//! `bursar run --sandbox`, and the runs, hosts and interception behind it.

mod agents;
mod clients;
mod console;
mod decoys;
mod files;
mod git_hooks;
mod https_proxy;
mod inside;
mod network;
mod processes;
mod protocol;
pub mod servers;
mod settings;
mod ssh;
mod terminal;

use std::{
    fs::{self, Permissions},
    os::unix::fs::PermissionsExt,
    path::PathBuf,
    process::Command,
};

use nix::unistd::geteuid;
use serde_json::{Value, json};

use self::servers::Servers;
use crate::{
    broker::{KEY, PROXY},
    harness::{Cli, Connection, Job, Outcome, Vault, text, wait_for},
};

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/blackbox/sandbox");
const NOBODY: u32 = 65_534;

/// A vault with [`KEY`] at the path `key`, the agent `coder`, a home folder, and a project in it.
pub struct SandboxSetup {
    pub vault: Vault,
    pub owner: Connection,
    home: PathBuf,
    project: PathBuf,
    /// The user that commands run as, if it is not the test's own.
    uid: Option<u32>,
}

impl SandboxSetup {
    fn new() -> Self {
        Self::with_config(PROXY)
    }

    pub fn with_config(config: &str) -> Self {
        let vault = Vault::with_config(config).opened();
        let (mut owner, home) = (vault.owner(), vault.root.join("person"));
        owner.put("key", KEY);
        vault.enrol(&mut owner, "coder");
        fs::create_dir_all(home.join("shop")).unwrap();
        Self { vault, owner, project: home.join("shop"), home, uid: None }
    }

    /// Adds the routes `api` and `rpc`, and those of the presets, all of which lead to the servers.
    pub fn with_servers() -> (Self, Servers) {
        let servers = Servers::start();
        let mut setup = Self::with_config(&format!("{PROXY}{}", servers.config()));
        for preset in ["github", "gitlab", "anthropic", "openai", "gemini"] {
            setup.route(preset, json!({}));
        }
        setup.route("api", json!({"upstream": "https://api.test"}));
        setup.route("rpc", json!({"upstream": "https://grpc.test"}));
        (setup, servers)
    }

    /// One setup for the test's own user and, if that is root, one for an ordinary user.
    fn for_each_user() -> impl Iterator<Item = Self> {
        [None]
            .into_iter()
            .chain(geteuid().is_root().then_some(Some(NOBODY)))
            .map(|uid| Self { uid, ..Self::new() })
    }

    fn route(&mut self, name: &str, mut fields: Value) -> Value {
        (fields["name"], fields["path"]) = (name.into(), "key".into());
        self.owner.ok("route.put", fields)
    }

    /// Writes a file, whose path is counted from the project.
    pub fn write(&self, path: &str, text: &str) {
        let path = self.project.join(path);
        fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, text)).unwrap();
    }

    fn read(&self, path: &str) -> String {
        fs::read_to_string(self.project.join(path))
            .unwrap_or_else(|cause| panic!("{path}: {cause}"))
    }

    fn program(&self, program: impl AsRef<std::ffi::OsStr>) -> Cli {
        self.vault.program(program).env("HOME", &self.home).folder(&self.project)
    }

    pub fn bursar(&self, arguments: &str) -> Cli {
        let Some(uid) = self.uid else {
            return self.program(env!("CARGO_BIN_EXE_bursar")).args(arguments);
        };
        // That user may not be able to read the build folder.
        let copy = self.vault.root.join("bursar");
        let copied = copy.exists()
            || Command::new("cp")
                .arg(env!("CARGO_BIN_EXE_bursar"))
                .arg(&copy)
                .status()
                .unwrap()
                .success();
        let chown = Command::new("chown")
            .arg("-hR")
            .arg(format!("{uid}:{uid}"))
            .args([&self.home, &self.vault.home()])
            .status();
        assert!(copied && chown.unwrap().success());
        for (path, mode) in [(&self.vault.root, 0o711), (&self.vault.socket, 0o666)] {
            fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
        }
        self.program(copy).args(arguments).env("PATH", "/usr/local/bin:/usr/bin:/bin").uid(uid)
    }

    /// A shell script in a sandbox with these options.
    pub fn script(&self, options: &str, script: &str) -> Cli {
        self.bursar("run --sandbox").args(options).args("-- sh -c").arg(script)
    }

    /// Asks for what these options name, and approves it.
    pub fn grant(&mut self, options: &str) {
        self.script(options, "true").fails(75, "is waiting");
        self.approve_pending();
    }

    /// Waits for a request, approves it, and returns its first grant.
    pub fn approve_pending(&mut self) -> Value {
        let request =
            wait_for("a request is pending", || self.owner.list("request.list", json!({})).pop());
        self.owner.ok("request.approve", json!({"ids": [request["id"]]}));
        request
    }

    /// Starts a script in which `pause` waits for the test's next [`Self::go_on`].
    fn start(&self, options: &str, script: &str) -> Job {
        let pause = "n=0; pause() { n=$((n+1)); echo paused $n >&2; until [ -e go ]; do sleep 0.02; done; rm go; }";
        let mut job = self.script(options, &format!("{pause}; {script}")).spawn();
        job.says("paused 1");
        job
    }

    fn go_on(&self) {
        self.write("go", "");
    }

    pub fn live_run(&mut self) -> Value {
        wait_for("a run is live", || self.owner.list("run.list", json!({})).pop())
    }

    pub fn revoke(&mut self, via: &str) {
        let grants = self.owner.list("grant.list", json!({"status": "approved"}));
        let grant = grants.iter().find(|grant| text(&grant["via"]) == via).unwrap();
        self.owner.ok("grant.revoke", json!({"id": grant["id"]}));
    }

    /// Runs each command in a sandbox, and checks that it fails there. `command` must exist.
    #[track_caller]
    fn refuses_each(&self, options: &str, commands: &[&str]) -> Outcome {
        let attempt = |command: &&str| {
            format!(
                "( {command} ) >/dev/null 2>&1; case $? in 0|126|127) echo {:?};; esac",
                command.replace(['$', '"', '`', '\\'], "")
            )
        };
        let outcome =
            self.script(options, &commands.iter().map(attempt).collect::<Vec<_>>().join("\n")).ok();
        assert_eq!(outcome.text(), "", "these worked, or could not be tried");
        outcome
    }
}
