//! `bursar grant`: lists, approves, denies and revokes grants.

use std::time::Duration;

use bursar_shared::{
    Result,
    api::{GrantApprove, GrantDeny, GrantGet, GrantList, GrantRevoke, GrantStatus},
    names::{self, GrantId, Note, SecretPath, Subject},
    time::parse_span,
};

use super::session::Session;
use crate::present::{TimeFormatter, describe};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List grants, newest first
    List {
        /// pending, approved, denied, revoked or expired
        #[arg(long)]
        status: Option<GrantStatus>,
        #[arg(long, value_name = "NAME")]
        agent: Option<Subject>,
        /// Look in every namespace that you may see
        #[arg(short = 'A', long)]
        all_namespaces: bool,
        #[arg(long, value_name = "N", default_value_t = 100)]
        limit: usize,
    },
    /// Show a grant, with its caller and the state of each path
    Show { id: GrantId },
    /// Approve a pending grant
    Approve {
        id: GrantId,
        /// Approve only this path; may be repeated
        #[arg(long = "path", value_name = "PATH")]
        paths: Vec<SecretPath>,
        /// How long it lasts [default: 30d]
        #[arg(long, value_name = "TIME", value_parser = parse_span)]
        ttl: Option<Duration>,
        /// End it at its first use
        #[arg(long)]
        once: bool,
        #[arg(long)]
        reason: Option<Note>,
    },
    /// Deny a pending grant
    Deny {
        id: GrantId,
        /// Shown to the agent
        #[arg(long)]
        reason: Option<Note>,
        /// How long the agent must wait before it asks again [default: 15m]
        #[arg(long, value_name = "TIME", value_parser = parse_span)]
        ttl: Option<Duration>,
    },
    /// Revoke a grant; it stops working at once
    Revoke {
        id: GrantId,
        /// Revoke only this path; may be repeated
        #[arg(long = "path", value_name = "PATH")]
        paths: Vec<SecretPath>,
        #[arg(long)]
        reason: Option<Note>,
        /// How long the agent must wait before it asks again [default: no time]
        #[arg(long, value_name = "TIME", value_parser = parse_span, conflicts_with = "paths")]
        ttl: Option<Duration>,
    },
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let (mut client, out, times) = (session.operator()?, &session.out, TimeFormatter::local());
    let some = |paths: Vec<SecretPath>| Some(paths).filter(|paths| !paths.is_empty());
    let seconds = |ttl: Option<Duration>| ttl.map(|ttl| ttl.as_secs());
    let grant = match command {
        Command::List { status, agent, all_namespaces, limit } => {
            let page = client
                .list(GrantList { status, agent, all_namespaces, ..GrantList::default() }, limit)?;
            let titles = ["ID", "STATUS", "NAMESPACE", "AGENT", "PROJECT", "ASKED", "USE", "PATHS"];
            return out.table(
                &page,
                "no grants; one appears when an agent asks for a secret",
                titles,
                |grant| {
                    let names = [
                        grant.id.as_str(),
                        grant.status.as_str(),
                        grant.namespace.as_str(),
                        grant.agent.as_str(),
                        grant.project.as_str(),
                    ];
                    let [id, status, namespace, agent, project] = names.map(str::to_owned);
                    [
                        id,
                        status,
                        namespace,
                        agent,
                        project,
                        times.age(grant.created_at),
                        describe::grant_use(grant.via.as_ref()),
                        names::join(&grant.paths, " "),
                    ]
                },
            );
        }
        Command::Show { id } => {
            let detail = client.call(&GrantGet { id })?;
            return out.document(&detail, |doc| describe::grant(doc, &detail, &times));
        }
        Command::Approve { id, paths, ttl, once, reason } => client.call(&GrantApprove {
            id,
            paths: some(paths),
            ttl_seconds: seconds(ttl),
            once,
            reason,
        })?,
        Command::Deny { id, reason, ttl } => {
            client.call(&GrantDeny { id, paths: None, ttl_seconds: seconds(ttl), reason })?
        }
        Command::Revoke { id, paths, reason, ttl } => client.call(&GrantRevoke {
            id,
            paths: some(paths),
            ttl_seconds: seconds(ttl),
            reason,
        })?,
    };
    let rest = match grant.status {
        GrantStatus::Approved => {
            let uses = if grant.once { " for one use," } else { "" };
            format!("{uses} until {}", times.full(grant.expires_at))
        }
        GrantStatus::Pending if !grant.decided_by.is_empty() => {
            format!(
                "; {} has approved, and it needs a second approver",
                grant.decided_by.join(", ")
            )
        }
        _ => String::new(),
    };
    let what = names::some_of(&grant.paths);
    out.done(
        &grant,
        &format!("grant {} of {} for {what} is {}{rest}", grant.id, grant.agent, grant.status),
    )
}
