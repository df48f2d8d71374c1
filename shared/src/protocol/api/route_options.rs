//! What a route can do and be limited to, beyond its upstream, methods and prefixes.

use crate::names;

keywords! {
    /// What the route's secret is, when the proxy makes short-lived tokens from it.
    pub enum Mint {
        GithubApp = "github-app",
        /// An OAuth client's secret, or a refresh token.
        Oauth = "oauth",
        /// A Google service account's key.
        Google = "google",
    }
}

params! {
    /// An empty list sets no limit. In a pattern, `*` stands for any text.
    #[derive(Default, PartialEq, Eq)]
    #[serde(default)]
    pub struct RouteOptions {
        /// AWS services, by the names that they are signed with.
        pub services: Vec<String>,
        pub regions: Vec<String>,
        /// Patterns over AWS API calls, such as `s3:Get*`.
        pub actions: Vec<String>,
        /// The ARN of an AWS role to assume.
        pub role: Option<String>,
        /// Allow the AWS calls that return new credentials.
        pub allow_credentials: bool,

        /// Write an audit row for each SQL statement, without its literals.
        pub audit_statements: bool,

        pub mint: Option<Mint>,
        /// The names of the repositories, without their owner, that a GitHub App's tokens are for.
        pub repositories: Vec<String>,
        /// Their permissions, such as `contents:write`.
        pub permissions: Vec<String>,
        pub scopes: Vec<String>,
        pub token_url: Option<String>,

        /// Patterns over the repositories that git may fetch, such as `acme/*`.
        pub git_fetch: Vec<String>,
        /// The same for pushing, which includes fetching.
        pub git_push: Vec<String>,
        /// Patterns over the refs that may be pushed.
        pub git_refs: Vec<String>,
        pub git_delete: bool,

        /// Requests that each need an approval of their own, such as `DELETE /**`.
        pub ask: Vec<String>,
        /// How long such a request waits. Defaults to two minutes.
        pub ask_seconds: Option<u64>,

        /// The most requests, or database connections, of each agent.
        pub per_minute: Option<u32>,
        pub per_day: Option<u32>,
    }
}

replies! {
    /// A request that waits for an approval of its own. The key is added to exactly this.
    #[derive(PartialEq, Eq)]
    pub struct HeldRequest {
        pub method: String,
        pub url: String,
        /// Each as `name: value`.
        pub headers: Vec<String>,
        pub body: String,
        /// Whether `body` is base64, because the body is not text.
        pub is_base64: bool,
    }
}

impl RouteOptions {
    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }

    pub fn limits_git(&self) -> bool {
        !(self.git_fetch.is_empty() && self.git_push.is_empty())
    }

    /// Each option that is set, in words.
    pub fn in_words(&self) -> Vec<String> {
        let list = |start: &str, items: &[String]| {
            (!items.is_empty()).then(|| format!("{start} {}", names::join(items, ", ")))
        };
        let when = |is_set: bool, text: &str| is_set.then(|| text.to_owned());
        let deleting =
            if self.git_delete { "git may delete refs" } else { "git may delete no ref" };
        let words = [
            list("only the services", &self.services),
            list("only in", &self.regions),
            list("only the calls", &self.actions),
            self.role.as_ref().map(|role| format!("as the role {role}")),
            when(self.allow_credentials, "including calls that return new credentials"),
            when(self.audit_statements, "each statement is audited"),
            self.mint.map(|mint| {
                format!(
                    "with {mint} tokens{}",
                    self.token_url.as_ref().map(|url| format!(" from {url}")).unwrap_or_default()
                )
            }),
            list("for the repositories", &self.repositories),
            list("with the permissions", &self.permissions),
            list("with the scopes", &self.scopes),
            list("git may fetch", &self.git_fetch),
            list("git may push to", &self.git_push),
            list("only the refs", &self.git_refs),
            when(!self.git_push.is_empty(), deleting),
            list("an operator is asked each time for", &self.ask),
            self.per_minute.map(|most| format!("at most {most} a minute")),
            self.per_day.map(|most| format!("at most {most} a day")),
        ];
        words.into_iter().flatten().collect()
    }
}
