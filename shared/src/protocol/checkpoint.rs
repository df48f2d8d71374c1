//! A signed audit checkpoint, as it is written on the wire and in an anchor file.

use std::fmt;

use data_encoding::HEXLOWER_PERMISSIVE as HEX;

use crate::protocol::{public_key::PublicKey, time::Time};

/// A row's hash. On the wire it is 64 hex digits.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize, schemars::JsonSchema,
)]
#[serde(try_from = "String", into = "String")]
pub struct HexHash(pub [u8; 32]);

params! {
    #[derive(PartialEq, Eq)]
    pub struct Checkpoint {
        pub time: Time,
        /// The last row.
        pub seq: u64,
        pub hash: HexHash,
        /// The last row that was pruned; zero if none was.
        pub base_seq: u64,
        pub base_hash: HexHash,
        /// Damage that the daemon knew of when it signed.
        pub broken_at: Option<u64>,
        /// The key that the checkpoint claims to be signed by. It is used in error messages, and
        /// proves nothing.
        pub signer: PublicKey,
        pub signature: String,
    }
}

impl fmt::Display for HexHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&HEX.encode(&self.0))
    }
}

impl From<HexHash> for String {
    fn from(hash: HexHash) -> Self {
        hash.to_string()
    }
}

impl TryFrom<String> for HexHash {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let bytes = HEX.decode(text.as_bytes()).ok().and_then(|bytes| bytes.try_into().ok());
        bytes.map(Self).ok_or("a hash is 64 hex digits")
    }
}
