//! `bursar token`: makes API keys, and lists and revokes tokens.

use std::time::Duration;

use bursar_shared::{
    Result,
    api::{Issued, TokenCreate, TokenKind, TokenList, TokenRevoke},
    names::{Note, TokenId},
    scope::Scope,
    time::parse_span,
};

use super::session::Session;
use crate::present::{
    Output, TimeFormatter,
    identity::{ends, last_use, token_status},
};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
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
        /// The most to list
        #[arg(long, value_name = "N", default_value_t = 100)]
        limit: usize,
    },
    /// Revoke a token by its id; it stops working at once
    Revoke {
        /// The token's id, as `bursar token list` shows it
        id: TokenId,
    },
}

/// Prints a new token. Only the token goes to standard output, so that it can be piped elsewhere.
pub fn print_issued(out: &Output, issued: &Issued) -> Result<()> {
    if out.json {
        return out.json(issued);
    }
    let end = match issued.info.expires_at {
        Some(end) => format!("it ends {}", TimeFormatter::local().age(end)),
        None => "it does not expire".into(),
    };
    out.message(&format!("this is the only time that {} is shown; {end}", issued.info.id));
    out.raw(format!("{}\n", issued.token.expose()).as_bytes())
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let (mut client, out) = (session.operator()?, &session.out);
    match command {
        Command::Create { label, scopes, ttl, no_expiry } => {
            let (scopes, ttl_seconds) =
                (scopes.into_iter().collect(), ttl.map(|ttl| ttl.as_secs()));
            print_issued(out, &client.call(&TokenCreate { label, scopes, ttl_seconds, no_expiry })?)
        }
        Command::List { kind, limit } => {
            let (page, times) = (
                client.list(TokenList { kind, ..TokenList::default() }, limit)?,
                TimeFormatter::local(),
            );
            let titles = ["ID", "KIND", "STATUS", "FOR", "ENDS", "LAST USE", "LABEL"];
            out.table(&page, "no tokens; `bursar token create` makes an API key", titles, |token| {
                let status = token_status(token, &times).0;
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
        Command::Revoke { id } => {
            let token = client.call(&TokenRevoke { id })?;
            out.done(&token, &format!("{} of {} is revoked", token.id, token.subject))
        }
    }
}
