//! Secrets, their versions and their values.

use std::collections::BTreeMap;

use super::Via;
use crate::{
    limits,
    names::{GrantId, Note, Project, SecretPath, Subject},
    secret::{SecretBytes, SecretText},
    time::Time,
};

params! {
    /// Exactly one of `value` and `value_base64`.
    pub struct SecretPut {
        pub path: SecretPath,
        pub value: Option<SecretText>,
        pub value_base64: Option<SecretBytes>,
        /// Whether the secret is a decoy. By default an existing secret keeps its setting.
        pub honey: Option<bool>,
        /// Nobody may read it; agents use it through a route, a task or SSH.
        pub broker_only: Option<bool>,
        pub description: Option<Note>,
        /// Write only if this is the current version; 0 means that the path must be free.
        pub if_version: Option<u32>,
    }

    pub struct SecretUpdate {
        pub path: SecretPath,
        pub honey: Option<bool>,
        /// Nobody may read it; agents use it through a route, a task or SSH.
        pub broker_only: Option<bool>,
        pub description: Option<Note>,
    }

    pub struct SecretRollback {
        pub path: SecretPath,
        pub version: u32,
    }

    pub struct SecretDelete {
        pub path: SecretPath,
    }

    #[derive(Default)]
    pub struct SecretList {
        pub prefix: Option<String>,
        /// Only paths that hold this text, in any case.
        pub search: Option<String>,
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct SecretHistory {
        pub path: SecretPath,
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct SecretReaders {
        pub path: SecretPath,
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct SecretReveal {
        pub path: SecretPath,
        pub version: Option<u32>,
    }

    pub struct SecretFetch {
        pub project: Project,
        /// With a project token, an empty list stands for all of its paths.
        pub paths: Vec<SecretPath>,
        /// The reason is shown, unverified, to the operator who decides.
        pub reason: Option<Note>,
        /// Open no request: without a live grant, the answer is `access_denied`.
        #[serde(default)]
        pub granted_only: bool,
    }
}

impl SecretPut {
    pub fn new(path: SecretPath, value: SecretBytes) -> Self {
        let value_base64 = Some(value);
        Self {
            path,
            value: None,
            value_base64,
            honey: None,
            broker_only: None,
            description: None,
            if_version: None,
        }
    }
}

impl SecretUpdate {
    /// An update that changes nothing.
    pub fn of(path: SecretPath) -> Self {
        Self { path, honey: None, broker_only: None, description: None }
    }
}

replies! {
    pub struct Versioned {
        pub version: u32,
        /// Present if the secret is a decoy, which a new value does not change.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub honey: bool,
    }

    /// Without `secrets:inspect` only the path is returned, since a decoy must look like any other
    /// secret.
    pub struct SecretEntry {
        pub path: SecretPath,
        #[serde(flatten)]
        pub info: Option<SecretInfo>,
    }

    pub struct SecretInfo {
        pub version: u32,
        pub honey: bool,
        #[serde(default)]
        pub broker_only: bool,
        pub description: Option<Note>,
        pub updated_at: Time,
        /// When it reaches its maximum age, if it has one.
        #[serde(default)]
        pub due_at: Option<Time>,
        #[serde(default)]
        pub max_age_seconds: Option<u64>,
        /// When an agent last read or used it.
        #[serde(default)]
        pub last_used_at: Option<Time>,
        #[serde(default)]
        pub not_sensitive: bool,
    }

    pub struct VersionInfo {
        pub version: u32,
        pub bytes: usize,
        pub created_at: Time,
        pub created_by: String,
    }

    pub struct Reader {
        pub agent: Subject,
        pub project: Project,
        pub grant_id: GrantId,
        /// Set for a broker grant, under which the agent never sees the value.
        pub via: Option<Via>,
        pub expires_at: Time,
        /// Whether the grant ends sooner if the process that asked for it ends.
        #[serde(default)]
        pub this_run: bool,
        /// True while a policy, a suspension or the secret's broker-only flag stops the grant from
        /// being used.
        pub blocked: bool,
    }

    pub struct Material {
        #[serde(flatten)]
        pub value: Encoded,
        pub version: u32,
        /// Present if an operator has said that the value need not be masked.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub not_sensitive: bool,
    }

    pub enum Encoded {
        #[serde(rename = "value")]
        Text(SecretText),
        #[serde(rename = "value_base64")]
        Binary(SecretBytes),
    }

    #[derive(Default)]
    pub struct Fetched {
        pub secrets: BTreeMap<SecretPath, Material>,
        /// When the first of the grants that allowed it ends.
        #[serde(default)]
        pub granted_until: Option<Time>,
    }
}

impl Encoded {
    /// Text where the bytes are UTF-8, unless JSON's escapes would make them outgrow a frame.
    pub fn new(bytes: SecretBytes) -> Self {
        match str::from_utf8(bytes.expose()) {
            Ok(text) if escaped_len(text) <= 3 * limits::VALUE_BYTES => Self::Text(text.into()),
            _ => Self::Binary(bytes),
        }
    }

    pub fn expose(&self) -> &[u8] {
        match self {
            Self::Text(text) => text.expose().as_bytes(),
            Self::Binary(bytes) => bytes.expose(),
        }
    }

    /// How many bytes the value takes inside a JSON string.
    pub fn wire_len(&self) -> usize {
        match self {
            Self::Text(text) => escaped_len(text.expose()),
            Self::Binary(bytes) => bytes.expose().len().div_ceil(3) * 4,
        }
    }
}

fn escaped_len(text: &str) -> usize {
    let width = |byte| match byte {
        b'"' | b'\\' | b'\n' | b'\r' | b'\t' | 0x08 | 0x0c => 2,
        ..0x20 => 6,
        _ => 1,
    };
    // With no branch, this test of a chunk takes a few vector instructions.
    let is_special = |found, byte: &u8| found | (*byte < 0x20) | (*byte == b'"') | (*byte == b'\\');
    let of_chunk = |chunk: &[u8]| match chunk.iter().fold(false, is_special) {
        true => chunk.iter().copied().map(width).sum(),
        false => chunk.len(),
    };
    text.as_bytes().chunks(128).map(of_chunk).sum()
}

paged!(SecretHistory, SecretList, SecretReaders);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_length_on_the_wire_is_known_before_the_encoding() {
        for letter in (0..=0xff).map(char::from) {
            let text = format!("{0}{letter}{0}", "x".repeat(200));
            assert_eq!(escaped_len(&text) + 2, serde_json::to_string(&text).unwrap().len());
        }
    }
}
