//! `token ...` and `service ...`

use std::time::Duration;

use bursar_shared::{
    Result,
    api::{
        Issued, ServiceAdd, ServiceList, ServiceRemove, ServiceRotate, TokenCreate, TokenKind,
        TokenList, TokenRevoke,
    },
    names::{Note, Subject, TokenId},
    scope::Scope,
    time::parse_span,
};

use super::{Output, Session, jwt::AsJwt};
use crate::present::{
    Times,
    identity::{ends, last_use, scopes, token_standing},
};

#[derive(clap::Subcommand)]
pub enum Token {
    /// Make an API key for the namespace, and print it once
    Create {
        /// What it is for
        label: Note,
        /// A scope that it holds; may be repeated, or separated by commas
        #[arg(long = "scope", value_name = "SCOPE", required = true, value_delimiter = ',')]
        scopes: Vec<Scope>,
        /// How long it lasts [default: 90d]
        #[arg(long, value_name = "TIME", value_parser = parse_span)]
        ttl: Option<Duration>,
        /// Make a key that never expires
        #[arg(long, conflicts_with = "ttl")]
        no_expiry: bool,
    },
    /// List tokens, newest first; never their secrets
    List {
        /// access, refresh, api_key, service_secret or project [default: the last three]
        #[arg(long)]
        kind: Option<TokenKind>,
        #[arg(long, value_name = "N", default_value_t = 100)]
        limit: usize,
    },
    /// Revoke a token by its id; it stops working at once
    Revoke { id: TokenId },
}

#[derive(clap::Subcommand)]
pub enum Service {
    /// Create a service principal, and print its secret once
    Add {
        name: Subject,
        /// A scope that it holds; may be repeated, or separated by commas
        #[arg(long = "scope", value_name = "SCOPE", required = true, value_delimiter = ',')]
        scopes: Vec<Scope>,
    },
    /// List service principals
    List,
    /// Print a new secret; the earlier ones end after the overlap
    Rotate {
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
        jwt: AsJwt,
    },
    /// Remove a service and revoke its tokens
    #[command(alias = "delete")]
    Remove { name: Subject },
}

fn overlap(text: &str) -> Result<u64, &'static str> {
    if matches!(text, "0" | "0s") { Ok(0) } else { parse_span(text).map(|span| span.as_secs()) }
}

/// Only the token goes to standard output, so that it can be piped to where it is kept.
pub fn print_issued(out: &Output, issued: &Issued) -> Result<()> {
    if out.json {
        return out.json(issued);
    }
    let end = match issued.info.expires_at {
        Some(end) => format!("it ends {}", Times::local().age(end)),
        None => "it does not expire".into(),
    };
    out.say(&format!("this is the only time that {} is shown; {end}", issued.info.id));
    out.raw(format!("{}\n", issued.token.expose()).as_bytes())
}

pub fn token(session: &Session, command: Token) -> Result<()> {
    let (mut client, out) = (session.operator()?, &session.out);
    match command {
        Token::Create { label, scopes, ttl, no_expiry } => {
            let (scopes, ttl_seconds) =
                (scopes.into_iter().collect(), ttl.map(|ttl| ttl.as_secs()));
            print_issued(out, &client.call(&TokenCreate { label, scopes, ttl_seconds, no_expiry })?)
        }
        Token::List { kind, limit } => {
            let (page, times) =
                (client.list(TokenList { kind, ..TokenList::default() }, limit)?, Times::local());
            let titles = ["ID", "KIND", "STATUS", "FOR", "ENDS", "LAST USE", "LABEL"];
            out.table(&page, "no tokens; `bursar token create` makes an API key", titles, |token| {
                let status = token_standing(token, &times).0;
                [
                    token.id.to_string(),
                    token.kind.to_string(),
                    status,
                    token.subject.clone(),
                    ends(token, &times),
                    last_use(token, &times),
                    token.label.clone(),
                ]
            })
        }
        Token::Revoke { id } => {
            let token = client.call(&TokenRevoke { id })?;
            out.done(&token, &format!("{} of {} is revoked", token.id, token.subject))
        }
    }
}

pub fn service(session: &Session, command: Service) -> Result<()> {
    let out = &session.out;
    match command {
        Service::Add { name, scopes } => print_issued(
            out,
            &session
                .operator()?
                .call(&ServiceAdd { name, scopes: scopes.into_iter().collect() })?,
        ),
        Service::List => {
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
        Service::Rotate { name, overlap } => print_issued(
            out,
            &session.operator()?.call(&ServiceRotate { name, overlap_seconds: overlap })?,
        ),
        Service::Mint { scopes, jwt } => {
            let scopes = (!scopes.is_empty()).then(|| scopes.into_iter().collect());
            let login = super::session::service_login(scopes, jwt.options())?;
            print_issued(out, &session.connect()?.call(&login)?)
        }
        Service::Remove { name } => out.done(
            &session.operator()?.call(&ServiceRemove { name: name.clone() })?,
            &format!("removed {name} and revoked its tokens"),
        ),
    }
}
