//! Operations on the vault's keys: rotation, rekey, share checks and the passphrase.

use crate::{names::Name, secret::SecretText, time::Time};

params! {
    pub struct KeyRotate {
        /// Send `progress` events until the reply.
        #[serde(default)]
        pub progress: bool,
    }

    /// Who is to hold a share.
    #[derive(PartialEq)]
    pub struct Holder {
        pub name: Name,
        /// An age or SSH public key. With one, the share leaves the daemon only encrypted to it.
        pub public_key: Option<String>,
    }

    pub struct RekeyStart {
        pub shares: u8,
        pub threshold: u8,
        /// One for each share, in order; or none.
        #[serde(default)]
        pub holders: Vec<Holder>,
    }

    pub struct RekeyGive {
        /// The id of the rekey that the holder reviewed, so that a share never counts towards
        /// another rekey.
        pub id: Name,
        pub share: SecretText,
        /// Send `progress` events while the data keys are re-wrapped after the last share.
        #[serde(default)]
        pub progress: bool,
    }

    pub struct RekeyDeal {
        pub id: Name,
    }

    pub struct RekeyCancel {}

    pub struct ShareCheck {
        pub share: SecretText,
    }

    #[derive(Default)]
    pub struct ShareList {
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct SysUnsealPassphrase {
        pub passphrase: SecretText,
    }

    /// Needs `current` or a quorum in `shares`, except just after a recovery.
    pub struct PassphraseSet {
        pub passphrase: SecretText,
        pub current: Option<SecretText>,
        #[serde(default)]
        pub shares: Vec<SecretText>,
    }

    /// Needs a quorum in `shares`, except just after a recovery.
    pub struct PassphraseRemove {
        #[serde(default)]
        pub shares: Vec<SecretText>,
    }
}

keywords! {
    /// What a rekey waits for.
    pub enum RekeyPhase {
        /// A quorum of the current shares.
        Consent = "consent",
        /// The owner who started the rekey, to take the new shares with `rekey.deal`.
        Ready = "ready",
        /// A quorum of the new shares.
        Proof = "proof",
    }
}

replies! {
    pub struct Rotated {
        pub kek_version: u32,
    }

    /// New shares. They are returned once, and the vault keeps only their hashes.
    pub struct Shares {
        /// Each is a share's text or, for a holder with a key, an armoured age file that holds it.
        pub shares: Vec<SecretText>,
        pub holders: Vec<Holder>,
        pub threshold: u8,
        pub vault_id: String,
        pub generation: u16,
    }

    #[derive(PartialEq)]
    pub struct RekeyInfo {
        pub id: Name,
        pub started_by: String,
        pub expires_at: Time,
        pub shares: u8,
        pub threshold: u8,
        pub holders: Vec<Holder>,
        pub phase: RekeyPhase,
        /// The numbers of the shares given in this phase.
        pub given: Vec<u8>,
        /// How many more shares this phase needs.
        pub needed: u8,
    }

    pub struct ShareInfo {
        pub number: u8,
        pub generation: u16,
        pub holder: Option<Name>,
        /// When it was last given or checked; null if never.
        pub proved_at: Option<Time>,
    }
}

paged!(ShareList);
