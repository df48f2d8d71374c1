//! `bursar credential`: gives secrets in the forms that git, AWS and systemd expect.

use std::{collections::BTreeMap, io::BufRead, time::Duration};

use bursar_shared::{Code, Result, time::Time};

use super::{
    fetch::{self, AccessArgs},
    session::Session,
};
use crate::project::Reference;

/// AWS clients ask again after this long, so that a revocation reaches a process that runs on.
const AWS_RENEWAL: Duration = Duration::from_hours(1);

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Act as git's credential helper for one server
    Git {
        /// The server that may have the secret, such as https://github.com; any other gets nothing
        #[arg(long, value_parser = server)]
        url: String,
        /// The password or token
        #[arg(long, value_name = "PATH")]
        secret: Reference,
        /// The user name that git sends with the secret
        #[arg(long, default_value = "x-access-token")]
        username: String,
        #[command(flatten)]
        access: AccessArgs,
        /// What git asks for; all but `get` is ignored
        operation: String,
    },
    /// Write each secret to a file of its own, for systemd's LoadCredential=
    Files {
        /// A folder in memory-backed storage, such as a unit's RuntimeDirectory=
        #[arg(value_name = "DIR")]
        folder: std::path::PathBuf,
        /// A file's name, and the secret that it is to hold
        #[arg(required = true, value_name = "NAME=PATH", value_parser = super::credential_files::mapping)]
        files: Vec<(bursar_shared::names::Name, Reference)>,
        #[command(flatten)]
        access: AccessArgs,
    },
    /// Print what AWS's credential_process expects
    Aws {
        /// The secret that holds the access key's id
        #[arg(long, value_name = "PATH")]
        access_key_id: Reference,
        /// The secret that holds the secret access key
        #[arg(long, value_name = "PATH")]
        secret_access_key: Reference,
        /// The secret that holds the session token, if there is one
        #[arg(long, value_name = "PATH")]
        session_token: Option<Reference>,
        #[command(flatten)]
        access: AccessArgs,
    },
}

fn server(url: &str) -> Result<String, &'static str> {
    let url = url.trim_end_matches('/');
    let is_server = url
        .split_once("://")
        .is_some_and(|(_, host)| !host.is_empty() && !host.contains(['/', '@']));
    is_server
        .then(|| url.to_ascii_lowercase())
        .ok_or("expected a scheme and a host alone, such as https://github.com")
}

/// Returns `text` as a single line. A trailing line break is dropped, because a value stored with
/// `echo` has one that is not part of the credential.
fn one_line(text: &str, what: impl std::fmt::Display) -> Result<&str> {
    let line = text.trim_end_matches(['\r', '\n']);
    if line.contains(['\r', '\n', '\0']) {
        return Err(
            Code::Failed.error(format!("{what} holds several lines, so it cannot be a credential"))
        );
    }
    Ok(line)
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    match command {
        Command::Git { url, secret, username, access, operation } => {
            let lines = std::io::stdin()
                .lock()
                .lines()
                .map_while(Result::ok)
                .take_while(|line| !line.is_empty());
            let asked: BTreeMap<_, _> = lines
                .filter_map(|line| {
                    line.split_once('=').map(|(key, value)| (key.to_owned(), value.to_owned()))
                })
                .collect();
            let server = asked
                .get("protocol")
                .zip(asked.get("host"))
                .map(|(protocol, host)| format!("{protocol}://{host}"));
            if operation != "get" || !server.is_some_and(|server| server.eq_ignore_ascii_case(&url))
            {
                return Ok(());
            }
            let password = secret.text(&fetch::references(session, &access, [&secret])?)?;
            let username = one_line(asked.get("username").unwrap_or(&username), "the user name")?;
            session.out.raw(
                format!("username={username}\npassword={}\n", one_line(&password, &secret)?)
                    .as_bytes(),
            )
        }
        Command::Files { folder, files, access } => {
            super::credential_files::write(session, &access, &folder, &files)
        }
        Command::Aws { access_key_id, secret_access_key, session_token, access } => {
            let named = [
                ("AccessKeyId", Some(access_key_id)),
                ("SecretAccessKey", Some(secret_access_key)),
                ("SessionToken", session_token),
            ];
            let named: Vec<_> =
                named.into_iter().filter_map(|(key, reference)| Some((key, reference?))).collect();
            let fetched =
                fetch::references(session, &access, named.iter().map(|(_, reference)| reference))?;
            let end = fetched.granted_until.into_iter().fold(Time::now() + AWS_RENEWAL, Time::min);
            let mut credentials = serde_json::json!({ "Version": 1, "Expiration": format!("{:.0}", end.timestamp()) });
            for (key, reference) in &named {
                credentials[key] = one_line(&reference.text(&fetched)?, reference)?.into();
            }
            session.out.json(&credentials)
        }
    }
}
