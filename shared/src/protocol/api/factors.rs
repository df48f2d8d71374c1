//! Second factors: enrolling one, and proving it before a call that widens access.

use crate::{
    names::{Name, Subject},
    secret::SecretText,
    time::Time,
};

/// The namespace of every SSH signature, as `ssh-keygen -Y verify -n` takes it.
pub const SIGNATURE_NAMESPACE: &str = "bursar";

keywords! {
    pub enum FactorKind {
        Totp = "totp",
        Ssh = "ssh",
    }
}

params! {
    pub struct FactorAdd {
        pub kind: FactorKind,
        /// The caller's own password.
        pub password: SecretText,
        /// For an SSH key: one line of its `.pub` file.
        pub public_key: Option<String>,
    }

    /// Takes `code` for TOTP, and `signed` for an SSH key.
    pub struct FactorConfirm {
        pub id: Name,
        pub code: Option<SecretText>,
        pub signed: Option<SignedStatement>,
    }

    #[derive(Default)]
    pub struct FactorList {
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct FactorRemove {
        pub id: Name,
    }

    pub struct OperatorResetFactors {
        pub name: Subject,
    }

    /// Takes either `code` or `signed`.
    #[derive(Default)]
    pub struct AuthStepUp {
        /// A TOTP code or a recovery code.
        pub code: Option<SecretText>,
        pub signed: Option<SignedStatement>,
    }

    pub struct SignedStatement {
        /// The text that the daemon gave to be signed, unchanged.
        pub statement: String,
        /// An armoured SSHSIG signature in the namespace `bursar`.
        pub signature: String,
    }
}

replies! {
    pub struct NewFactor {
        pub id: Name,
        /// For TOTP: the `otpauth://` URI to give to an authenticator.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub uri: Option<SecretText>,
        /// For an SSH key: the text to sign for `factor.confirm`.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub statement: Option<String>,
    }

    pub struct RecoveryCodes {
        /// Each stands in for a factor once. They replace the account's earlier codes.
        pub recovery_codes: Vec<SecretText>,
    }

    pub struct FactorInfo {
        pub id: Name,
        pub kind: FactorKind,
        pub public_key: Option<String>,
        pub created_at: Time,
        pub last_used_at: Option<Time>,
        /// How many of the account's recovery codes are unused.
        pub recovery_codes_left: usize,
    }

    pub struct SteppedUp {
        /// The gateway has no connection to hold a proof, so its callers get this. They pass it as
        /// the parameter `proof` of each call that needs a factor.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub proof: Option<SecretText>,
    }
}

paged!(FactorList);
