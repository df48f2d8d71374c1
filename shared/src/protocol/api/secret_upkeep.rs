//! Looking after secrets: making random ones, giving them a maximum age, and finding what uses them.

use super::GrantInfo;
use crate::names::{Name, Note, SecretPath};

keywords! {
    #[derive(Default)]
    pub enum Alphabet {
        #[default]
        Alphanumeric = "alphanumeric",
        Hex = "hex",
        Base64Url = "base64url",
    }
}

params! {
    pub struct SecretGenerate {
        pub path: SecretPath,
        /// In characters. Defaults to 43, which is 256 bits of letters and digits.
        pub length: Option<usize>,
        #[serde(default)]
        pub alphabet: Alphabet,
        /// If the path already exists, store the value as a new version.
        #[serde(default)]
        pub overwrite: bool,
        #[serde(default)]
        pub broker_only: bool,
        pub description: Option<Note>,
    }

    pub struct SecretSetMaxAge {
        pub path: SecretPath,
        /// Counted from when each version is stored. Left out, there is no maximum.
        pub seconds: Option<u64>,
    }

    pub struct SecretSetSensitive {
        pub path: SecretPath,
        /// A value that is not sensitive still needs a grant, but is not masked.
        pub sensitive: bool,
    }

    pub struct SecretDependents {
        pub path: SecretPath,
    }
}

replies! {
    #[derive(Default)]
    pub struct Dependents {
        pub routes: Vec<Name>,
        pub tasks: Vec<Name>,
        /// The newest 1,000 live grants that read or use it.
        pub grants: Vec<GrantInfo>,
    }
}
