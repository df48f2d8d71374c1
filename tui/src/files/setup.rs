//! The TOML file that holds a vault's set-up.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use bursar_shared::{
    Error, Result,
    api::{ConfigApply, ConfigDiff, Setup, SetupAction, SetupChanges, Target},
    decode,
    error::OrFail,
    limits, source,
};
use zeroize::Zeroizing;

const HEADER: &str = "# The set-up of a Bursar vault. It holds no secret, so commit it.\n# `bursar config diff FILE` shows what `bursar config apply FILE` would change.\n\n";

pub fn to_text(setup: &Setup) -> Result<String> {
    Ok(HEADER.to_owned() + &toml::to_string(setup).or_fail("write the set-up as TOML")?)
}

pub struct SetupFile {
    path: PathBuf,
    bytes: Zeroizing<Vec<u8>>,
    setup: Setup,
    prune: bool,
}

impl SetupFile {
    pub fn read(path: &Path, prune: bool) -> Result<Self> {
        let bytes = source::bytes(Some(path), limits::FRAME_BYTES)?;
        let setup = decode::toml(&bytes).map_err(|error| error.within(source::name(Some(path))))?;
        Ok(Self { path: path.into(), bytes, setup, prune })
    }

    pub fn diff(&self) -> ConfigDiff {
        ConfigDiff { setup: self.setup.clone(), prune: self.prune }
    }

    /// Reads the addresses of the channels that `planned` adds.
    pub fn apply(&self, planned: &SetupChanges) -> Result<ConfigApply> {
        let mut targets = BTreeMap::<_, BTreeMap<_, _>>::new();
        for (namespace, wanted) in &self.setup.namespaces {
            for (name, channel) in &wanted.channels {
                let keys = ["namespaces", namespace.as_str(), "channels", name.as_str()];
                let is_new = planned
                    .changes
                    .iter()
                    .any(|change| change.action == SetupAction::Add && change.keys == keys);
                let Some(file) = channel.target_file.as_ref().filter(|_| is_new) else { continue };
                let target = self.read_target(file).map_err(|error| self.at(&keys, error))?;
                targets.entry(namespace.clone()).or_default().insert(name.clone(), target);
            }
        }
        Ok(ConfigApply { setup: self.setup.clone(), prune: self.prune, targets })
    }

    fn read_target(&self, file: &str) -> Result<Target> {
        let path = self.path.parent().unwrap_or(Path::new("")).join(file);
        let bytes = source::bytes(Some(&path), limits::CHANNEL_SETTINGS_BYTES)?;
        // The parser's own message could quote the address.
        serde_json::from_str(decode::json_text(&bytes)?.expose()).map_err(|_| {
            bursar_shared::Code::Failed
                .error(format!("{} does not hold a channel's address", path.display()))
                .hint(r#"write the `target` of channel.add, such as {"kind": "slack", "url": "https://..."}"#)
        })
    }

    /// Adds the line that the daemon's error is about.
    pub fn locate(&self, error: Error) -> Error {
        let keys = error.details.keys.clone();
        if keys.is_empty() {
            error
        } else {
            self.at(&keys.iter().map(String::as_str).collect::<Vec<_>>(), error)
        }
    }

    fn at(&self, keys: &[&str], error: Error) -> Error {
        error.within(format_args!(
            "{}: {}",
            source::name(Some(&self.path)),
            decode::toml_place(&self.bytes, keys)
        ))
    }
}
