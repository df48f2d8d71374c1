//! The `[sender]` table of the config file.

use bursar_os::Account;
use bursar_shared::Result;
use serde::Deserialize;

const DEFAULT_USER: &str = "bursar-sender";
/// The conventional ids of `nobody`, for a machine that has no user of the default name.
const NOBODY: &str = "65534:65534";

#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SenderConfig {
    user: Option<String>,
}

impl SenderConfig {
    /// A channel can be added at any time, so a root daemon falls back to a default user for the
    /// sender when the config names none.
    pub fn account(&self) -> Result<Account> {
        match &self.user {
            Some(user) => Account::for_child(user),
            None => Account::for_child(DEFAULT_USER).or_else(|_| Account::for_child(NOBODY)),
        }
    }
}
