//! A real Litestream that copies a vault to a real MinIO on loopback, set up as the manual says.

use std::{
    fs::{self, File},
    net::{SocketAddr, TcpListener, TcpStream},
    path::{Path, PathBuf},
    process::{Child, Command},
};

use tempfile::TempDir;

use super::{Cli, Vault, wait_until};

/// Where `.ci/run` and `tests/drills/run` install the two programs.
const PROGRAMS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/standby/bin");
const MANUAL: &str = include_str!("../../../docs/guides/standby.md");

/// A server that is killed on drop.
pub struct Server(Child);

impl Server {
    fn start(mut command: Command, log: &Path) -> Self {
        let log = File::create(log).unwrap();
        command.stdout(log.try_clone().unwrap()).stderr(log);
        Self(command.spawn().expect("a program in target/standby"))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

pub struct Storage {
    address: SocketAddr,
    server: Option<Server>,
    folder: TempDir,
}

impl Storage {
    pub fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir_all(folder.path().join("data/vault-replica")).unwrap();
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let mut storage = Self { address, server: None, folder };
        storage.resume();
        storage
    }

    pub fn stop(&mut self) {
        self.server = None;
    }

    pub fn resume(&mut self) {
        let (mut minio, folder) = (Command::new(format!("{PROGRAMS}/minio")), self.folder.path());
        minio.args(["server", "--address", &self.address.to_string()]).arg(folder.join("data"));
        minio.env_clear().env("HOME", folder).envs([
            ("MINIO_ROOT_USER", "ACCESS_KEY"),
            ("MINIO_ROOT_PASSWORD", "SECRET_KEY"),
            ("MINIO_UPDATE", "off"),
            ("MINIO_BROWSER", "off"),
        ]);
        self.server = Some(Server::start(minio, &folder.join("log")));
        wait_until("MinIO listens", || TcpStream::connect(self.address).is_ok());
    }

    /// A machine with no daemon yet, whose two config files name this storage. `more` goes into its
    /// `[replica]` table.
    pub fn machine(&self, more: &str) -> Vault {
        let vault = Vault::stopped(&format!(
            "[replica]\nlitestream = '{PROGRAMS}/litestream'\nlitestream_config = 'litestream.yml'\nsocket = 'litestream.sock'\n{more}"
        ));
        let example = MANUAL.split("```yaml\n").nth(1).unwrap().split("```").next().unwrap();
        let config = example
            .replace("/run/bursar-replica", vault.root.to_str().unwrap())
            .replace("/var/lib/bursar", vault.state_dir.to_str().unwrap())
            .replace("https://storage.example.com", &format!("http://{}", self.address));
        fs::write(vault.litestream_config(), config).unwrap();
        vault
    }

    /// A second machine, which knows the primary's shares.
    pub fn standby_for(&self, primary: &Vault) -> Vault {
        let mut standby = self.machine("");
        (standby.id, standby.shares, standby.threshold) =
            (primary.id.clone(), primary.shares.clone(), primary.threshold);
        standby
    }
}

impl Vault {
    fn litestream_config(&self) -> PathBuf {
        self.root.join("litestream.yml")
    }

    pub fn replicate(&self) -> Server {
        let mut litestream = Command::new(format!("{PROGRAMS}/litestream"));
        litestream.args(["replicate", "-config"]).arg(self.litestream_config()).env_clear();
        Server::start(litestream, &self.root.join("litestream.log"))
    }

    /// Returns once the storage has every commit so far.
    pub fn wait_for_replica(&self) {
        let sync = self.program(format!("{PROGRAMS}/litestream")).args("sync -wait -socket");
        let sync = sync.arg(self.root.join("litestream.sock")).arg(self.state_dir.join("vault.db"));
        wait_until("the replica has caught up", || sync.clone().run().code == Some(0));
    }

    /// `bursard takeover`, for options with which it ends by itself.
    pub fn takeover(&self, options: &str) -> Cli {
        let daemon = self.command();
        let command = daemon.get_args().fold(self.program(daemon.get_program()), Cli::arg);
        command.arg("takeover").args(options)
    }

    /// Runs `bursard takeover`, which becomes this vault's daemon.
    pub fn take_over(&mut self) {
        let mut command = self.command();
        // Litestream fails if this variable is set, as it is on some build machines.
        command.arg("takeover").env_remove("AWS_CA_BUNDLE");
        self.start_with(command);
    }
}
