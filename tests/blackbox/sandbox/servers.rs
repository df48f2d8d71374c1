//! The TLS servers of `services.py`, and the config with which the proxy finds and trusts them.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::{Child, Command, Stdio},
};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use serde_json::Value;
use tempfile::TempDir;

use super::HERE;
use crate::broker::KEY;

const HOSTS: [&str; 12] = [
    "api.test",
    "docs.test",
    "other.test",
    "npm.test",
    "pypi.test",
    "github.com",
    "api.github.com",
    "gitlab.com",
    "api.anthropic.com",
    "platform.claude.com",
    "api.openai.com",
    "generativelanguage.googleapis.com",
];

pub struct Servers {
    pub folder: TempDir,
    pub port: u16,
    grpc_port: u16,
    child: Child,
}

/// Makes a folder with `ca.pem`, and with `server.pem` and `server.key` for these hosts.
pub fn write_certificates(hosts: &[&str]) -> TempDir {
    let (folder, mut params) = (TempDir::new().unwrap(), CertificateParams::default());
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, "The servers' own authority");
    let (authority, key) = (
        CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap(),
        KeyPair::generate().unwrap(),
    );
    let names: Vec<_> = hosts.iter().map(ToString::to_string).collect();
    let certificate = CertificateParams::new(names).unwrap().signed_by(&key, &authority).unwrap();
    for (name, pem) in [
        ("ca.pem", authority.pem()),
        ("server.pem", certificate.pem()),
        ("server.key", key.serialize_pem()),
    ] {
        fs::write(folder.path().join(name), pem).unwrap();
    }
    folder
}

impl Servers {
    pub fn start() -> Self {
        let folder = write_certificates(&[&HOSTS[..], &["grpc.test"]].concat());
        let mut python = Command::new("python3");
        python.args(["-B", &format!("{HERE}/services.py")]).arg(folder.path()).arg(KEY);
        let mut child = python.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let line = BufReader::new(child.stdout.take().unwrap()).lines().next();
        let line = line.expect("the servers start; see .ci/run for what they need").unwrap();
        let (port, grpc_port) = line.split_once(' ').unwrap();
        Self { folder, port: port.parse().unwrap(), grpc_port: grpc_port.parse().unwrap(), child }
    }

    /// The rest of a `[proxy]` table.
    pub fn config(&self) -> String {
        let hosts =
            HOSTS.map(|host| format!("'{host}:443' = '127.0.0.1:{}'\n", self.port)).concat();
        format!(
            "ca_file = '{}'\n[proxy.resolve]\n'grpc.test:443' = '127.0.0.1:{}'\n{hosts}",
            self.authority(),
            self.grpc_port
        )
    }

    pub fn authority(&self) -> String {
        format!("{}/ca.pem", self.folder.path().display())
    }

    /// Returns the requests since the last call.
    pub fn received(&self) -> Vec<Value> {
        let log = self.folder.path().join("received");
        let lines = fs::read_to_string(&log).unwrap_or_default();
        fs::write(log, "").unwrap();
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Checks that a request came with the key, and none with a placeholder. Returns the last.
    #[track_caller]
    pub fn got_the_key(&self) -> Value {
        let mut requests = self.received();
        assert!(
            requests
                .iter()
                .all(|request| !format!("{}{}", request["credential"], request["path"])
                    .contains("bsr_")),
            "{requests:?}"
        );
        requests.retain(|request| request["credential"].as_str().unwrap().ends_with(KEY));
        requests.pop().expect("a request with the key")
    }
}

impl Drop for Servers {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// Options that show Python's own folders, which need not be the system's, and the tests' scripts.
pub fn python_options() -> String {
    let output = Command::new("python3")
        .args(["-c", "import sys; print(sys.base_prefix)"])
        .output()
        .unwrap();
    let prefix = String::from_utf8(output.stdout).unwrap();
    format!(
        "--read {HERE} {}",
        if prefix.starts_with("/usr") { String::new() } else { format!("--read {prefix}") }
    )
}
