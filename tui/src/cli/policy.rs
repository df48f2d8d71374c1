//! `bursar policy`: manages and tests policies.

use bursar_shared::{
    Result,
    api::{PolicyCheck, PolicyDelete, PolicyList, PolicyPut},
    names::{Glob, Name, SecretPath, Subject, join},
};

use super::session::Session;

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Create or replace a policy. In a pattern, * stays within one part of a path and ** crosses parts
    Put {
        /// The policy's name
        name: Name,
        /// The agents that it applies to
        #[arg(long, value_name = "PATTERN")]
        agent: Glob,
        /// Paths that they may ask for, to the exclusion of others; may be repeated
        #[arg(long, value_name = "PATTERN", required_unless_present = "deny")]
        allow: Vec<Glob>,
        /// Paths that they may never use; may be repeated
        #[arg(long, value_name = "PATTERN")]
        deny: Vec<Glob>,
    },
    /// List policies
    List,
    /// Delete a policy
    #[command(alias = "remove")]
    Delete {
        /// The policy's name
        name: Name,
    },
    /// Say whether an agent would get a path, and by which rule
    Check {
        /// The agent's name
        agent: Subject,
        /// The path that it would ask for
        path: SecretPath,
    },
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let (mut client, out) = (session.operator()?, &session.out);
    match command {
        Command::Put { name, agent, allow, deny } => {
            let policy = client.call(&PolicyPut { name, agent, allow, deny })?;
            out.done(&policy, &format!("the policy {} applies from the next use on", policy.name))
        }
        Command::List => {
            let page = client.list(PolicyList::default(), usize::MAX)?;
            out.table(
                &page,
                "no policies, so agents may ask for anything",
                ["NAME", "AGENTS", "ALLOW", "DENY"],
                |policy| {
                    [
                        policy.name.to_string(),
                        policy.agent.to_string(),
                        join(&policy.allow, " "),
                        join(&policy.deny, " "),
                    ]
                },
            )
        }
        Command::Delete { name } => out.done(
            &client.call(&PolicyDelete { name: name.clone() })?,
            &format!("deleted the policy {name}"),
        ),
        Command::Check { agent, path } => {
            let answer = client.call(&PolicyCheck { agent, path })?;
            if out.json { out.json(&answer) } else { out.line(&answer.summary) }
        }
    }
}
