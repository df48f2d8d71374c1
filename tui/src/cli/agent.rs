//! `bursar agent`: makes agent keys and manages agents.

use bursar_shared::{
    Result,
    agent_key::{PrivateKey, PublicKey},
    api::{
        AgentAdd, AgentList, AgentRelease, AgentRemove, AgentReplaceKey, AgentSuspend, GrantList,
        GrantStatus,
    },
    names::{Note, Subject},
};

use super::session::Session;
use crate::present::describe::numbers;

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Make a key, show a code for an operator to approve, and wait
    Enroll {
        /// The name to suggest. If it has a key here already, that key is enrolled
        name: Option<Subject>,
    },
    /// Write a new private key (mode 0600), and print only the public key
    Keygen {
        /// The agent's name
        name: Subject,
    },
    /// Print the public key of a private key that is here
    PublicKey {
        /// The agent's name
        name: Subject,
    },
    /// Register an agent's public key
    Add {
        /// The agent's name
        name: Subject,
        /// What `bursar agent keygen` printed
        #[arg(allow_hyphen_values = true, required_unless_present = "no_key")]
        public_key: Option<PublicKey>,
        /// Give it a key that nobody holds, for an agent that logs in by an issuer's JWT alone
        #[arg(long, conflicts_with = "public_key")]
        no_key: bool,
        /// Accept it only from this user, by name or uid; may be repeated
        #[arg(long = "uid", value_name = "USER", value_parser = crate::auth::user::uid)]
        uids: Vec<u32>,
    },
    /// List agents
    List,
    /// Stop an agent until it is released; grants that you could not approve alone wait for approval again
    Suspend {
        /// The agent's name
        name: Subject,
        /// Why, for the audit log
        #[arg(long)]
        reason: Option<Note>,
    },
    /// Let a suspended agent log in again
    Release {
        /// The agent's name
        name: Subject,
    },
    /// Replace an agent's key and end its logins; grants that you could not approve alone wait for approval again
    ReplaceKey(Registration),
    /// Remove an agent and revoke its grants
    #[command(alias = "delete")]
    Remove {
        /// The agent's name
        name: Subject,
    },
}

#[derive(clap::Args)]
pub struct Registration {
    /// The agent's name
    name: Subject,
    /// What `bursar agent keygen` printed
    // One public key in 64 starts with a hyphen.
    #[arg(allow_hyphen_values = true)]
    public_key: PublicKey,
    /// Accept the key only from this user, by name or uid; may be repeated
    #[arg(long = "uid", value_name = "USER", value_parser = crate::auth::user::uid)]
    uids: Vec<u32>,
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let out = &session.out;
    let print_key = |name: &Subject, key: PublicKey| match out.json {
        true => out.json(&serde_json::json!({ "name": name, "public_key": key })),
        false => out.line(&key.to_string()),
    };
    match command {
        Command::Enroll { name } => super::enroll::enroll(session, name),
        Command::Keygen { name } => {
            let home = session.home()?;
            let key = home.create_key(&name)?.public();
            out.message(&format!(
                "wrote {}; an operator adds it with `bursar agent add {name} PUBLIC_KEY`",
                home.key_path(&name).display()
            ));
            print_key(&name, key)
        }
        Command::PublicKey { name } => print_key(&name, session.home()?.key(&name)?.public()),
        Command::Add { name, public_key, uids, .. } => {
            let public_key =
                public_key.map_or_else(|| PrivateKey::generate().map(|key| key.public()), Ok)?;
            let agent = session.operator()?.call(&AgentAdd { name, public_key, uids })?;
            out.done(
                &agent,
                &format!("added {}; its first request will wait for approval", agent.name),
            )
        }
        Command::List => {
            let page = session.operator()?.list(AgentList::default(), usize::MAX)?;
            let none = "no agents; add one with `bursar agent add NAME PUBLIC_KEY`";
            out.table(&page, none, ["NAME", "STATUS", "UIDS", "PUBLIC KEY", "NOTE"], |agent| {
                let uids =
                    if agent.uids.is_empty() { "any".to_owned() } else { numbers(&agent.uids) };
                [
                    agent.name.to_string(),
                    agent.status.to_string(),
                    uids,
                    agent.public_key.to_string(),
                    agent.suspended_for.clone().unwrap_or_default(),
                ]
            })
        }
        Command::Suspend { name, reason } => {
            let agent = session.operator()?.call(&AgentSuspend { name, reason })?;
            out.done(&agent, &format!("suspended {}", agent.name))
        }
        Command::Release { name } => {
            let agent = session.operator()?.call(&AgentRelease { name })?;
            out.done(&agent, &format!("released {}", agent.name))
        }
        Command::ReplaceKey(Registration { name, public_key, uids }) => {
            let uids = Some(uids).filter(|uids| !uids.is_empty());
            let mut client = session.operator()?;
            let agent = client.call(&AgentReplaceKey { name, public_key, uids })?;
            let waiting = GrantList {
                status: Some(GrantStatus::Pending),
                agent: Some(agent.name.clone()),
                ..GrantList::default()
            };
            let rest = match client.call(&waiting).map(|page| page.items.len()) {
                Ok(0) => "",
                Ok(_) => "; some of its grants now wait for approval",
                Err(_) => "; grants that you could not approve alone now wait for approval",
            };
            out.done(&agent, &format!("replaced the key of {}{rest}", agent.name))
        }
        Command::Remove { name } => out.done(
            &session.operator()?.call(&AgentRemove { name: name.clone() })?,
            &format!("removed {name} and revoked its grants"),
        ),
    }
}
