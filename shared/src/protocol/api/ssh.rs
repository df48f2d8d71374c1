//! SSH keys, which are secrets that the daemon signs with.

use crate::{
    names::{Note, Project, SecretPath},
    secret::{SecretBytes, SecretText},
    time::Time,
};

keywords! {
    pub enum SshKind {
        Ed25519 = "ed25519",
        EcdsaP256 = "ecdsa-p256",
        EcdsaP384 = "ecdsa-p384",
        EcdsaP521 = "ecdsa-p521",
    }
}

params! {
    pub struct SshGenerate {
        pub path: SecretPath,
        /// Defaults to `ed25519`.
        pub kind: Option<SshKind>,
        /// If the path already exists, store the key as a new version.
        #[serde(default)]
        pub overwrite: bool,
    }

    pub struct SshImport {
        pub path: SecretPath,
        /// An Ed25519 or ECDSA key in OpenSSH's format.
        pub private_key: SecretText,
        pub passphrase: Option<SecretText>,
        /// If the path already exists, store the key as a new version.
        #[serde(default)]
        pub overwrite: bool,
    }

    #[derive(Default)]
    pub struct SshList {
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct SshOpen {
        pub path: SecretPath,
        pub project: Project,
        pub reason: Option<Note>,
    }

    pub struct SshSign {
        pub path: SecretPath,
        pub project: Project,
        /// A login request (RFC 4252, section 7), or what `ssh-keygen -Y sign` signs.
        pub data_base64: SecretBytes,
    }
}

replies! {
    pub struct SshKeyInfo {
        pub path: SecretPath,
        /// A line for `authorized_keys`.
        pub public_key: String,
        pub fingerprint: String,
        pub broker_only: bool,
        pub updated_at: Time,
    }

    pub struct SshIdentity {
        /// The public key, in SSH's wire encoding.
        pub key_base64: SecretBytes,
    }

    pub struct SshSigned {
        /// In SSH's wire encoding.
        pub signature_base64: SecretBytes,
    }
}

paged!(SshList);
