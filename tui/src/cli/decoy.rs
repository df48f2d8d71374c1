//! `bursar decoy`: makes, lists and retires decoys.

use bursar_shared::{
    Result,
    api::{DecoyKind, HoneyCreate, HoneyList, HoneyRemove},
    names::{Note, SecretPath, TokenId},
};

use super::session::Session;
use crate::present::TimeFormatter;

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Make a convincing decoy, and print its value
    Create {
        /// aws, github, openai, database or bursar
        kind: DecoyKind,
        /// A free path to store it at; only a bursar key can do without
        path: Option<SecretPath>,
        /// Where it is planted; the alarm shows this
        #[arg(long, value_name = "TEXT")]
        memo: Option<Note>,
    },
    /// List planted keys and decoy secrets
    List {
        /// The most to list
        #[arg(long, value_name = "N", default_value_t = 1_000)]
        limit: usize,
    },
    /// Retire a planted key, so that it raises no more alarms
    #[command(alias = "delete")]
    Remove {
        /// The key's id, as `bursar decoy list` shows it
        #[arg(value_parser = key_id)]
        key_id: TokenId,
    },
}

fn key_id(text: &str) -> Result<TokenId, &'static str> {
    text.parse()
        .map_err(|_| "expected a planted key's id; `bursar secret delete` removes a decoy secret")
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let (mut client, out) = (session.operator()?, &session.out);
    match command {
        Command::Create { kind, path, memo } => {
            let decoy = client.call(&HoneyCreate { kind, path, memo })?;
            if out.json {
                return out.json(&decoy);
            }
            if let Some(path) = &decoy.path {
                out.message(&format!(
                    "stored the decoy {path}; an agent that names it is suspended"
                ));
            }
            if decoy.key_id.is_none() {
                out.message("its false value follows; you need not keep it");
            }
            if let Some(id) = &decoy.key_id {
                out.message(&format!("plant the key {id}; presenting it raises an alarm"));
            }
            decoy.value.expose().lines().try_for_each(|line| out.line(line))
        }
        Command::List { limit } => {
            let (page, times) = (client.list(HoneyList::default(), limit)?, TimeFormatter::local());
            let when_empty = "no decoys yet; make one with `bursar decoy create`";
            out.table(&page, when_empty, ["KIND", "NAME", "UPDATED", "MEMO"], |decoy| {
                let (kind, name) = match (&decoy.path, &decoy.key_id) {
                    (Some(path), _) => ("secret", path.as_str()),
                    (None, id) => ("key", id.as_ref().map_or("", TokenId::as_str)),
                };
                let memo = decoy.memo.as_ref().map_or("", Note::as_str);
                [kind.into(), name.into(), times.age(decoy.updated_at), memo.into()]
            })
        }
        Command::Remove { key_id } => {
            let done = format!("retired the planted key {key_id}");
            out.done(&client.call(&HoneyRemove { key_id })?, &done)
        }
    }
}
