//! Routes of the credential proxy: where a key may be sent, and how.

use std::{collections::BTreeMap, fmt, str::FromStr};

use super::RouteOptions;
use crate::{
    names::{self, EnvName, Invalid, Name, Note, Project, SecretPath},
    secret::SecretText,
};

/// How a placeholder key starts.
pub const PLACEHOLDER_PREFIX: &str = "bsr_route_";
/// The header that marks an answer as the proxy's own, and holds the error's code.
pub const PROXY_ERROR_HEADER: &str = "x-bursar-error";

/// Where the key goes: `bearer`, `header:NAME`, `header:NAME:SCHEME`, `basic`, `basic:USER`,
/// `query:NAME`, `aws` or `postgres`.
#[derive(
    Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize, schemars::JsonSchema,
)]
#[serde(try_from = "String", into = "String")]
pub enum Placement {
    Bearer,
    Header {
        name: String,
        scheme: Option<String>,
    },
    /// The key is the password; with no user, it is the user's name.
    Basic {
        user: Option<String>,
    },
    Query {
        name: String,
    },
    /// The secret is an AWS key pair, with which each request is signed.
    Aws,
    /// The secret is a database user's password.
    Postgres,
}

keywords! {
    pub enum Preset {
        Openai = "openai",
        Anthropic = "anthropic",
        Github = "github",
        Gitlab = "gitlab",
        Gemini = "gemini",
        Npm = "npm",
        Pip = "pip",
    }
}

params! {
    pub struct RouteDefine {
        /// As for `route.put`.
        pub route: RoutePut,
        #[serde(default)]
        pub options: RouteOptions,
    }

    pub struct RoutePut {
        pub name: Name,
        /// The secret that holds the key.
        pub path: SecretPath,
        /// Supplies defaults for the other fields. Without this or `upstream`, `name` must be the
        /// name of a preset.
        pub preset: Option<Preset>,
        /// An https:// URL, or an http:// one on loopback. Requests go to paths below it. For a
        /// database, `postgresql://USER@HOST:PORT/DATABASE`.
        pub upstream: Option<String>,
        /// Defaults to `bearer`.
        pub auth: Option<Placement>,
        /// Defaults to any but CONNECT and TRACE.
        #[serde(default)]
        pub methods: Vec<String>,
        /// The allowed path prefixes below the upstream. By default any path is allowed.
        #[serde(default)]
        pub prefixes: Vec<String>,
        /// Defaults to `NAME_BASE_URL`.
        pub url_variable: Option<EnvName>,
        /// Defaults to `NAME_API_KEY`.
        pub key_variable: Option<EnvName>,
    }

    #[derive(Default)]
    pub struct RouteList {
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct RouteDelete {
        pub name: Name,
    }

    pub struct RouteOpen {
        pub name: Name,
        pub project: Project,
        pub reason: Option<Note>,
        /// A placeholder from an earlier connection, to keep using under the same grant.
        pub resume: Option<SecretText>,
    }
}

replies! {
    #[derive(PartialEq, Eq)]
    pub struct RouteInfo {
        pub name: Name,
        pub path: SecretPath,
        pub upstream: String,
        pub auth: Placement,
        pub methods: Vec<String>,
        pub prefixes: Vec<String>,
        pub url_variable: EnvName,
        pub key_variable: EnvName,
        /// The other URLs that the key is sent to, which a run calls by their real names.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        pub other_upstreams: Vec<OtherUpstream>,
        /// The preset that gave those.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub preset: Option<Preset>,
        #[serde(default, skip_serializing_if = "RouteOptions::is_default")]
        pub options: RouteOptions,
    }

    #[derive(PartialEq, Eq)]
    pub struct OtherUpstream {
        pub url: String,
        pub auth: Placement,
    }

    pub struct OpenRoute {
        /// The URL to use in place of the route's upstream.
        pub base_url: String,
        pub placeholder: SecretText,
        pub url_variable: EnvName,
        pub key_variable: EnvName,
        /// Every variable that leads the route's usual tools to it, those two included.
        #[serde(default)]
        pub variables: BTreeMap<String, SecretText>,
    }
}

impl RouteInfo {
    /// The call that makes exactly this route.
    pub fn definition(&self) -> RouteDefine {
        let Self {
            name,
            path,
            upstream,
            auth,
            methods,
            prefixes,
            url_variable,
            key_variable,
            preset,
            options,
            ..
        } = self.clone();
        let route = RoutePut {
            name,
            path,
            preset,
            upstream: Some(upstream),
            auth: Some(auth),
            methods,
            prefixes,
            url_variable: Some(url_variable),
            key_variable: Some(key_variable),
        };
        RouteDefine { route, options }
    }

    /// Every URL that the key is sent to, with its placement there.
    pub fn upstreams(&self) -> impl Iterator<Item = (&str, &Placement)> {
        let others = self.other_upstreams.iter().map(|other| (other.url.as_str(), &other.auth));
        [(self.upstream.as_str(), &self.auth)].into_iter().chain(others)
    }

    /// What may be sent where, in words.
    pub fn reach(&self) -> String {
        let methods = if self.methods.is_empty() { "any".into() } else { self.methods.join(", ") };
        let below = match self.prefixes.is_empty() {
            true => String::new(),
            false => format!(", only under {}", self.prefixes.join(" ")),
        };
        let places = names::join(self.upstreams().map(|(url, _)| url), ", ");
        let start = match self.auth {
            Placement::Postgres => format!("any SQL to {places}"),
            Placement::Aws => format!("{methods} signed AWS requests to {places}{below}"),
            _ => format!("{methods} requests to {places}{below}"),
        };
        names::join([start].into_iter().chain(self.options.in_words()), "; ")
    }
}

impl FromStr for Placement {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let parts: Vec<_> = text.split(':').collect();
        let is_word = |part: &&str| {
            (1..=128).contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_graphic())
        };
        match parts[..] {
            _ if !parts.iter().all(is_word) => None,
            ["bearer"] => Some(Self::Bearer),
            ["aws"] => Some(Self::Aws),
            ["postgres"] => Some(Self::Postgres),
            ["query", name] => Some(Self::Query { name: name.into() }),
            ["basic"] | ["basic", _] => {
                Some(Self::Basic { user: parts.get(1).map(|user| (*user).into()) })
            }
            ["header", name] | ["header", name, _] => Some(Self::Header {
                name: name.to_ascii_lowercase(),
                scheme: parts.get(2).map(|scheme| (*scheme).into()),
            }),
            _ => None,
        }
        .ok_or(Invalid::Rule(
            "expected bearer, header:NAME, header:NAME:SCHEME, basic, basic:USER, query:NAME or \
             aws",
        ))
    }
}

impl fmt::Display for Placement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bearer => f.write_str("bearer"),
            Self::Aws => f.write_str("aws"),
            Self::Postgres => f.write_str("postgres"),
            Self::Query { name } => write!(f, "query:{name}"),
            Self::Header { name, scheme: None } => write!(f, "header:{name}"),
            Self::Header { name, scheme: Some(scheme) } => write!(f, "header:{name}:{scheme}"),
            Self::Basic { user: None } => f.write_str("basic"),
            Self::Basic { user: Some(user) } => write!(f, "basic:{user}"),
        }
    }
}

as_text!(Placement);

paged!(RouteList);

impl Preset {
    /// The variables from which the service's own clients take its URL and its key.
    pub const fn variables(self) -> (&'static str, &'static str) {
        match self {
            Self::Openai => ("OPENAI_BASE_URL", "OPENAI_API_KEY"),
            Self::Anthropic => ("ANTHROPIC_BASE_URL", "ANTHROPIC_API_KEY"),
            Self::Gemini => ("GOOGLE_GEMINI_BASE_URL", "GEMINI_API_KEY"),
            Self::Github => ("GITHUB_API_URL", "GITHUB_TOKEN"),
            Self::Gitlab => ("CI_API_V4_URL", "GITLAB_TOKEN"),
            Self::Npm => ("NPM_CONFIG_REGISTRY", "NPM_TOKEN"),
            Self::Pip => ("PIP_INDEX_URL", "PYPI_TOKEN"),
        }
    }
}
