//! Reads `bursar.toml`, which names a project and maps variables to secrets. It holds no values.

use std::{collections::BTreeMap, fs, os::unix::fs::MetadataExt, path::PathBuf};

use bursar_shared::{
    Code, Result, decode,
    error::OrFail,
    names::{Name, Project, SecretPath},
};

use super::{Reference, SandboxSettings, VariableName};

pub const FILE_NAME: &str = "bursar.toml";

#[derive(Default, serde::Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Manifest {
    pub project: Option<Project>,
    /// The proxy routes, and below them the SSH keys, that the command uses without seeing a
    /// secret.
    pub routes: Vec<Name>,
    pub ssh: Vec<SecretPath>,
    pub env: BTreeMap<VariableName, Reference>,
    /// These variables get the name of a file that holds the secret.
    pub files: BTreeMap<VariableName, Reference>,
    pub sandbox: Option<SandboxSettings>,
    /// The folder that the file is in.
    #[serde(skip)]
    pub folder: PathBuf,
}

impl Manifest {
    /// Reads the nearest manifest, from the current folder upwards. Returns an empty one if there
    /// is none.
    pub fn find() -> Result<Self> {
        let here = std::env::current_dir().or_fail("find the current folder")?;
        for (depth, path) in here.ancestors().map(|folder| folder.join(FILE_NAME)).enumerate() {
            let Some(file) = fs::metadata(&path).ok().filter(fs::Metadata::is_file) else {
                continue;
            };
            // Check the owner. Anyone can put a file in a folder such as /tmp, and could then
            // choose the command's variables.
            let folder_owner = fs::metadata(&here).map_or(0, |folder| folder.uid());
            if depth > 0
                && ![0, folder_owner, nix::unistd::geteuid().as_raw()].contains(&file.uid())
            {
                return Err(Code::Failed
                    .error(format!("{} belongs to another user", path.display()))
                    .hint(format!(
                        "give this project a {FILE_NAME} of its own with `bursar project init`"
                    )));
            }
            let bytes = fs::read(&path).or_fail(format_args!("read {}", path.display()))?;
            let manifest: Self =
                decode::toml(&bytes).map_err(|error| error.within(path.display()))?;
            return Ok(Self { folder: path.parent().unwrap_or(&here).into(), ..manifest });
        }
        Ok(Self::default())
    }
}
