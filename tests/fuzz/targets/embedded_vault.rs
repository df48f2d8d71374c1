//! A daemon that runs inside this process on a new vault, and a client for its socket.

use std::{
    fs,
    io::{BufRead, BufReader, Read, Write},
    net::Shutdown,
    os::unix::net::UnixStream,
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
        mpsc,
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use bursar_daemon::{Clocks, Config, Daemon};
use bursar_shared::time::Time;
use serde_json::{Value, json};
use tempfile::TempDir;

const PASSWORD: &str = "correct horse battery staple";

/// An unsealed vault. Dropping it stops the daemon and removes its folder.
pub struct Vault {
    folder: TempDir,
    shares: Value,
    seconds: Arc<AtomicI64>,
    /// Dropping the sender stops the daemon's thread.
    daemon: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

impl Drop for Vault {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.daemon.take() {
            drop(stop);
            assert!(thread.join().is_ok() || thread::panicking(), "the daemon failed");
        }
    }
}

impl Vault {
    pub fn start() -> Self {
        let (folder, seconds) = (TempDir::new().unwrap(), Arc::new(AtomicI64::new(1_900_000_000)));
        let [file, state, socket] =
            ["config", "state", "socket"].map(|name| folder.path().join(name));
        fs::write(&file, "").unwrap();
        let config = Config::load(Some(file), Some(state), Some(socket.clone())).unwrap();
        let now = seconds.clone();
        let clock = Arc::new(move || Time::from_seconds(now.load(Ordering::SeqCst)));
        let clocks = Clocks { wall: clock.clone(), steady: clock };
        let (stop, stopped) = mpsc::channel();
        let wait_for_stop = move || _ = stopped.recv();
        let daemon =
            thread::spawn(move || Daemon::run_embedded(config, clocks, wait_for_stop).unwrap());
        while UnixStream::connect(&socket).is_err() {
            assert!(!daemon.is_finished(), "the daemon ended at once");
            thread::sleep(Duration::from_millis(10));
        }
        let mut vault = Self { folder, shares: Value::Null, seconds, daemon: Some((stop, daemon)) };
        let init = json!({"shares": 1, "threshold": 1, "owner": "owner", "password": PASSWORD});
        vault.shares = vault.connect().ok("sys.init", init)["shares"].take();
        vault.unseal();
        vault
    }

    /// Unseals the vault. It does no harm if the vault is unsealed already.
    pub fn unseal(&self) {
        self.connect().ok("sys.unseal", json!({"share": self.shares[0]}));
    }

    /// Moves the clock so that the rate limits recover. They would otherwise refuse every input.
    pub fn advance_clock(&self, seconds: i64) {
        self.seconds.fetch_add(seconds, Ordering::SeqCst);
    }

    pub fn connect(&self) -> Connection {
        Connection(BufReader::new(UnixStream::connect(self.folder.path().join("socket")).unwrap()))
    }

    /// Logs in as the owner. Returns the connection and the tokens, which are JWTs if `jwt` is not null.
    pub fn owner(&self, jwt: Value) -> (Connection, Value) {
        let mut connection = self.connect();
        let login = json!({"name": "owner", "password": PASSWORD, "jwt": jwt});
        let tokens = connection.ok("auth.login", login);
        (connection, tokens)
    }
}

pub struct Connection(BufReader<UnixStream>);

impl Connection {
    /// Returns the result, or the error's stable code.
    pub fn call(&mut self, method: &str, params: Value) -> Result<Value, Value> {
        let call = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
        self.0.get_mut().write_all(format!("{call}\n").as_bytes()).unwrap();
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        let reply: Value = serde_json::from_str(&line).unwrap();
        reply.get("result").cloned().ok_or_else(|| reply["error"]["data"]["code"].clone())
    }

    pub fn ok(&mut self, method: &str, params: Value) -> Value {
        self.call(method, params).unwrap_or_else(|code| panic!("{method}: {code}"))
    }

    /// Sends `bytes` as they are, and returns all that comes back before the daemon hangs up.
    pub fn send_and_read_to_end(mut self, bytes: &[u8]) -> String {
        self.0.get_mut().write_all(bytes).unwrap();
        self.0.get_ref().shutdown(Shutdown::Write).unwrap();
        let mut said = String::new();
        self.0.read_to_string(&mut said).unwrap();
        said
    }
}
