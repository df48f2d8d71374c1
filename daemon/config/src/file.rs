//! Loads the config. Command-line options override the file, and the file overrides the defaults.

use std::path::{Path, PathBuf};

use bursar_shared::{
    Code, Error, Result, decode,
    locations::DaemonPaths,
    private_file::{self, Others},
};
use serde::Deserialize;

use crate::{
    audit::AuditConfig,
    backup::BackupConfig,
    bootstrap_token,
    gateway::GatewayConfig,
    issuers::{self, IssuerConfig},
    notify::NotifyConfig,
    proxy::ProxyConfig,
    replica::ReplicaConfig,
    sender::SenderConfig,
    tasks::Tasks,
    values::Locate,
};

/// The config file of `bursard`.
#[derive(Debug, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Config {
    /// The file that this config was read from.
    #[serde(skip)]
    pub file: Option<PathBuf>,
    /// How it was loaded, so that a reload can do the same.
    #[serde(skip)]
    pub(crate) options: Option<LoadOptions>,
    pub state_dir: PathBuf,
    pub socket: PathBuf,
    /// The group whose members may connect.
    pub socket_group: String,
    pub log_level: LogLevel,
    pub audit: AuditConfig,
    /// While this file exists, the token in it is an owner of the whole vault.
    pub bootstrap_token_file: Option<PathBuf>,
    /// Holds the passphrase with which the daemon unseals itself at start.
    pub passphrase_file: Option<PathBuf>,
    pub backup: Option<BackupConfig>,
    pub replica: Option<ReplicaConfig>,
    pub notify: NotifyConfig,
    pub sender: SenderConfig,
    pub proxy: Option<ProxyConfig>,
    pub gateway: Option<GatewayConfig>,
    pub oidc: Vec<IssuerConfig>,
    pub tasks: Tasks,
}

#[derive(Debug, Clone)]
pub(crate) struct LoadOptions {
    pub file: Option<PathBuf>,
    pub state_dir: Option<PathBuf>,
    pub socket: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "String")]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

impl TryFrom<String> for LogLevel {
    type Error = &'static str;

    fn try_from(word: String) -> Result<Self, &'static str> {
        Ok(match word.to_lowercase().as_str() {
            "error" => Self::Error,
            "warn" | "warning" => Self::Warn,
            "info" => Self::Info,
            "debug" => Self::Debug,
            _ => return Err("expected one of `error`, `warn`, `info`, `debug`"),
        })
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            file: None,
            options: None,
            state_dir: PathBuf::new(),
            socket: PathBuf::new(),
            socket_group: "bursar".into(),
            log_level: LogLevel::Info,
            audit: Default::default(),
            bootstrap_token_file: None,
            passphrase_file: None,
            backup: None,
            replica: None,
            notify: NotifyConfig::default(),
            sender: SenderConfig::default(),
            proxy: None,
            gateway: None,
            oidc: Vec::new(),
            tasks: Default::default(),
        }
    }
}

impl Config {
    /// A file that is named with `--config` must exist. The default file need not.
    pub fn load(
        file: Option<PathBuf>,
        state_dir: Option<PathBuf>,
        socket: Option<PathBuf>,
    ) -> Result<Self> {
        let options = LoadOptions {
            file: file.clone(),
            state_dir: state_dir.clone(),
            socket: socket.clone(),
        };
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
        Ok(Self { options: Some(options), ..config })
    }

    fn read(file: &Path) -> Result<Option<Self>> {
        let Some(bytes) = private_file::read(file, Others::Read)? else { return Ok(None) };
        let mut config: Self =
            decode::toml(&bytes).map_err(|error| error.within(file.display()))?;
        let locate = |keys: &[&str]| location_in(file, &bytes, keys);
        config.audit.check(&locate)?;
        config.notify.check(&locate)?;
        config.replica.iter().try_for_each(|replica| replica.check(&locate))?;
        if config.notify.holds_secrets() {
            private_file::read(file, Others::Nothing)
                .map_err(|error| error.within("notify.sealed holds a secret"))?;
        }
        config.resolve_paths(file.parent().unwrap_or(Path::new("")), &locate)?;
        if config.backup.as_ref().is_some_and(|backup| backup.folder.as_os_str().is_empty()) {
            return Err(Code::Failed
                .error("expected a folder")
                .within(locate(&["backup", "folder"])));
        }
        // Check the token file now, so that a provisioning job is not the first to find it
        // unusable.
        let bootstrap_token = config.bootstrap_token_file.as_deref().map(bootstrap_token::read);
        bootstrap_token
            .transpose()
            .map_err(|error| error.within(locate(&["bootstrap_token_file"])))?;
        config.sender.account().map_err(|error| error.within(locate(&["sender", "user"])))?;
        config
            .proxy
            .iter()
            .try_for_each(ProxyConfig::check)
            .map_err(|error| error.within(locate(&["proxy"])))?;
        for (name, task) in &config.tasks {
            task.check().map_err(|error| error.within(locate(&["tasks", name.as_str()])))?;
        }
        config.gateway.iter().try_for_each(|gateway| gateway.check(&locate))?;
        issuers::check(&config.oidc, config.gateway.is_some(), &locate)?;
        Ok(Some(Self { file: Some(file.to_owned()), ..config }))
    }

    /// Names the file and line that set a key, for a mistake that is found after the file has been
    /// read.
    pub fn place(&self, keys: &[&str]) -> Option<String> {
        let file = self.file.as_ref()?;
        Some(location_in(file, &private_file::read(file, Others::Read).ok()??, keys))
    }

    /// Adds the line that sets a key to an error about that key.
    pub fn locate(&self, keys: &[&str], error: Error) -> Error {
        self.place(keys).into_iter().fold(error, Error::within)
    }

    /// The file that holds the passphrase: the one that the config names, or else the systemd
    /// credential `passphrase`.
    pub fn passphrase_source(&self) -> Option<PathBuf> {
        let folder = std::env::var_os("CREDENTIALS_DIRECTORY").map(PathBuf::from);
        let credential =
            folder.map(|folder| folder.join("passphrase")).filter(|file| file.exists());
        self.passphrase_file.clone().or(credential)
    }

    /// Resolves relative paths against the config file's folder.
    fn resolve_paths(&mut self, folder: &Path, locate: Locate) -> Result<()> {
        let resolve = |keys: &[&str], path: Option<&mut PathBuf>| {
            let Some(path) = path.filter(|path| !path.as_os_str().is_empty()) else {
                return Ok(());
            };
            if path.starts_with("~") {
                let error = Code::Failed.error("`~` is not expanded").hint("write the whole path");
                return Err(error.within(locate(keys)));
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
        if let Some(replica) = &mut self.replica {
            resolve(&["replica", "litestream_config"], Some(&mut replica.litestream_config))?;
            resolve(&["replica", "socket"], Some(&mut replica.socket))?;
        }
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
            resolve(&["oidc", index, "jwks_file"], issuer.jwks_file.as_mut())?;
            resolve(&["oidc", index, "ca_file"], issuer.ca_file.as_mut())?;
        }
        Ok(())
    }
}

fn location_in(file: &Path, bytes: &[u8], keys: &[&str]) -> String {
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
