//! One of this folder's Python servers, with a certificate that is made for the test.

use std::{
    io::{BufRead, BufReader},
    process::{Child, Command, Stdio},
};

use tempfile::TempDir;

use crate::harness::Vault;

pub struct TlsServer {
    pub folder: TempDir,
    pub port: u16,
    child: Child,
}

impl TlsServer {
    pub fn start(script: &str, arguments: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let certificate = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
            -subj /CN=test -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE \
            -keyout key.pem -out certificate.pem";
        let made = Command::new("openssl")
            .args(certificate.split_whitespace())
            .current_dir(&folder)
            .output();
        assert!(made.as_ref().is_ok_and(|made| made.status.success()), "{made:?}");
        // Only Debian's own Python sees the modules that Debian's packages install.
        let mut child = Command::new("/usr/bin/python3")
            .arg(format!("{}/tests/blackbox/channels/{script}", env!("CARGO_MANIFEST_DIR")))
            .arg(folder.path())
            .args(arguments)
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let line = BufReader::new(child.stdout.take().unwrap()).lines().next();
        let port = line
            .expect("the server starts; see .ci/run for what it needs")
            .unwrap()
            .parse()
            .unwrap();
        Self { folder, port, child }
    }

    /// Starts the daemon so that it trusts this server's certificate and no other.
    pub fn start_trusting(&self, vault: &mut Vault) {
        let mut command = vault.command();
        command
            .env("SSL_CERT_FILE", self.folder.path().join("certificate.pem"))
            .env_remove("SSL_CERT_DIR");
        vault.start_with(command);
    }

    pub fn vault(&self, config: &str) -> Vault {
        let mut vault = Vault::stopped(config);
        self.start_trusting(&mut vault);
        vault.opened()
    }
}

impl Drop for TlsServer {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
