//! `bursar service`: manages service principals and mints their tokens.

use bursar_shared::{
    Result,
    api::{ServiceAdd, ServiceList, ServiceRemove, ServiceRotate},
    names::Subject,
    scope::Scope,
    time::parse_span,
};

use super::{
    jwt::JwtArgs,
    session::{self, Session},
    token::print_issued,
};
use crate::present::identity::scopes;

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Create a service principal, and print its secret once
    Add {
        /// The service's name
        name: Subject,
        /// A scope that it holds; may be repeated, or separated by commas
        #[arg(long = "scope", value_name = "SCOPE", required = true, value_delimiter = ',')]
        scopes: Vec<Scope>,
    },
    /// List service principals
    List,
    /// Print a new secret; the earlier ones end after the overlap
    Rotate {
        /// The service's name
        name: Subject,
        /// How long the earlier secrets go on working [default: 1h]
        #[arg(long, value_name = "TIME", value_parser = overlap)]
        overlap: Option<u64>,
    },
    /// Mint an access token with the service secret in BURSAR_TOKEN, and print it
    Mint {
        /// A scope that it holds [default: all of the service's]
        #[arg(long = "scope", value_name = "SCOPE", value_delimiter = ',')]
        scopes: Vec<Scope>,
        #[command(flatten)]
        jwt: JwtArgs,
    },
    /// Remove a service and revoke its tokens
    #[command(alias = "delete")]
    Remove {
        /// The service's name
        name: Subject,
    },
}

fn overlap(text: &str) -> Result<u64, &'static str> {
    if matches!(text, "0" | "0s") { Ok(0) } else { parse_span(text).map(|span| span.as_secs()) }
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let out = &session.out;
    match command {
        Command::Add { name, scopes } => print_issued(
            out,
            &session
                .operator()?
                .call(&ServiceAdd { name, scopes: scopes.into_iter().collect() })?,
        ),
        Command::List => {
            let page = session.operator()?.list(ServiceList::default(), usize::MAX)?;
            out.table(
                &page,
                "no services; `bursar service add` makes one",
                ["NAME", "ADDED BY", "SCOPES"],
                |service| {
                    [service.name.to_string(), service.created_by.clone(), scopes(&service.scopes)]
                },
            )
        }
        Command::Rotate { name, overlap } => print_issued(
            out,
            &session.operator()?.call(&ServiceRotate { name, overlap_seconds: overlap })?,
        ),
        Command::Mint { scopes, jwt } => {
            let scopes = (!scopes.is_empty()).then(|| scopes.into_iter().collect());
            let login = session::service_login(scopes, jwt.options())?;
            print_issued(out, &session.connect()?.call(&login)?)
        }
        Command::Remove { name } => out.done(
            &session.operator()?.call(&ServiceRemove { name: name.clone() })?,
            &format!("removed {name} and revoked its tokens"),
        ),
    }
}
