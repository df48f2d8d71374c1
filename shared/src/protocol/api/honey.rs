//! Decoys that the vault generates.

use crate::{
    names::{Note, SecretPath, TokenId},
    secret::SecretText,
    time::Time,
};

params! {
    pub struct HoneyCreate {
        pub kind: DecoyKind,
        /// An unused path to store the decoy at. It is optional only for a Bursar key, which raises
        /// the alarm when it is used.
        pub path: Option<SecretPath>,
        /// Where it is planted. The alarm shows it; agents never see it.
        pub memo: Option<Note>,
    }

    #[derive(Default)]
    pub struct HoneyList {
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct HoneyRemove {
        pub key_id: TokenId,
    }
}

keywords! {
    pub enum DecoyKind {
        Aws = "aws",
        Github = "github",
        Openai = "openai",
        Database = "database",
        Bursar = "bursar",
    }
}

replies! {
    pub struct Bait {
        pub value: SecretText,
        pub path: Option<SecretPath>,
        /// The public part of a Bursar key.
        pub key_id: Option<TokenId>,
    }

    /// A decoy secret, with `path`, or a planted Bursar key, with `key_id`.
    pub struct DecoyInfo {
        pub path: Option<SecretPath>,
        pub key_id: Option<TokenId>,
        pub memo: Option<Note>,
        pub updated_at: Time,
    }
}

paged!(HoneyList);
