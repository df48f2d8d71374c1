//! `bursar secret`: stores and manages secrets.

use std::{path::PathBuf, time::Duration};

use bursar_shared::{
    Result,
    api::{
        Alphabet, SecretDelete, SecretDependents, SecretGenerate, SecretHistory, SecretList,
        SecretPut, SecretReaders, SecretReveal, SecretRollback, SecretSetMaxAge,
        SecretSetSensitive, SecretUpdate,
    },
    names::{Note, SecretPath},
    time::parse_span,
};

use super::{
    input,
    session::{AgentArg, Session},
};
use crate::present::{Output, TimeFormatter, dependents, describe, grant};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Store standard input, byte for byte, as a new version
    Put {
        /// The secret's path, such as shop/db-url
        path: SecretPath,
        /// Take the value from a file
        #[arg(long)]
        file: Option<PathBuf>,
        /// What it is for; agents never see this
        #[arg(long)]
        description: Option<Note>,
        /// Make it a decoy: an agent that asks for it is suspended
        #[arg(long = "decoy", alias = "honey")]
        honey: bool,
        /// Let nobody read it; agents use it through a route, a task or SSH
        #[arg(long)]
        broker_only: bool,
        /// Write only if this is the current version; 0 means that the path must be free
        #[arg(long, value_name = "N")]
        if_version: Option<u32>,
    },
    /// Store a random value that nobody sees
    Generate {
        /// The secret's path, such as shop/db-url
        path: SecretPath,
        /// How many characters it has [default: 43]
        #[arg(long, value_name = "N")]
        length: Option<usize>,
        /// alphanumeric, hex or base64url
        #[arg(long, value_name = "NAME", default_value_t)]
        alphabet: Alphabet,
        /// If the path is taken, store it as the next version
        #[arg(long)]
        overwrite: bool,
        /// Let nobody read it; agents use it through a route, a task or SSH
        #[arg(long)]
        broker_only: bool,
        /// What it is for; agents never see this
        #[arg(long)]
        description: Option<Note>,
    },
    /// List paths; never values
    List {
        /// List only the paths that start with this
        prefix: Option<String>,
        #[command(flatten)]
        agent: AgentArg,
    },
    /// List a secret's versions
    History {
        /// The secret's path, such as shop/db-url
        path: SecretPath,
    },
    /// Store an old version's value as the newest
    Rollback {
        /// The secret's path, such as shop/db-url
        path: SecretPath,
        /// The version whose value is to be current again
        version: u32,
    },
    /// Change the description, the maximum age, or whether it is a decoy, broker-only or sensitive
    #[command(group = clap::ArgGroup::new("change").required(true).multiple(true))]
    Update {
        /// The secret's path, such as shop/db-url
        path: SecretPath,
        /// What it is for; agents never see this
        #[arg(long, group = "change")]
        description: Option<Note>,
        /// Whether it is a decoy, so that an agent that asks for it is suspended
        #[arg(long = "decoy", alias = "honey", group = "change", value_name = "true|false")]
        honey: Option<bool>,
        /// Whether nobody may read it, so that agents can use it only through a route, a task or SSH
        #[arg(long, group = "change", value_name = "true|false")]
        broker_only: Option<bool>,
        /// With false, its value is not masked in output
        #[arg(long, group = "change", value_name = "true|false")]
        sensitive: Option<bool>,
        /// Send a notice when a version is this old, such as 90d
        #[arg(long, group = "change", value_name = "TIME", value_parser = parse_span)]
        max_age: Option<Duration>,
        /// Remove the maximum age
        #[arg(long, group = "change", conflicts_with = "max_age")]
        no_max_age: bool,
    },
    /// List the agents that may read or use a secret now; `bursar audit list --path` shows who has
    Readers {
        /// The secret's path, such as shop/db-url
        path: SecretPath,
    },
    /// Print a value as an operator; it needs the scope secrets:read-material
    Reveal {
        /// The secret's path, such as shop/db-url
        path: SecretPath,
        /// Print this version, and not the newest
        #[arg(long, value_name = "N")]
        version: Option<u32>,
    },
    /// Destroy a secret and all its versions
    #[command(alias = "remove")]
    Delete {
        /// The secret's path, such as shop/db-url
        path: SecretPath,
        /// Do not ask
        #[arg(long)]
        yes: bool,
    },
}

fn warn_of_decoy(out: &Output, path: &SecretPath) {
    let remedy = format!("bursar secret update {path} --decoy false");
    out.message(&format!(
        "warning: {path} is still a decoy; if this value is real, run `{remedy}`"
    ));
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let mut client = match &command {
        Command::List { agent, .. } => session.agent_or_operator(agent)?,
        _ => session.operator()?,
    };
    let out = &session.out;
    match command {
        Command::Put { path, file, description, honey, broker_only, if_version } => {
            let put = SecretPut::new(path.clone(), input::value(file.as_deref())?);
            let stored = client.call(&SecretPut {
                description,
                honey: honey.then_some(true),
                broker_only: broker_only.then_some(true),
                if_version,
                ..put
            })?;
            if stored.honey && !honey {
                warn_of_decoy(out, &path);
            }
            out.done(&stored, &format!("stored {path} as version {}", stored.version))
        }
        Command::Generate { path, length, alphabet, overwrite, broker_only, description } => {
            let stored = client.call(&SecretGenerate {
                path: path.clone(),
                length,
                alphabet,
                overwrite,
                broker_only,
                description,
            })?;
            out.done(
                &stored,
                &format!("stored a random value at {path} as version {}", stored.version),
            )
        }
        Command::List { prefix, .. } => {
            let (page, times) = (
                client.list(SecretList { prefix, ..SecretList::default() }, usize::MAX)?,
                TimeFormatter::local(),
            );
            let none = "no secrets; an operator stores one with `bursar secret put PATH`";
            if page.items.iter().all(|entry| entry.info.is_none()) {
                return out.table(&page, none, ["PATH"], |entry| [entry.path.to_string()]);
            }
            out.table(
                &page,
                none,
                ["PATH", "VERSION", "KIND", "UPDATED", "LAST USE", "DUE", "DESCRIPTION"],
                |entry| {
                    let cell = |text: &dyn Fn(&bursar_shared::api::SecretInfo) -> String| {
                        entry.info.as_ref().map(text).unwrap_or_default()
                    };
                    [
                        entry.path.to_string(),
                        cell(&|info| info.version.to_string()),
                        cell(&|info| describe::secret_kind(info).0.into()),
                        cell(&|info| times.age(info.updated_at)),
                        cell(&|info| describe::last_use(info, &times)),
                        cell(&|info| describe::due(info, &times).0),
                        cell(&|info| {
                            info.description.as_ref().map(Note::to_string).unwrap_or_default()
                        }),
                    ]
                },
            )
        }
        Command::History { path } => {
            let (page, times) = (
                client.list(SecretHistory { path, limit: None, cursor: None }, usize::MAX)?,
                TimeFormatter::local(),
            );
            out.table(&page, "no versions", ["VERSION", "BYTES", "STORED", "BY"], |version| {
                [
                    version.version.to_string(),
                    version.bytes.to_string(),
                    times.full(version.created_at),
                    version.created_by.clone(),
                ]
            })
        }
        Command::Rollback { path, version } => {
            let stored = client.call(&SecretRollback { path: path.clone(), version })?;
            if stored.honey {
                warn_of_decoy(out, &path);
            }
            out.done(
                &stored,
                &format!(
                    "version {} of {path} now has the value of version {version}",
                    stored.version
                ),
            )
        }
        Command::Update {
            path,
            description,
            honey,
            broker_only,
            sensitive,
            max_age,
            no_max_age,
        } => {
            let update = SecretUpdate { path: path.clone(), honey, broker_only, description };
            let has_more = honey.is_some() || broker_only.is_some() || update.description.is_some();
            let mut entry = has_more.then(|| client.call(&update)).transpose()?;
            if let Some(sensitive) = sensitive {
                entry = Some(client.call(&SecretSetSensitive { path: path.clone(), sensitive })?);
            }
            if max_age.is_some() || no_max_age {
                entry = Some(client.call(&SecretSetMaxAge {
                    path: path.clone(),
                    seconds: max_age.map(|age| age.as_secs()),
                })?);
            }
            out.done(&entry, &format!("updated {path}"))
        }
        Command::Readers { path } => {
            let (page, times) = (
                client.list(SecretReaders { path, limit: None, cursor: None }, usize::MAX)?,
                TimeFormatter::local(),
            );
            out.table(
                &page,
                "no agent has a live grant for it; `bursar audit list --path` shows who has read it",
                ["AGENT", "PROJECT", "GRANT", "USE", "ENDS", "USABLE"],
                |reader| {
                    let usable = if reader.blocked { "no" } else { "yes" };
                    [
                        reader.agent.to_string(),
                        reader.project.to_string(),
                        reader.grant_id.to_string(),
                        describe::grant_use(reader.via.as_ref()),
                        grant::end(reader.expires_at, reader.this_run, &times),
                        usable.into(),
                    ]
                },
            )
        }
        Command::Reveal { path, version } => {
            let material = client.call(&SecretReveal { path, version })?;
            if out.json { out.json(&material) } else { out.value(material.value.expose()) }
        }
        Command::Delete { path, yes } => {
            let users = client.call(&SecretDependents { path: path.clone() }).ok();
            if let Some(list) = users.as_ref().and_then(dependents::of_secret) {
                out.message(&format!("warning: {path} is used by {list}"));
            }
            input::confirm(&format!("this destroys every version of {path}"), "delete", yes)?;
            out.done(
                &client.call(&SecretDelete { path: path.clone() })?,
                &format!("deleted {path}"),
            )
        }
    }
}
