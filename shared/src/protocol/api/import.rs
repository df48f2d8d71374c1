//! Storing many secrets in one transaction.

use crate::{names::SecretPath, secret::SecretText};

params! {
    /// `values` has one entry for each of `paths`, in the same order.
    pub struct SecretImport {
        pub paths: Vec<SecretPath>,
        pub values: Vec<SecretText>,
        /// Give paths that exist a new version. Without it, one such path fails the whole import.
        #[serde(default)]
        pub overwrite: bool,
        /// Only report what would happen.
        #[serde(default)]
        pub dry_run: bool,
    }
}

keywords! {
    /// There is no "unchanged" result, because comparing values would let a writer test guesses at
    /// a value.
    pub enum Change {
        New = "new",
        Replace = "replace",
        /// It would be replaced, but `overwrite` is not set.
        Exists = "exists",
        /// A decoy is there, and an import never replaces one.
        Decoy = "decoy",
    }
}

replies! {
    pub struct Imported {
        pub changes: Vec<ImportedPath>,
    }

    pub struct ImportedPath {
        pub path: SecretPath,
        pub change: Change,
        /// Present if the path had this value already, and so gets no new version.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub unchanged: bool,
    }
}
