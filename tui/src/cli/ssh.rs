//! `bursar ssh`: generates, imports and lists SSH keys.

use std::path::PathBuf;

use bursar_shared::{
    Code, Result,
    api::{SshGenerate, SshImport, SshKind, SshList},
    names::SecretPath,
};

use super::{input, session::Session};
use crate::files::ssh_key;

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Make a key inside the vault, and print its public half
    Generate {
        /// The key's path in the vault, such as deploy/github
        path: SecretPath,
        /// ed25519, ecdsa-p256, ecdsa-p384 or ecdsa-p521
        #[arg(long, default_value = "ed25519")]
        kind: SshKind,
        /// Replace the secret that is there with a new version
        #[arg(long)]
        overwrite: bool,
    },
    /// Store an Ed25519 or ECDSA private key in OpenSSH's format, and print its public half
    Import {
        /// The key's path in the vault, such as deploy/github
        path: SecretPath,
        /// The private key's file, or - for standard input
        file: PathBuf,
        /// For an encrypted key [default: a hidden prompt]
        #[arg(long, value_name = "FILE")]
        passphrase_file: Option<PathBuf>,
        /// Replace the secret that is there with a new version
        #[arg(long)]
        overwrite: bool,
    },
    /// List keys with their fingerprints
    List,
    /// Print a key's public half, as a line for authorized_keys
    Public {
        /// The key's path in the vault, such as deploy/github
        path: SecretPath,
    },
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let (mut client, out) = (session.operator()?, &session.out);
    let key = match command {
        Command::Generate { path, kind, overwrite } => {
            client.call(&SshGenerate { path, kind: Some(kind), overwrite })?
        }
        Command::Import { path, file, passphrase_file, overwrite } => {
            let import =
                SshImport { path, private_key: ssh_key::read(&file)?, passphrase: None, overwrite };
            match client.call(&import) {
                Err(error)
                    if error.details.reason.as_deref() == Some("encrypted")
                        && (passphrase_file.is_some() || input::is_interactive()) =>
                {
                    let passphrase =
                        Some(input::password(passphrase_file.as_deref(), "passphrase: ")?);
                    client.call(&SshImport { passphrase, ..import })?
                }
                outcome => outcome?,
            }
        }
        Command::List => {
            return out.table(
                &client.list(SshList::default(), usize::MAX)?,
                "no SSH keys; make one with `bursar ssh generate PATH`",
                ["PATH", "BROKER-ONLY", "FINGERPRINT"],
                |key| {
                    let only = if key.broker_only { "yes" } else { "no" };
                    [key.path.to_string(), only.into(), key.fingerprint.clone()]
                },
            );
        }
        Command::Public { path } => {
            let keys = client.list(SshList::default(), usize::MAX)?.items;
            keys.into_iter().find(|key| key.path == path).ok_or_else(|| {
                Code::NotFound
                    .error(format!("there is no SSH key at {path}"))
                    .hint("`bursar ssh list` shows those that there are")
            })?
        }
    };
    if out.json { out.json(&key) } else { out.line(&key.public_key) }
}
