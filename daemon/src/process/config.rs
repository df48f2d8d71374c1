//! The config file, the command line over it, and the defaults under both.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use bursar_shared::{
    Code, Result, decode,
    locations::DaemonPaths,
    private_file::{self, Others},
    time::parse_span,
};
use serde::{Deserialize, Deserializer, de::Error as _};

use crate::notify::NotifyConfig;

/// Names the line that sets a key, for a mistake that only shows once the whole file is read.
pub type Place<'a> = &'a dyn Fn(&[&str]) -> String;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Config {
    /// Where it was read from.
    #[serde(skip)]
    pub(crate) file: Option<PathBuf>,
    pub(crate) state_dir: PathBuf,
    pub(crate) socket: PathBuf,
    /// The group whose members may connect.
    pub(crate) socket_group: String,
    pub(crate) log_level: LogLevel,
    pub(crate) audit: crate::audit::Settings,
    /// While this file exists, the token in it is an owner of the whole vault.
    pub(crate) bootstrap_token_file: Option<PathBuf>,
    /// Holds the passphrase with which the daemon unseals itself at start.
    pub(crate) passphrase_file: Option<PathBuf>,
    pub(crate) backup: Option<crate::backup::Settings>,
    pub(crate) notify: NotifyConfig,
    pub(crate) proxy: Option<crate::broker::proxy::Settings>,
    pub(crate) gateway: Option<crate::gateway::Settings>,
    pub(crate) oidc: Vec<crate::oidc::Settings>,
    pub(crate) tasks: crate::broker::tasks::Tasks,
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

pub fn span<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    // A bare number could as well mean hours as seconds.
    let text =
        String::deserialize(deserializer).ok().filter(|text| text.trim().parse::<u64>().is_err());
    let text = text.ok_or_else(|| {
        D::Error::custom(r#"expected a time with its unit, such as "90s" or "2h""#)
    })?;
    let span = parse_span(&text).map_err(D::Error::custom)?;
    let sensible = (Duration::from_secs(1)..=Duration::from_hours(31 * 24)).contains(&span);
    sensible.then_some(span).ok_or_else(|| D::Error::custom("expected a time from 1s to 31d"))
}

impl Default for Config {
    fn default() -> Self {
        Self {
            file: None,
            state_dir: PathBuf::new(),
            socket: PathBuf::new(),
            socket_group: "bursar".into(),
            log_level: LogLevel::Info,
            audit: Default::default(),
            bootstrap_token_file: None,
            passphrase_file: None,
            backup: None,
            notify: NotifyConfig::default(),
            proxy: None,
            gateway: None,
            oidc: Vec::new(),
            tasks: Default::default(),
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
        let place = |keys: &[&str]| place_in(file, &bytes, keys);
        config.audit.check(&place)?;
        config.notify.check(&place)?;
        if config.notify.holds_secrets() {
            private_file::read(file, Others::Nothing)
                .map_err(|error| error.within("notify.sealed holds a secret"))?;
        }
        config.resolve_paths(file.parent().unwrap_or(Path::new("")), &place)?;
        if config.backup.as_ref().is_some_and(|backup| backup.folder.as_os_str().is_empty()) {
            return Err(Code::Failed
                .error("expected a folder")
                .within(place(&["backup", "folder"])));
        }
        crate::identity::bootstrap::check(&config)
            .map_err(|error| error.within(place(&["bootstrap_token_file"])))?;
        crate::broker::check(&config, &place)?;
        config.gateway.iter().try_for_each(|gateway| gateway.check(&place))?;
        crate::oidc::check(&config.oidc, config.gateway.is_some(), &place)?;
        Ok(Some(Self { file: Some(file.to_owned()), ..config }))
    }

    /// Where the file sets a key, for a mistake that shows only after it has been read.
    pub fn place(&self, keys: &[&str]) -> Option<String> {
        let file = self.file.as_ref()?;
        Some(place_in(file, &private_file::read(file, Others::Read).ok()??, keys))
    }

    /// The paths in the file count from its own folder.
    fn resolve_paths(&mut self, folder: &Path, place: Place) -> Result<()> {
        let resolve = |keys: &[&str], path: Option<&mut PathBuf>| {
            let Some(path) = path.filter(|path| !path.as_os_str().is_empty()) else {
                return Ok(());
            };
            if path.starts_with("~") {
                let error = Code::Failed.error("`~` is not expanded").hint("write the whole path");
                return Err(error.within(place(keys)));
            }
            *path = folder.join(&*path);
            Ok(())
        };
        resolve(&["state_dir"], Some(&mut self.state_dir))?;
        resolve(&["socket"], Some(&mut self.socket))?;
        resolve(&["bootstrap_token_file"], self.bootstrap_token_file.as_mut())?;
        resolve(&["passphrase_file"], self.passphrase_file.as_mut())?;
        resolve(&["audit", "anchor_file"], Some(&mut self.audit.anchor_file))?;
        resolve(&["backup", "folder"], self.backup.as_mut().map(|backup| &mut backup.folder))?;
        if let Some(proxy) = &mut self.proxy {
            resolve(&["proxy", "ca_file"], proxy.ca_file.as_mut())?;
        }
        if let Some(gateway) = &mut self.gateway {
            resolve(&["gateway", "certificate_file"], gateway.certificate_file.as_mut())?;
            resolve(&["gateway", "key_file"], gateway.key_file.as_mut())?;
        }
        for (index, issuer) in self.oidc.iter_mut().enumerate() {
            let index = &index.to_string();
            resolve(&["oidc", index, "client_secret_file"], issuer.client_secret_file.as_mut())?;
            resolve(&["oidc", index, "ca_file"], issuer.ca_file.as_mut())?;
        }
        Ok(())
    }
}

fn place_in(file: &Path, bytes: &[u8], keys: &[&str]) -> String {
    format!("{}: {}", file.display(), decode::toml_place(bytes, keys))
}

fn choose(
    flag: Option<PathBuf>,
    from_file: PathBuf,
    default: fn(DaemonPaths) -> PathBuf,
) -> Result<PathBuf> {
    let named = flag.or(Some(from_file).filter(|path| !path.as_os_str().is_empty()));
    named.map_or_else(|| DaemonPaths::for_this_user().map(default), Ok)
}
