//! Taking a backup: a snapshot is made, read in parts, and reported as stored.

use crate::{names::Name, secret::SecretBytes, time::Time};

params! {
    pub struct BackupCreate {
        /// Send `progress` events until the reply.
        #[serde(default)]
        pub progress: bool,
    }

    pub struct BackupRead {
        pub id: Name,
        /// The part's index, from 0. The parts, joined in order, form the backup file.
        pub part: u64,
    }

    pub struct BackupFinish {
        pub id: Name,
    }
}

replies! {
    pub struct BackupInfo {
        pub id: Name,
        pub vault_id: String,
        /// The generation of the shares that open it.
        pub generation: u16,
        pub threshold: u8,
        pub created_at: Time,
        pub parts: u64,
        /// The size of the file.
        pub bytes: u64,
    }

    pub struct BackupPart {
        pub data_base64: SecretBytes,
    }
}
