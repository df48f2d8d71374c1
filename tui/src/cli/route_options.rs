//! The flags of `bursar route put` that limit a route, or that belong to one kind of route.

use std::time::Duration;

use bursar_shared::{
    api::{Mint, RouteOptions},
    time::parse_span,
};

const AWS: &str = "AWS, with --auth aws";
const POSTGRES: &str = "PostgreSQL, with a postgresql:// upstream";
const TOKENS: &str = "Short-lived tokens";
const GIT: &str = "git";
const LIMITS: &str = "Approvals and budgets";

#[derive(clap::Args)]
pub struct Options {
    /// Allow only this service, such as s3; may be repeated
    #[arg(long = "service", value_name = "NAME", value_delimiter = ',', help_heading = AWS)]
    services: Vec<String>,
    /// Allow only this region; may be repeated
    #[arg(long = "region", value_name = "NAME", value_delimiter = ',', help_heading = AWS)]
    regions: Vec<String>,
    /// Allow only these calls, such as 's3:Get*'; may be repeated
    #[arg(long = "action", value_name = "PATTERN", value_delimiter = ',', help_heading = AWS)]
    actions: Vec<String>,
    /// Assume this role through STS, and sign as it
    #[arg(long, value_name = "ARN", help_heading = AWS)]
    role: Option<String>,
    /// Allow the calls that return new credentials, which the agent then holds
    #[arg(long, help_heading = AWS)]
    allow_credentials: bool,

    /// Write an audit row for each statement, without its parameters or literals
    #[arg(long, help_heading = POSTGRES)]
    audit_statements: bool,

    /// Make tokens from the secret, which is for a github-app, an oauth client or a google service account
    #[arg(long, value_name = "KIND", help_heading = TOKENS)]
    mint: Option<Mint>,
    /// Limit a GitHub App's tokens to this repository, named without its owner; may be repeated
    #[arg(long = "repository", value_name = "NAME", value_delimiter = ',', help_heading = TOKENS)]
    repositories: Vec<String>,
    /// Limit them to this permission, such as contents:read; may be repeated
    #[arg(long = "permission", value_name = "NAME:LEVEL", value_delimiter = ',', help_heading = TOKENS)]
    permissions: Vec<String>,
    /// Ask for this OAuth scope; may be repeated
    #[arg(long = "scope", value_name = "SCOPE", help_heading = TOKENS)]
    scopes: Vec<String>,
    /// Where OAuth tokens come from [default for google: Google's own]
    #[arg(long, value_name = "URL", help_heading = TOKENS)]
    token_url: Option<String>,

    /// Let git fetch only these repositories, such as acme/shop or 'acme/*'; may be repeated
    #[arg(long, value_name = "PATTERN", value_delimiter = ',', help_heading = GIT)]
    git_fetch: Vec<String>,
    /// Let git fetch these and push to them; may be repeated
    #[arg(long, value_name = "PATTERN", value_delimiter = ',', help_heading = GIT)]
    git_push: Vec<String>,
    /// Let git push only these refs, such as 'refs/heads/agent/*'; may be repeated
    #[arg(long = "git-ref", value_name = "PATTERN", help_heading = GIT)]
    git_refs: Vec<String>,
    /// Let git delete the refs that it may push
    #[arg(long, help_heading = GIT)]
    git_delete: bool,

    /// Hold each such request until an operator approves it, as in 'DELETE /**'; may be repeated
    #[arg(long, value_name = "METHOD /PATH", help_heading = LIMITS)]
    ask: Vec<String>,
    /// How long a held request waits before it is refused [default: 2m]
    #[arg(long, value_name = "TIME", value_parser = parse_span, help_heading = LIMITS)]
    ask_timeout: Option<Duration>,
    /// The most requests that each agent may make in a minute
    #[arg(long, value_name = "N", help_heading = LIMITS)]
    per_minute: Option<u32>,
    /// The most requests that each agent may make in a day
    #[arg(long, value_name = "N", help_heading = LIMITS)]
    per_day: Option<u32>,
}

impl From<Options> for RouteOptions {
    fn from(flags: Options) -> Self {
        Self {
            services: flags.services,
            regions: flags.regions,
            actions: flags.actions,
            role: flags.role,
            allow_credentials: flags.allow_credentials,
            audit_statements: flags.audit_statements,
            mint: flags.mint,
            repositories: flags.repositories,
            permissions: flags.permissions,
            scopes: flags.scopes,
            token_url: flags.token_url,
            git_fetch: flags.git_fetch,
            git_push: flags.git_push,
            git_refs: flags.git_refs,
            git_delete: flags.git_delete,
            ask: flags.ask,
            ask_seconds: flags.ask_timeout.map(|span| span.as_secs()),
            per_minute: flags.per_minute,
            per_day: flags.per_day,
        }
    }
}
