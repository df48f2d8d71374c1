//! Reads `bursar.toml`, which names a project and maps variables to secrets. It holds no secret.

use std::{collections::BTreeMap, fs, os::unix::fs::MetadataExt, path::PathBuf};

use bursar_shared::{
    Code, Result, decode,
    error::OrFail,
    names::{Name, Project, SecretPath},
};

use super::{PlainValue, Reference, SandboxSettings, VariableName, plain_value};

pub const FILE_NAME: &str = "bursar.toml";

/// A project's `bursar.toml`.
#[derive(Default, serde::Deserialize, schemars::JsonSchema)]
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
    /// These variables get a value that is not secret.
    pub values: BTreeMap<VariableName, PlainValue>,
    pub sandbox: Option<SandboxSettings>,
    /// What `--profile NAME` adds.
    profiles: BTreeMap<Name, ProjectProfile>,
    /// The folder that the file is in.
    #[serde(skip)]
    pub folder: PathBuf,
}

/// Its variables replace those of the same name, and its lists replace the whole list.
#[derive(Default, serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields, default)]
struct ProjectProfile {
    routes: Option<Vec<Name>>,
    ssh: Option<Vec<SecretPath>>,
    env: BTreeMap<VariableName, Reference>,
    files: BTreeMap<VariableName, Reference>,
    values: BTreeMap<VariableName, PlainValue>,
}

impl Manifest {
    pub fn with_profile(mut self, name: Option<&Name>) -> Result<Self> {
        let Some(name) = name else { return Ok(self) };
        let Some(ProjectProfile { routes, ssh, env, files, values }) = self.profiles.remove(name)
        else {
            let hint = match bursar_shared::names::join(self.profiles.keys(), ", ") {
                known if known.is_empty() => format!("add a [profiles.{name}] table"),
                known => format!("it has {known}"),
            };
            return Err(Code::Usage.error(format!("{FILE_NAME} has no profile {name}")).hint(hint));
        };
        for variable in env.keys().chain(files.keys()).chain(values.keys()) {
            self.env.remove(variable);
            self.files.remove(variable);
            self.values.remove(variable);
        }
        self.env.extend(env);
        self.files.extend(files);
        self.values.extend(values);
        Ok(Self { routes: routes.unwrap_or(self.routes), ssh: ssh.unwrap_or(self.ssh), ..self })
    }

    /// Finds the mistakes in every profile, so that the one for production is not the first to show them.
    fn check(&self, bytes: &[u8]) -> Result<()> {
        let profiles = self.profiles.iter().map(|(name, own)| {
            (vec!["profiles", name.as_str()], &own.env, &own.files, &own.values)
        });
        for (table, env, files, values) in
            [(Vec::new(), &self.env, &self.files, &self.values)].into_iter().chain(profiles)
        {
            let at = |section, name: &VariableName| {
                decode::toml_place(bytes, &[&table[..], &[section, &name.0]].concat())
            };
            let in_values = values
                .keys()
                .filter(|name| env.contains_key(*name) || files.contains_key(*name))
                .map(|name| ("values", name));
            let in_files =
                files.keys().filter(|name| env.contains_key(*name)).map(|name| ("files", name));
            if let Some((section, name)) = in_files.chain(in_values).next() {
                return Err(Code::Usage
                    .error(format!("{} is set twice", name.0))
                    .hint("keep one of the two")
                    .within(at(section, name)));
            }
            for (name, value) in values {
                plain_value::check(&name.0, &value.0)
                    .map_err(|error| error.within(at("values", name)))?;
            }
        }
        Ok(())
    }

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
            manifest.check(&bytes).map_err(|error| error.within(path.display()))?;
            return Ok(Self { folder: path.parent().unwrap_or(&here).into(), ..manifest });
        }
        Ok(Self::default())
    }
}
