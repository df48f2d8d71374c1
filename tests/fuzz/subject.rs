//! What the targets stand on: the first release's fixture, and a daemon on it inside this process.

use std::{
    fs,
    io::{BufRead, BufReader, Read, Write},
    net::Shutdown,
    os::unix::net::UnixStream,
    path::{Path, PathBuf},
    sync::{
        Arc, LazyLock,
        atomic::{AtomicI64, Ordering},
    },
    thread,
    time::Duration,
};

use bursar_daemon::{Clocks, Config, Daemon};
use bursar_shared::{secret::SecretText, time::Time};
use serde_json::{Value, json};
use tempfile::TempDir;

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures/0.1.0").join(name)
}

static FACTS: LazyLock<Value> =
    LazyLock::new(|| serde_json::from_slice(&fs::read(fixture("facts.json")).unwrap()).unwrap());

pub fn shares() -> Vec<SecretText> {
    serde_json::from_value(FACTS["shares"].clone()).unwrap()
}

/// Reads `input` as a change to `original`: where (two bytes), how much to drop (one), what to insert.
pub fn splice(original: &[u8], input: &[u8]) -> Vec<u8> {
    let [high, low, dropped, inserted @ ..] = input else { return original.to_vec() };
    let at = usize::from(u16::from_be_bytes([*high, *low])) % (original.len() + 1);
    let rest = original.get(at + usize::from(*dropped)..).unwrap_or_default();
    [&original[..at], inserted, rest].concat()
}

/// A new vault, unsealed. It ends with the process.
pub struct Vault {
    folder: TempDir,
    shares: Value,
    seconds: Arc<AtomicI64>,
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
        let never = || loop {
            thread::park()
        };
        thread::spawn(move || Daemon::run_embedded(config, clocks, never).unwrap());
        while UnixStream::connect(&socket).is_err() {
            thread::sleep(Duration::from_millis(10));
        }
        let mut vault = Self { folder, shares: Value::Null, seconds };
        let init =
            json!({"shares": 1, "threshold": 1, "owner": "owner", "password": FACTS["password"]});
        vault.shares = vault.connect().ok("sys.init", init)["shares"].take();
        vault.reopen();
        vault
    }

    /// Unseals, if an input has sealed it.
    pub fn reopen(&self) {
        self.connect().ok("sys.unseal", json!({"share": self.shares[0]}));
    }

    /// Lets the rate limits recover, which would otherwise refuse each input unread.
    pub fn wait(&self, seconds: i64) {
        self.seconds.fetch_add(seconds, Ordering::SeqCst);
    }

    pub fn connect(&self) -> Connection {
        Connection(BufReader::new(UnixStream::connect(self.folder.path().join("socket")).unwrap()))
    }

    /// The owner's connection and tokens, as JWTs if `jwt` is not null.
    pub fn owner(&self, jwt: Value) -> (Connection, Value) {
        let mut connection = self.connect();
        let login = json!({"name": "owner", "password": FACTS["password"], "jwt": jwt});
        let tokens = connection.ok("auth.login", login);
        (connection, tokens)
    }
}

pub struct Connection(BufReader<UnixStream>);

impl Connection {
    /// The result, or the error's stable code.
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
    pub fn last_words(mut self, bytes: &[u8]) -> String {
        self.0.get_mut().write_all(bytes).unwrap();
        self.0.get_ref().shutdown(Shutdown::Write).unwrap();
        let mut said = String::new();
        self.0.read_to_string(&mut said).unwrap();
        said
    }
}
