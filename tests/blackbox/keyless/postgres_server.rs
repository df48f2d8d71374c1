//! A real PostgreSQL server on loopback, which takes only SCRAM and has a certificate.

use std::{
    fs::{self, Permissions},
    net::TcpListener,
    os::unix::{
        fs::{PermissionsExt, chown},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::{Pid, geteuid},
};

use crate::harness::wait_until;

pub const PASSWORD: &str = "Tr0ub4dor'&3 horse-of-the-database";
const NOBODY: u32 = 65_534;

pub struct PostgresServer {
    pub port: u16,
    folder: PathBuf,
    child: Child,
}

/// Debian keeps the server's programs off the path. The server refuses to run as root.
pub fn program(name: &str) -> Command {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let found = versions
        .map(|version| version.path().join("bin").join(name))
        .filter(|path| path.exists())
        .max();
    let mut command = Command::new(found.unwrap_or(name.into()));
    if geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    command.current_dir("/");
    command
}

impl PostgresServer {
    /// `folder` holds `server.pem` and `server.key`. The user `app` owns the database `shop`.
    pub fn start(folder: &Path) -> Self {
        fs::set_permissions(folder.join("server.key"), Permissions::from_mode(0o600)).unwrap();
        for path in [folder.to_owned(), folder.join("server.key")] {
            chown(path, geteuid().is_root().then_some(NOBODY), None).unwrap();
        }
        let data = folder.join("data");
        let options = [
            "--no-sync",
            "-U",
            "admin",
            "--auth-local=trust",
            "--auth-host=scram-sha-256",
            "-E",
            "UTF8",
            "--no-locale",
        ];
        let made =
            program("initdb").args(options).arg(&data).output().expect("PostgreSQL is installed");
        assert!(made.status.success(), "{made:?}");
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let settings =
            [format!("port={port}"), format!("unix_socket_directories={}", folder.display())];
        let fixed = [
            "listen_addresses=127.0.0.1",
            "fsync=off",
            "ssl=on",
            "ssl_cert_file=../server.pem",
            "ssl_key_file=../server.key",
        ];
        let settings =
            settings.iter().map(String::as_str).chain(fixed).flat_map(|setting| ["-c", setting]);
        let child = program("postgres")
            .arg("-D")
            .arg(data)
            .args(settings)
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let server = Self { port, folder: folder.into(), child };
        wait_until("PostgreSQL is up", || server.ask("SELECT 1") == "1");
        server.ask(&format!("CREATE USER app PASSWORD $${PASSWORD}$$"));
        server.ask("CREATE DATABASE shop OWNER app");
        server
    }

    /// Runs a statement as the superuser, and returns what it prints.
    pub fn ask(&self, sql: &str) -> String {
        let options = [
            "-XAt",
            "-U",
            "admin",
            "-d",
            "postgres",
            "-p",
            &self.port.to_string(),
            "-c",
            sql,
            "-h",
        ];
        let output = program("psql").args(options).arg(&self.folder).output().unwrap();
        String::from_utf8(output.stdout).unwrap().trim().into()
    }
}

impl Drop for PostgresServer {
    fn drop(&mut self) {
        let _ = kill(Pid::from_raw(self.child.id().cast_signed()), Signal::SIGQUIT);
        let _ = self.child.wait();
    }
}
