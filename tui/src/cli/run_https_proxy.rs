//! `bursar run --https-proxy`: lets a command call its routes' real hosts without a sandbox.

use std::{
    fs::{self, Permissions},
    net::{Ipv4Addr, TcpListener},
    os::unix::fs::PermissionsExt,
    sync::Arc,
};

use bursar_sandbox::trust::Trust;
use bursar_shared::{
    Result, error::OrFail, fake_credentials, handover::Handover, secret::SecretText,
};
use tempfile::TempDir;

use super::run_link::RunLink;

pub struct HttpsProxy {
    listener: TcpListener,
    /// Other users can reach the listener too, so the proxy asks for these.
    credentials: SecretText,
    pub variables: Vec<(&'static str, SecretText)>,
}

impl HttpsProxy {
    /// Also returns the folder of the certificates. Dropping that removes the folder.
    pub fn bind(link: &RunLink) -> Result<(Self, TempDir)> {
        let listener =
            TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).or_fail("listen for the command")?;
        let credentials = format!("bursar:{}", fake_credentials::symbols(32, "")?);
        let url = format!(
            "http://{credentials}@{}",
            listener.local_addr().or_fail("listen for the command")?
        );
        let mut variables: Vec<_> =
            [("HTTPS_PROXY", &*url), ("https_proxy", &url), ("NODE_USE_ENV_PROXY", "1")]
                .map(|(name, value)| (name, value.into()))
                .into();
        let mut builder = tempfile::Builder::new();
        let folder = builder
            .prefix("bursar-run-")
            .permissions(Permissions::from_mode(0o700))
            .tempdir()
            .or_fail("make a temporary folder")?;
        for (file, names) in Trust::of_system().with(&link.authorities).named_files(folder.path()) {
            fs::write(&file.path, file.content.expose()).or_fail("write the run's certificates")?;
            variables.extend(
                names.iter().map(|name| (*name, file.path.to_string_lossy().as_ref().into())),
            );
        }
        Ok((Self { listener, credentials: credentials.into(), variables }, folder))
    }

    pub fn serve(self, link: Arc<RunLink>) {
        link.hand_over_from(self.listener, Handover::HttpsProxy(self.credentials));
    }
}
