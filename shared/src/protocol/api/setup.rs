//! A vault's set-up as one document, which holds no secret.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    str::FromStr,
    time::Duration,
};

use serde::{Deserialize, Serialize, Serializer, ser::Error as _};
use serde_json::Value;

use super::{ChannelKind, EventKind, Placement, Preset, RouteOptions, Severity, Target, Via};
use crate::{
    names::{EnvName, Glob, Name, Namespace, Note, Project, SecretPath, Subject},
    protocol::public_key::PublicKey,
    scope::Role,
    time::parse_span,
};

params! {
    pub struct ConfigExport {}

    pub struct ConfigDiff {
        pub setup: Setup,
        #[serde(default)]
        pub prune: bool,
    }

    pub struct ConfigApply {
        pub setup: Setup,
        /// Also remove what the set-up leaves out.
        #[serde(default)]
        pub prune: bool,
        /// The addresses of the channels that are to be added.
        #[serde(default)]
        pub targets: BTreeMap<Namespace, BTreeMap<Name, Target>>,
    }

    /// The set-up of a Bursar vault, for `bursar config apply`.
    #[derive(Default)]
    #[serde(default)]
    pub struct Setup {
        /// The operators' roles across the vault.
        #[serde(skip_serializing_if = "BTreeMap::is_empty")]
        pub roles: BTreeMap<Subject, Role>,
        pub namespaces: BTreeMap<Namespace, NamespaceSetup>,
    }

    /// A setting that is left out stays as it is.
    #[derive(Default)]
    #[serde(default)]
    pub struct NamespaceSetup {
        pub read_material: Option<bool>,
        pub require_attestation: Option<bool>,
        pub require_factor: Option<bool>,
        pub two_approvers: Option<Vec<Glob>>,
        pub default_ttl: Option<Span>,
        pub max_ttl: Option<Span>,
        #[serde(skip_serializing_if = "BTreeMap::is_empty")]
        pub roles: BTreeMap<Subject, Role>,
        #[serde(skip_serializing_if = "BTreeMap::is_empty")]
        pub agents: BTreeMap<Subject, AgentSetup>,
        #[serde(skip_serializing_if = "BTreeMap::is_empty")]
        pub policies: BTreeMap<Name, PolicySetup>,
        #[serde(skip_serializing_if = "BTreeMap::is_empty")]
        pub routes: BTreeMap<Name, RouteSetup>,
        #[serde(skip_serializing_if = "BTreeMap::is_empty")]
        pub channels: BTreeMap<Name, ChannelSetup>,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        pub grants: Vec<GrantSetup>,
    }

    pub struct AgentSetup {
        pub public_key: PublicKey,
        /// The uids that the key may be used from; any, if there are none.
        #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
        pub uids: BTreeSet<u32>,
    }

    pub struct PolicySetup {
        /// The agents that the policy applies to.
        pub agent: Glob,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        pub allow: Vec<Glob>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        pub deny: Vec<Glob>,
    }

    pub struct RouteSetup {
        /// The path of the secret that holds the key.
        pub secret: SecretPath,
        pub preset: Option<Preset>,
        pub upstream: Option<String>,
        pub auth: Option<Placement>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        pub methods: Vec<String>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        pub prefixes: Vec<String>,
        pub url_variable: Option<EnvName>,
        pub key_variable: Option<EnvName>,
        #[serde(default, skip_serializing_if = "RouteOptions::is_default", serialize_with = "those_set")]
        pub options: RouteOptions,
    }

    pub struct ChannelSetup {
        pub kind: ChannelKind,
        pub min_severity: Option<Severity>,
        #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
        pub events: BTreeSet<EventKind>,
        pub template: Option<Note>,
        /// A JSON file with the channel's address, which is secret. The client reads it only when
        /// the channel is to be added.
        pub target_file: Option<String>,
    }

    /// It has either `paths` or `via`.
    pub struct GrantSetup {
        pub agent: Subject,
        pub project: Project,
        #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
        pub paths: BTreeSet<SecretPath>,
        pub via: Option<Via>,
        /// How long it lasts from when it is made. A live grant is never extended.
        pub ttl: Option<Span>,
    }
}

keywords! {
    pub enum SetupAction {
        Add = "add",
        Change = "change",
        Remove = "remove",
        /// Nothing is done, because a second approver must apply the set-up too.
        Wait = "wait",
    }
}

replies! {
    pub struct SetupChanges {
        pub changes: Vec<SetupChange>,
    }

    pub struct SetupChange {
        pub action: SetupAction,
        /// The keys that lead to the thing, such as `namespaces`, `default`, `agents`, `ci`.
        pub keys: Vec<String>,
        /// A line for each field that is set or changed, and for each consequence.
        pub details: Vec<String>,
    }
}

impl fmt::Display for SetupChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.action, self.keys.join("."))
    }
}

fn those_set<S: Serializer>(options: &RouteOptions, serializer: S) -> Result<S::Ok, S::Error> {
    let [given, defaults] = [options, &RouteOptions::default()].map(serde_json::to_value);
    let (Ok(Value::Object(mut given)), Ok(defaults)) = (given, defaults) else {
        return Err(S::Error::custom("cannot encode a route's options"));
    };
    given.retain(|key, value| defaults[key] != *value);
    given.serialize(serializer)
}

/// A length of time, such as `90s`, `2h` or `30d`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "String", into = "String")]
pub struct Span(pub u64);

as_text!(Span);

impl FromStr for Span {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        parse_span(text).map(Self::from)
    }
}

impl From<Duration> for Span {
    fn from(span: Duration) -> Self {
        Self(span.as_secs())
    }
}

/// Uses the largest unit that is exact.
impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = [(86_400, 'd'), (3_600, 'h'), (60, 'm')];
        let (seconds, unit) = units
            .into_iter()
            .find(|(seconds, _)| self.0.is_multiple_of(*seconds))
            .unwrap_or((1, 's'));
        write!(f, "{}{unit}", self.0 / seconds)
    }
}
