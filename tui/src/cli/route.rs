//! `bursar route`: manages the credential proxy's routes.

use bursar_shared::{
    Result,
    api::{
        Placement, Preset, RouteDefine, RouteDelete, RouteList, RouteOptions, RoutePut,
        SecretDependents, SecretList, SysStatus,
    },
    client::Client,
    names::{EnvName, Name, SecretPath},
};

use super::{
    route_options::Options,
    session::{AgentArg, Session},
};
use crate::present::{Output, dependents, describe};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Create or replace a route; a change revokes its grants. A route named openai, anthropic, gemini, github or gitlab needs only --secret
    Put(Box<Put>),
    /// List routes
    List(AgentArg),
    /// Delete a route and revoke its grants
    #[command(alias = "remove")]
    Delete {
        /// The route's name, which agents give to `bursar run --route`
        name: Name,
    },
}

#[derive(clap::Args)]
pub struct Put {
    /// The route's name, which agents give to `bursar run --route`
    name: Name,
    /// The secret that holds the key
    #[arg(long, value_name = "PATH")]
    secret: SecretPath,
    /// Take what is left out from openai, anthropic, gemini, github, gitlab, npm or pip
    #[arg(long)]
    preset: Option<Preset>,
    /// Where requests go: https://, http:// on loopback, or postgresql://USER@HOST:PORT/DATABASE
    #[arg(long, value_name = "URL")]
    upstream: Option<String>,
    /// Where the key goes: bearer, header:NAME, header:NAME:SCHEME, basic, basic:USER, query:NAME or aws [default: bearer]
    #[arg(long, value_name = "PLACE")]
    auth: Option<Placement>,
    /// Allow only these methods; may be repeated
    #[arg(long = "method", value_name = "METHOD", value_delimiter = ',')]
    methods: Vec<String>,
    /// Allow only this path below the upstream, and those below it; may be repeated
    #[arg(long = "prefix", value_name = "/PATH")]
    prefixes: Vec<String>,
    /// The variable that gets the base URL [default: NAME_BASE_URL]
    #[arg(long, value_name = "VAR")]
    url_variable: Option<EnvName>,
    /// The variable that gets the placeholder key [default: NAME_API_KEY]
    #[arg(long, value_name = "VAR")]
    key_variable: Option<EnvName>,
    #[command(flatten)]
    options: Options,
}

/// Says which grants a change to the route would revoke, if the login may see them.
fn warn_of_grants(out: &Output, client: &mut Client, name: &Name) {
    let routes = client.list(RouteList::default(), usize::MAX).map(|page| page.items);
    let grants = routes.into_iter().flatten().find(|route| route.name == *name).and_then(|route| {
        dependents::of_route(&client.call(&SecretDependents { path: route.path }).ok()?, name)
    });
    if let Some(grants) = grants {
        out.message(&format!("the route {name} is used by {grants}, which any change revokes"));
    }
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let out = &session.out;
    match command {
        Command::Put(put) => {
            let Put {
                name,
                secret: path,
                preset,
                upstream,
                auth,
                methods,
                prefixes,
                url_variable,
                key_variable,
                options,
            } = *put;
            let put = RoutePut {
                name,
                path,
                preset,
                upstream,
                auth,
                methods,
                prefixes,
                url_variable,
                key_variable,
            };
            let mut client = session.operator()?;
            warn_of_grants(out, &mut client, &put.name);
            // A daemon of release 0.1.0 knows only the method that has no options.
            let route = match RouteOptions::from(options) {
                options if options.is_default() => client.call(&put)?,
                options => client.call(&RouteDefine { route: put, options })?,
            };
            if client.call(&SysStatus {}).is_ok_and(|status| status.proxy == Some(false)) {
                out.message(&format!("warning: {}", describe::PROXY_IS_OFF));
            }
            let prefix = Some(route.path.to_string());
            let listed = client.list(SecretList { prefix, ..SecretList::default() }, 1);
            if listed.is_ok_and(|page| page.items.iter().all(|secret| secret.path != route.path)) {
                out.message(&format!("there is no secret at {} yet", route.path));
            }
            out.done(
                &route,
                &format!("the route {} adds {} to {}", route.name, route.path, route.reach()),
            )
        }
        Command::List(agent) => out.table(
            &session.agent_or_operator(&agent)?.list(RouteList::default(), usize::MAX)?,
            "no routes; an operator defines one with `bursar route put`",
            ["NAME", "SECRET", "AUTH", "VARIABLES", "ALLOWS"],
            |route| {
                let variables = format!("{} {}", route.url_variable, route.key_variable);
                [
                    route.name.to_string(),
                    route.path.to_string(),
                    route.auth.to_string(),
                    variables,
                    route.reach(),
                ]
            },
        ),
        Command::Delete { name } => {
            let mut client = session.operator()?;
            warn_of_grants(out, &mut client, &name);
            out.done(
                &client.call(&RouteDelete { name: name.clone() })?,
                &format!("deleted the route {name}"),
            )
        }
    }
}
