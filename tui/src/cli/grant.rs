//! `bursar grant`: lists, answers, creates, extends and revokes grants.

use std::time::Duration;

use bursar_shared::{
    Result,
    api::{
        GrantCreate, GrantExtend, GrantGet, GrantList, GrantRevoke, GrantStatus, RequestInfo,
        RequestList, RequestView, Via,
    },
    approval,
    names::{self, GrantId, Note, Project, SecretPath, Subject},
    time::parse_span,
};

use super::{grant_answer, session::Session};
use crate::present::{TimeFormatter, describe, grant};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// List grants, newest first
    List {
        /// pending, approved, denied, revoked or expired
        #[arg(long)]
        status: Option<GrantStatus>,
        /// List only this agent's grants
        #[arg(long, value_name = "NAME")]
        agent: Option<Subject>,
        /// Look in every namespace that you may see
        #[arg(short = 'A', long)]
        all_namespaces: bool,
        /// The most to list
        #[arg(long, value_name = "N", default_value_t = 100)]
        limit: usize,
    },
    /// Show a grant, with its caller and the state of each path
    Show {
        /// The grant's id, as `bursar grant list` shows it
        id: GrantId,
    },
    /// List the grants that are in use and end soon, or that go unused
    Review {
        /// List those that have not been used for 14 days
        #[arg(long)]
        unused: bool,
        /// Look in every namespace that you may see
        #[arg(short = 'A', long)]
        all_namespaces: bool,
    },
    /// Approve pending requests, each with all its grants
    Approve(grant_answer::Approve),
    /// Deny pending requests, each with all its grants
    Deny(grant_answer::Deny),
    /// Approve a grant before its agent asks
    Create {
        /// The agent that may use it
        agent: Subject,
        /// The project that the agent must name to use it
        #[arg(short, long)]
        project: Project,
        /// A secret to read; may be repeated
        #[arg(long = "path", value_name = "PATH", required_unless_present = "via")]
        paths: Vec<SecretPath>,
        /// What to use unseen: route:NAME, task:NAME or ssh:PATH
        #[arg(long, conflicts_with = "paths")]
        via: Option<Via>,
        /// How long it lasts [default: the namespace's, which starts at 30d]
        #[arg(long, value_name = "TIME", value_parser = parse_span)]
        ttl: Option<Duration>,
        /// End it at its first use
        #[arg(long)]
        once: bool,
        /// Why, for the audit log
        #[arg(long)]
        reason: Option<Note>,
    },
    /// Give a live grant a new end
    Extend {
        /// The grant's id, as `bursar grant list` shows it
        id: GrantId,
        /// How long it lasts from now [default: the namespace's, which starts at 30d]
        #[arg(long, value_name = "TIME", value_parser = parse_span)]
        ttl: Option<Duration>,
        /// Why, for the audit log
        #[arg(long)]
        reason: Option<Note>,
    },
    /// Revoke a grant; it stops working at once
    Revoke {
        /// The grant's id, as `bursar grant list` shows it
        id: GrantId,
        /// Revoke only this path; may be repeated
        #[arg(long = "path", value_name = "PATH")]
        paths: Vec<SecretPath>,
        /// Why, for the audit log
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
            return out.document(&detail, |doc| grant::describe(doc, &detail, &times));
        }
        Command::Review { unused, all_namespaces } => {
            let (view, when_empty) = match unused {
                true => (
                    RequestView::Unused,
                    "every live grant was used or approved in the last 14 days",
                ),
                false => (RequestView::Ending, "no grant that is in use ends soon"),
            };
            let page = client
                .list(RequestList { view, all_namespaces, ..RequestList::default() }, usize::MAX)?;
            return out.table(
                &page,
                when_empty,
                ["ID", "NAMESPACE", "AGENT", "PROJECT", "LAST USE", "ENDS", "FOR"],
                |RequestInfo { grant, .. }| {
                    let last_use =
                        grant.last_used_at.map_or_else(|| "never".into(), |last| times.age(last));
                    [
                        grant.id.to_string(),
                        grant.namespace.to_string(),
                        grant.agent.to_string(),
                        grant.project.to_string(),
                        last_use,
                        times.full(grant.expires_at),
                        approval::wants(grant),
                    ]
                },
            );
        }
        Command::Approve(arguments) => {
            return grant_answer::approve(session, &mut client, arguments);
        }
        Command::Deny(arguments) => return grant_answer::deny(session, &mut client, arguments),
        Command::Create { agent, project, paths, via, ttl, once, reason } => {
            client.call(&GrantCreate {
                agent,
                project,
                paths: some(paths),
                via,
                ttl_seconds: seconds(ttl),
                once,
                reason,
            })?
        }
        Command::Extend { id, ttl, reason } => {
            let before = client.call(&GrantGet { id: id.clone() });
            let default = before.clone().map(|detail| detail.context.default_ttl_seconds);
            let extended = client.call(&GrantExtend {
                id,
                ttl_seconds: seconds(ttl).map_or(default, Ok)?,
                reason,
            })?;
            if let Some(end) = before
                .ok()
                .map(|before| before.grant.expires_at)
                .filter(|end| *end > extended.expires_at)
            {
                out.message(&format!(
                    "this shortens the grant, which was to end {}",
                    times.full(end)
                ));
            }
            extended
        }
        Command::Revoke { id, paths, reason, ttl } => client.call(&GrantRevoke {
            id,
            paths: some(paths),
            ttl_seconds: seconds(ttl),
            reason,
        })?,
    };
    out.done(&grant, &grant::outcome(&grant, &times))
}
