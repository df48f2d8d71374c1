//! `bursar project`: sets up a project, mints its token, or revokes its grants.

use bursar_shared::{
    Result,
    api::{ProjectDiscover, ProjectRevoke},
    names::{Project, SecretPath, Subject},
};

use super::{
    fetch::{AccessArgs, call_when_granted},
    jwt::JwtArgs,
    session::Session,
    token::print_issued,
};
use crate::present::text::count;

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Write a bursar.toml from the names in a .env.example, or from a .env, whose secrets it stores
    Init(super::project_init::Init),
    /// As an agent, print a token that can fetch these paths and nothing else; asks for a grant first
    Discover {
        /// The secrets that the token may fetch
        #[arg(required = true)]
        paths: Vec<SecretPath>,
        #[command(flatten)]
        access: AccessArgs,
        #[command(flatten)]
        jwt: JwtArgs,
    },
    /// With a project token in BURSAR_TOKEN, print all of its secrets as JSON
    Fetch(AccessArgs),
    /// Revoke a project's grants and tokens
    Revoke {
        /// The project's name
        project: Project,
        /// Only this agent's
        #[arg(long, value_name = "NAME")]
        agent: Option<Subject>,
    },
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    match command {
        Command::Init(arguments) => super::project_init::init(session, arguments),
        Command::Discover { paths, access, jwt } => {
            let (project, reason) = (access.project()?, access.reason.clone());

            let request = ProjectDiscover { project, paths, reason, jwt: jwt.options() };
            let (_, issued) = call_when_granted(session, &access, |agent| agent.call(&request))?;
            print_issued(&session.out, &issued)
        }
        Command::Fetch(access) => {
            let (_, fetched) = call_when_granted(session, &access, |agent| {
                let mut request = access.request(Default::default())?;
                match agent.call(&request) {
                    // Naming the paths lets the client split the fetch.
                    Err(error) if error.code == bursar_shared::Code::TooLarge => {
                        let listed =
                            agent.list(bursar_shared::api::SecretList::default(), usize::MAX)?;
                        request.paths = listed.items.into_iter().map(|entry| entry.path).collect();
                        agent.fetch(&request)
                    }
                    outcome => outcome,
                }
            })?;
            session.out.json(&fetched)
        }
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
