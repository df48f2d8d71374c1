//! The config file, the command line over it, and the defaults under both.

use std::path::{Path, PathBuf};

use bursar_shared::{
    Code, Result, decode,
    locations::DaemonPaths,
    private_file::{self, Others},
};
use serde::Deserialize;

use crate::notify::NotifyConfig;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Config {
    pub(crate) state_dir: PathBuf,
    pub(crate) socket: PathBuf,
    /// The group whose members may connect.
    pub(crate) socket_group: String,
    pub(crate) log_level: LogLevel,
    pub(crate) audit: crate::audit::Settings,
    /// While this file exists, the token in it is an owner of the whole vault.
    pub(crate) bootstrap_token_file: Option<PathBuf>,
    pub(crate) notify: NotifyConfig,
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            state_dir: PathBuf::new(),
            socket: PathBuf::new(),
            socket_group: "bursar".into(),
            log_level: LogLevel::Info,
            audit: Default::default(),
            bootstrap_token_file: None,
            notify: NotifyConfig::default(),
        }
    }
}

impl Config {
    /// A file that is named must exist; the default one need not.
    pub fn load(
        file: Option<PathBuf>,
        state_dir: Option<PathBuf>,
        socket: Option<PathBuf>,
    ) -> Result<Self> {
        let mut config = match (file, DaemonPaths::for_this_user()) {
            (Some(file), _) => Self::read(&file)?.ok_or_else(|| {
                Code::Failed
                    .error(format!("there is no config file at {}", file.display()))
                    .hint("the daemon needs none; leave out --config to use the defaults")
            })?,
            (None, Ok(defaults)) => Self::read(&defaults.config)?.unwrap_or_default(),
            (None, Err(_)) => Self::default(),
        };
        config.state_dir = choose(state_dir, config.state_dir, |defaults| defaults.state_dir)?;
        config.socket = choose(socket, config.socket, |defaults| defaults.socket)?;
        Ok(config)
    }

    fn read(file: &Path) -> Result<Option<Self>> {
        let Some(bytes) = private_file::read(file, Others::Read)? else { return Ok(None) };
        let mut config: Self =
            decode::toml(&bytes).map_err(|error| error.within(file.display()))?;
        config.notify.check().map_err(|error| error.within(file.display()))?;
        if config.notify.holds_secrets() {
            private_file::read(file, Others::Nothing)
                .map_err(|error| error.within("notify.sealed holds a secret"))?;
        }
        let folder = file.parent().unwrap_or(Path::new(""));
        for path in config.paths_mut().filter(|path| !path.as_os_str().is_empty()) {
            *path = folder.join(&*path);
        }
        Ok(Some(config))
    }

    /// The paths in the file, which count from the file's own folder.
    fn paths_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        [&mut self.state_dir, &mut self.socket, &mut self.audit.anchor_file]
            .into_iter()
            .chain(&mut self.bootstrap_token_file)
    }
}

fn choose(
    flag: Option<PathBuf>,
    from_file: PathBuf,
    default: fn(DaemonPaths) -> PathBuf,
) -> Result<PathBuf> {
    let named = flag.or(Some(from_file).filter(|path| !path.as_os_str().is_empty()));
    named.map_or_else(|| DaemonPaths::for_this_user().map(default), Ok)
}
