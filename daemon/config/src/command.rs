//! A notification or anchor command: a list of words, or a table that also gives its user and
//! variables.

use std::{collections::BTreeMap, fmt, path::Path};

use bursar_os::Account;
use bursar_shared::{
    Code, Result,
    names::EnvName,
    secret::{SecretBytes, SecretText},
};
use nix::unistd::geteuid;
use serde::{
    Deserialize, Deserializer,
    de::{
        MapAccess, SeqAccess, Visitor,
        value::{MapAccessDeserializer, SeqAccessDeserializer},
    },
};

use crate::values::account;

/// The variables that a command inherits when it runs as the daemon's user. They are enough for a
/// mail client to find its settings.
const INHERITED: [&str; 5] = ["PATH", "HOME", "USER", "LANG", "XDG_CONFIG_HOME"];

#[derive(Debug, Clone, Default, Deserialize, schemars::JsonSchema)]
#[serde(remote = "Self", deny_unknown_fields)]
#[schemars(rename = "CommandConfig", extend("type" = ["object", "array"], "items" = {"type": "string"}))]
pub struct CommandConfig {
    /// A program and its arguments.
    pub command: Vec<String>,
    /// `None` for the daemon's own user, with the daemon's privileges.
    #[serde(default, deserialize_with = "some_account")]
    #[schemars(with = "String")]
    pub user: Option<Account>,
    #[serde(default)]
    env: BTreeMap<EnvName, SecretText>,
}

impl PartialEq for CommandConfig {
    fn eq(&self, other: &Self) -> bool {
        let [own, others] = [self, other]
            .map(|config| config.env.iter().map(|(name, value)| (name, value.expose())));
        self.command == other.command && self.user == other.user && own.eq(others)
    }
}

fn some_account<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Account>, D::Error> {
    account(deserializer).map(Some)
}

impl<'de> Deserialize<'de> for CommandConfig {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ListOrTable)
    }
}

/// Reads either form. An untagged enum would replace the message for a mistake inside the table
/// with a vague one.
struct ListOrTable;

impl<'de> Visitor<'de> for ListOrTable {
    type Value = CommandConfig;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of a program and its arguments, or a table with such a `command`")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, words: A) -> Result<CommandConfig, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(words)).map(CommandConfig::of)
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<CommandConfig, A::Error> {
        CommandConfig::deserialize(MapAccessDeserializer::new(table))
    }
}

impl CommandConfig {
    /// A command that runs as the daemon's user.
    pub(crate) fn of(command: Vec<String>) -> Self {
        Self { command, ..Self::default() }
    }

    pub fn check(&self) -> Result<()> {
        if !self.command.first().is_some_and(|program| Path::new(program).is_absolute()) {
            return Err(Code::Failed
                .error("a command must start with an absolute path")
                .hint(r#"write it as a list, such as ["/usr/sbin/sendmail", "-t", "-i"]"#));
        }
        if !geteuid().is_root() && self.user.as_ref().is_some_and(|user| user.uid != geteuid()) {
            return Err(Code::Failed
                .error("only a daemon that is root can run a command as another user")
                .hint("start it as root, or leave `user` out"));
        }
        Ok(())
    }

    pub fn program(&self) -> &str {
        self.command.first().map_or("", String::as_str)
    }

    /// The command's whole environment.
    pub fn variables(&self) -> BTreeMap<String, SecretBytes> {
        let inherit = |name| Some((name, std::env::var_os(name)?.into_encoded_bytes()));
        let usual: Vec<_> = match &self.user {
            Some(user) => user.variables().map(|(name, value)| (name, value.into_bytes())).into(),
            None => INHERITED.into_iter().filter_map(inherit).collect(),
        };
        let usual = usual.into_iter().map(|(name, value)| (name.to_owned(), value.into()));
        usual.chain(self.env.iter().map(|(name, value)| (name.to_string(), value.into()))).collect()
    }
}
