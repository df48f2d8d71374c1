//! `project ...`

use bursar_shared::{
    Result,
    api::{ProjectDiscover, ProjectRevoke},
    names::{Note, Project, SecretPath, Subject},
};

use super::{Session, jwt::AsJwt, session::AsAgent, token::print_issued};
use crate::present::text::count;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write a bursar.toml from the names in a .env.example, matched to the paths that you may list
    Init(super::project_init::Init),
    /// As an agent, print a token that can fetch these paths and nothing else; asks for a grant first
    Discover {
        #[arg(required = true)]
        paths: Vec<SecretPath>,
        #[arg(short, long, env = "BURSAR_PROJECT")]
        project: Project,
        /// Why you need them, for the operator who decides
        #[arg(long)]
        reason: Option<Note>,
        #[command(flatten)]
        agent: AsAgent,
        #[command(flatten)]
        jwt: AsJwt,
    },
    /// Revoke a project's grants and tokens
    Revoke {
        project: Project,
        /// Only this agent's
        #[arg(long, value_name = "NAME")]
        agent: Option<Subject>,
    },
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    match command {
        Command::Init(arguments) => super::project_init::init(session, arguments),
        Command::Discover { paths, project, reason, agent, jwt } => print_issued(
            &session.out,
            &session.agent(&agent)?.call(&ProjectDiscover {
                project,
                paths,
                reason,
                jwt: jwt.options(),
            })?,
        ),
        Command::Revoke { project, agent } => {
            let revoked = session.operator()?.call(&ProjectRevoke { project, agent })?;
            session.out.done(
                &revoked,
                &format!(
                    "revoked {} and {}",
                    count(revoked.grants.len(), "grant"),
                    count(revoked.tokens.len(), "token")
                ),
            )
        }
    }
}
