//! A vault on a temporary folder, with the daemon that serves it.

use std::{
    fs::{self, File, Permissions},
    os::unix::{fs::PermissionsExt, net::UnixStream},
    path::PathBuf,
    process::Command,
    sync::{Arc, atomic::Ordering},
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use bursar_daemon::Config;
use nix::{
    sys::resource::{Resource, getrlimit, setrlimit},
    unistd::Pid,
};
use serde_json::json;
use tempfile::TempDir;

use super::{
    Agent, Connection, bursard,
    process::{Running, TestClock},
    text, wait_until,
};

pub const OWNER: &str = "owner";
pub const PASSWORD: &str = "correct horse battery staple";

/// The daemon is killed and the folder removed on drop.
pub struct Vault {
    /// The temporary folder. Tests may keep files of their own in it.
    pub root: PathBuf,
    pub socket: PathBuf,
    pub state_dir: PathBuf,
    pub config: PathBuf,
    /// This and `shares` are empty until `init`.
    pub id: String,
    pub shares: Vec<String>,
    pub threshold: usize,
    /// It is set for a daemon whose time the test controls.
    clock: Option<Arc<TestClock>>,
    running: Option<Running>,
    _folder: TempDir,
}

fn wall_clock() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs().try_into().unwrap()
}

impl Vault {
    /// The folder and a config file that holds `config`, with no daemon yet.
    pub fn stopped(config: &str) -> Self {
        // The tests share one process, and some hold hundreds of connections.
        let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
        setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
        let folder = tempfile::Builder::new().prefix("bursar").tempdir().unwrap();
        let root = folder.path().to_owned();
        fs::set_permissions(&root, Permissions::from_mode(0o700)).unwrap();
        let config_file = root.join("bursard.toml");
        fs::write(&config_file, config).unwrap();
        fs::set_permissions(&config_file, Permissions::from_mode(0o600)).unwrap();
        Self {
            socket: root.join("bursar.sock"),
            state_dir: root.join("state"),
            config: config_file,
            root,
            id: String::new(),
            shares: Vec::new(),
            threshold: 0,
            clock: None,
            running: None,
            _folder: folder,
        }
    }

    /// A running daemon with no vault in it yet.
    pub fn empty() -> Self {
        Self::with_config("")
    }

    /// As [`Self::empty`], with the text of a config file.
    pub fn with_config(config: &str) -> Self {
        let mut vault = Self::stopped(config);
        vault.start();
        vault
    }

    /// As [`Self::empty`], but time stands still until [`Self::advance`] moves it.
    pub fn empty_with_clock() -> Self {
        Self::with_clock_and_config("")
    }

    pub fn with_clock_and_config(config: &str) -> Self {
        let mut vault = Self::stopped(config);
        vault.set_clock(wall_clock());
        vault.start();
        vault
    }

    /// Returns a sealed vault with three shares, any two of which unseal it.
    pub fn initialised() -> Self {
        let mut vault = Self::empty();
        vault.init(2, 3);
        vault
    }

    pub fn unsealed() -> Self {
        Self::empty().opened()
    }

    pub fn unsealed_with_clock() -> Self {
        Self::empty_with_clock().opened()
    }

    /// Initialises an empty vault with three shares and a threshold of two, and unseals it.
    pub fn opened(mut self) -> Self {
        self.init(2, 3);
        self.unseal();
        self
    }

    pub fn init(&mut self, threshold: usize, shares: usize) {
        let params =
            json!({"shares": shares, "threshold": threshold, "owner": OWNER, "password": PASSWORD});
        let mut connection = self.connect();
        let made = connection.ok("sys.init", params);
        self.shares = made["shares"].as_array().unwrap().iter().map(text).collect();
        self.id = text(&connection.ok("sys.status", json!({}))["vault_id"]);
        self.threshold = threshold;
    }

    #[track_caller]
    pub fn unseal(&self) {
        let mut connection = self.connect();
        for share in &self.shares[..self.threshold] {
            connection.ok("sys.unseal", json!({"share": share}));
        }
        assert_eq!(connection.ok("sys.status", json!({}))["sealed"], false);
    }

    #[track_caller]
    pub fn connect(&self) -> Connection {
        Connection::open(&self.socket)
    }

    /// A new connection, logged in as the owner.
    #[track_caller]
    pub fn owner(&self) -> Connection {
        let mut connection = self.connect();
        connection.ok("auth.login", json!({"name": OWNER, "password": PASSWORD}));
        connection
    }

    /// Stores `value-a`, `value-b` and `value-c` at `a`, `b` and `c`, and adds the agent `ci`.
    /// Returns the owner's connection, the agent's key and the agent's connection.
    #[track_caller]
    pub fn populate(&self) -> (Connection, Agent, Connection) {
        let mut owner = self.owner();
        for path in ["a", "b", "c"] {
            owner.put(path, &format!("value-{path}"));
        }
        let key = Agent::add(&mut owner, "ci");
        let agent = key.login(self);
        (owner, key, agent)
    }

    /// The daemon's time, in Unix seconds.
    pub fn now(&self) -> i64 {
        self.clock.as_ref().map_or_else(wall_clock, |clock| clock.now())
    }

    /// From its next start, the daemon's time stands at these Unix seconds.
    pub fn set_clock(&mut self, seconds: i64) {
        self.clock = Some(Arc::new(TestClock { elapsed: 0.into(), offset: seconds.into() }));
    }

    pub fn advance(&self, by: Duration) {
        let clock = self.clock.as_ref().expect("a vault that was made with a clock");
        clock.elapsed.fetch_add(by.as_secs().try_into().unwrap(), Ordering::SeqCst);
    }

    /// Sets the clock forwards or back, while no time passes.
    pub fn jump_clock(&self, seconds: i64) {
        let clock = self.clock.as_ref().expect("a vault that was made with a clock");
        clock.offset.fetch_add(seconds, Ordering::SeqCst);
    }

    /// The command that starts this vault's daemon.
    pub fn command(&self) -> Command {
        bursard(env!("CARGO_BIN_EXE_bursard").as_ref(), &self.config, &self.state_dir, &self.socket)
    }

    /// Starts the daemon, sealed, and waits until it listens.
    #[track_caller]
    pub fn start(&mut self) {
        let Some(clock) = self.clock.clone() else { return self.start_with(self.command()) };
        let [config, state_dir, socket] =
            [&self.config, &self.state_dir, &self.socket].map(|path| Some(path.clone()));
        self.wait_until_listening(Running::embedded(
            Config::load(config, state_dir, socket).unwrap(),
            clock,
        ));
    }

    /// As [`Self::start`], with a changed [`Self::command`].
    #[track_caller]
    pub fn start_with(&mut self, mut command: Command) {
        let log = File::options().create(true).append(true).open(self.root.join("output")).unwrap();
        command.stdout(log.try_clone().unwrap()).stderr(log);
        self.wait_until_listening(Running::Binary(command.spawn().expect("start bursard")));
    }

    #[track_caller]
    fn wait_until_listening(&mut self, running: Running) {
        assert!(self.running.is_none(), "the daemon is already running");
        self.running = Some(running);
        wait_until("the daemon listens", || {
            let ended = self.running.as_mut().is_some_and(Running::has_ended);
            assert!(!ended, "the daemon ended at once:\n{}", self.output());
            UnixStream::connect(&self.socket).is_ok()
        });
    }

    /// Sends SIGTERM, and waits for a clean exit.
    #[track_caller]
    pub fn stop(&mut self) {
        let clean = self.running.take().expect("a running daemon").stop();
        assert!(clean, "the daemon did not stop cleanly:\n{}", self.output());
    }

    /// Sends SIGKILL.
    pub fn kill(&mut self) {
        if let Some(running) = self.running.take() {
            running.kill();
        }
    }

    /// The vault is sealed afterwards.
    #[track_caller]
    pub fn restart(&mut self) {
        self.stop();
        self.start();
    }

    pub fn pid(&self) -> Pid {
        self.running.as_ref().expect("a running daemon").pid()
    }

    /// All that the binary has written to standard output and standard error.
    pub fn output(&self) -> String {
        fs::read_to_string(self.root.join("output")).unwrap_or_default()
    }

    /// Opens the vault's database directly, bypassing the daemon.
    pub fn database(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(self.state_dir.join("vault.db")).unwrap()
    }

    /// Runs a statement directly on the database. It must change at least one row.
    #[track_caller]
    pub fn edit(&self, sql: &str) {
        assert!(self.database().execute(sql, []).unwrap() > 0, "nothing changed: {sql}");
    }
}

impl Drop for Vault {
    fn drop(&mut self) {
        self.kill();
    }
}
