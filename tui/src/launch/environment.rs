//! Builds the variables and in-memory files that a command receives.

use std::{
    collections::BTreeMap,
    ffi::OsStr,
    fs::{self, File, Permissions},
    io::Write,
    os::{
        fd::AsRawFd,
        unix::{
            ffi::OsStrExt,
            fs::{OpenOptionsExt, PermissionsExt},
        },
    },
    path::Path,
    process::Command,
};

use bursar_shared::{
    Code, Result,
    api::{Fetched, TokenKind},
    error::OrFail,
    names::SecretPath,
    secret::{SecretBytes, SecretText},
};
use nix::{
    fcntl::{FcntlArg, SealFlag, fcntl},
    sys::memfd::{MFdFlags, memfd_create},
};

use crate::{
    auth::env_token::TOKEN_VARIABLE,
    project::{Reference, VariableName},
};

/// Linux's limit on one `NAME=value` string, with its closing NUL.
const VARIABLE_BYTES: usize = 128 << 10;

/// Where a variable's value comes from.
pub enum VariableSource {
    Secret(Reference),
    /// The name of a file that holds the secret.
    File(Reference),
    /// A literal value, such as an env file's line that is not a reference.
    Plain(SecretText),
}

impl VariableSource {
    pub fn is_file(&self) -> bool {
        matches!(self, Self::File(_))
    }

    pub fn path(&self) -> Option<&SecretPath> {
        match self {
            Self::Secret(reference) | Self::File(reference) => Some(&reference.path),
            Self::Plain(_) => None,
        }
    }
}

#[derive(Default)]
pub struct Environment {
    pub variables: Vec<(String, SecretBytes)>,
    files: Vec<File>,
    /// The files for a sandbox to make, which cannot reach those of this process.
    pub sandbox_files: Vec<bursar_sandbox::File>,
    /// Every secret that the command is given, for masking.
    pub secrets: Vec<SecretBytes>,
}

impl Environment {
    /// Files go in `folder`. Without one they are reached through /proc, which some programs refuse.
    pub fn new(
        sources: &BTreeMap<VariableName, VariableSource>,
        fetched: &Fetched,
        folder: Option<&Path>,
    ) -> Result<Self> {
        Self::build(sources, fetched, &|environment, name, value| {
            let Some(path) = folder.map(|folder| folder.join(name)) else {
                return environment.add_nameless_file(name, value);
            };
            // A restart finds the last value's file there.
            let _ = fs::remove_file(&path);
            let file = File::options().write(true).create_new(true).mode(0o400).open(&path);
            file.and_then(|mut file| file.write_all(value.expose()))
                .or_fail(format_args!("write {}", path.display()))?;
            Ok(path.as_os_str().as_bytes().to_vec().into())
        })
    }

    pub fn for_sandbox(
        sources: &BTreeMap<VariableName, VariableSource>,
        fetched: &Fetched,
    ) -> Result<Self> {
        Self::build(sources, fetched, &|environment, name, value| {
            let path = format!("{}/files/{name}", bursar_sandbox::RUNTIME_FOLDER);
            environment.sandbox_files.push(bursar_sandbox::File::new(&path, value.expose()));
            Ok(path.into_bytes().into())
        })
    }

    /// `add_file` stores a file's content, and returns its path.
    fn build(
        sources: &BTreeMap<VariableName, VariableSource>,
        fetched: &Fetched,
        add_file: &impl Fn(&mut Self, &str, &SecretBytes) -> Result<SecretBytes>,
    ) -> Result<Self> {
        let mut environment = Self::default();
        for (VariableName(name), sources) in sources {
            let value = match sources {
                VariableSource::Plain(text) => text.into(),
                VariableSource::Secret(reference) | VariableSource::File(reference) => {
                    let value = reference.value(fetched)?;
                    environment
                        .secrets
                        .extend(reference.is_sensitive(fetched).then(|| value.clone()));
                    match sources {
                        VariableSource::File(_) => {
                            add_file(&mut environment, &file_name(name, reference, &value), &value)?
                        }
                        _ => require_fit(name, reference, value.expose()).map(|()| value)?,
                    }
                }
            };
            environment.variables.push((name.clone(), value));
        }
        Ok(environment)
    }

    /// Creates an in-memory file and returns its path. The path uses this process's id,
    /// so that it also works in a grandchild that did not inherit the descriptor.
    fn add_nameless_file(&mut self, name: &str, value: &SecretBytes) -> Result<SecretBytes> {
        let making = format!("make the file for {name}");
        let mut file =
            File::from(memfd_create("bursar", MFdFlags::MFD_ALLOW_SEALING).or_fail(&making)?);
        file.write_all(value.expose())
            .and_then(|()| file.set_permissions(Permissions::from_mode(0o400)))
            .or_fail(&making)?;
        let unchangeable = SealFlag::F_SEAL_WRITE
            | SealFlag::F_SEAL_GROW
            | SealFlag::F_SEAL_SHRINK
            | SealFlag::F_SEAL_SEAL;
        fcntl(&file, FcntlArg::F_ADD_SEALS(unchangeable)).or_fail(&making)?;
        let path = format!("/proc/{}/fd/{}", std::process::id(), file.as_raw_fd());
        self.files.push(file);
        Ok(path.into_bytes().into())
    }

    pub fn apply(&self, command: &mut Command) {
        let holds_token = |value: &OsStr| {
            TokenKind::ALL
                .iter()
                .any(|kind| value.as_bytes().trim_ascii().starts_with(kind.prefix().as_bytes()))
        };
        for (name, _) in
            std::env::vars_os().filter(|(name, value)| name == TOKEN_VARIABLE || holds_token(value))
        {
            command.env_remove(name);
        }
        command.envs(
            self.variables.iter().map(|(name, value)| (name, OsStr::from_bytes(value.expose()))),
        );
    }
}

/// Some programs go by a file's extension, as Node's `require` does.
fn file_name(variable: &str, reference: &Reference, value: &SecretBytes) -> String {
    let is_json = value.expose().trim_ascii_start().starts_with(b"{")
        && serde_json::from_slice::<serde::de::IgnoredAny>(value.expose()).is_ok();
    let extension = Path::new(reference.path.as_str()).extension().and_then(OsStr::to_str);
    let stem = variable.replace('/', "%2F").replace('.', "%2E");
    match extension {
        _ if is_json => format!("{stem}.json"),
        Some(extension) => format!("{stem}.{extension}"),
        None => stem,
    }
}

fn require_fit(name: &str, reference: &Reference, value: &[u8]) -> Result<()> {
    let why = match () {
        () if value.contains(&0) => "it holds a NUL byte",
        () if name.len() + value.len() + 2 > VARIABLE_BYTES => {
            "it is over the system's limit of 128 KiB"
        }
        () => return Ok(()),
    };
    Err(Code::Failed
        .error(format!("{reference} cannot be an environment variable: {why}"))
        .hint(format!("pass it as a file: --file {name}={reference}")))
}
