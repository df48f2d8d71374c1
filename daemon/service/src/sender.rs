//! Hands jobs to a sender process: anything that uses the network, or parses a template or a mail
//! address.

use std::{path::PathBuf, sync::Arc};

use bursar_config::Config;
use bursar_ipc::{Authorities, ChildKind, Launch, Launcher, sender::SenderJob};
use bursar_shared::{Result, error::OrFail};
use serde::de::DeserializeOwned;
use tokio::task::spawn_blocking;

/// The variables of the daemon's environment that choose an HTTP proxy, in upper case.
const PROXY_VARIABLES: [&str; 4] = ["HTTPS_PROXY", "HTTP_PROXY", "ALL_PROXY", "NO_PROXY"];

pub struct Sender {
    launcher: Arc<Launcher>,
    launch: Launch,
}

impl Sender {
    pub fn new(launcher: Arc<Launcher>, config: &Config) -> Result<Self> {
        let names = PROXY_VARIABLES
            .into_iter()
            .flat_map(|name| [name.to_owned(), name.to_ascii_lowercase()]);
        let variables = names
            .filter_map(|name| Some((name.clone(), std::env::var(name).ok()?.into())))
            .collect();
        Ok(Self {
            launcher,
            launch: Launch {
                variables,
                ..Launch::new(ChildKind::Sender, &config.sender.account()?)
            },
        })
    }

    /// `T` is the reply type that [`SenderJob`] documents for the job. An error means that the
    /// sender did not reply.
    pub async fn ask<T: DeserializeOwned>(&self, job: &SenderJob) -> Result<T> {
        self.launcher.ask(&self.launch, job).await
    }
}

/// Returns the certificate authorities that a sender trusts in place of the system's: those in
/// `file`, or else those that the daemon's environment names.
pub async fn authorities(file: Option<PathBuf>) -> Result<Option<Authorities>> {
    let read = move || {
        file.map_or_else(
            || Ok(Authorities::from_environment()),
            |file| Authorities::read(&file).map(Some),
        )
    };
    spawn_blocking(read).await.or_fail("read the certificate authorities")?
}
