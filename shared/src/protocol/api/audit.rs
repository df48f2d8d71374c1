//! The audit log.

use std::collections::BTreeMap;

use serde_json::{Value, value::RawValue};

use super::{Caller, Claims};
use crate::{
    protocol::checkpoint::{Checkpoint, HexHash},
    protocol::public_key::PublicKey,
    time::Time,
};

params! {
    #[derive(Default)]
    pub struct AuditQuery {
        /// In this, the actor and the path, `*` stands for any text and `?` for one character.
        pub action: Option<String>,
        pub actor: Option<String>,
        pub path: Option<String>,
        pub outcome: Option<Outcome>,
        pub since: Option<Time>,
        pub until: Option<Time>,
        /// Look in every namespace where the caller holds the scope.
        #[serde(default)]
        pub all_namespaces: bool,
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    #[derive(Default)]
    pub struct AuditSearch {
        /// As for `audit.query`, but a condition that no row could meet is an error.
        #[serde(default)]
        pub filter: AuditQuery,
        /// Words that must each be somewhere in a row, in any case.
        #[serde(default)]
        pub text: String,
        /// A name or id that must be the row's actor, or a whole word in its details.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub about: Option<String>,
        /// List from the oldest row on. A `cursor` holds for one direction.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub oldest_first: bool,
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct AuditSummary {}

    #[derive(Default)]
    pub struct AuditVerify {
        /// Send `progress` events until the reply.
        #[serde(default)]
        pub progress: bool,
    }

    pub struct AuditPublicKey {}

    pub struct AuditCheckpoint {}

    pub struct AuditCompare {
        /// Lines of an anchor; at most 1,000.
        pub checkpoints: Vec<Checkpoint>,
    }

    pub struct AuditExport {
        pub format: ExportFormat,
        #[serde(default)]
        pub filter: AuditQuery,
    }

    pub struct AuditChain {
        /// The `base_seq` of the export's checkpoint.
        pub after: u64,
        /// The `seq` of the export's checkpoint.
        pub through: u64,
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    /// A row with its hash. The hash covers every other field, so an unknown field is an error.
    pub struct ChainRow {
        pub seq: u64,
        pub time: Time,
        pub namespace: Option<String>,
        pub actor: String,
        pub action: String,
        pub outcome: String,
        pub paths: Vec<String>,
        #[schemars(with = "Value")]
        pub detail: Box<RawValue>,
        pub request_id: String,
        pub count: u64,
        pub sealed: bool,
        #[schemars(with = "Value")]
        pub caller: Box<RawValue>,
        #[schemars(with = "Value")]
        pub claims: Box<RawValue>,
        pub reason: Option<String>,
        pub hash: HexHash,
    }
}

impl AuditQuery {
    /// The filters that are set, by name.
    pub fn conditions(&self) -> Vec<(&'static str, String)> {
        let all = [
            ("action", self.action.clone()),
            ("actor", self.actor.clone()),
            ("path", self.path.clone()),
            ("outcome", self.outcome.map(|outcome| outcome.to_string())),
            ("since", self.since.map(|time| time.to_string())),
            ("until", self.until.map(|time| time.to_string())),
        ];
        all.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }
}

keywords! {
    pub enum ExportFormat {
        JsonLines = "jsonl",
        Csv = "csv",
    }
}

keywords! {
    pub enum Outcome {
        Ok = "ok",
        Pending = "pending",
        Denied = "denied",
        Error = "error",
        Alarm = "alarm",
    }
}

replies! {
    /// A row as it is stored. Its texts are not checked on the way out, so that a damaged row can
    /// be seen.
    pub struct AuditRow {
        pub seq: u64,
        pub time: Time,
        /// Null for a row about the whole vault.
        pub namespace: Option<String>,
        pub actor: String,
        pub action: String,
        pub outcome: String,
        pub paths: Vec<String>,
        pub detail: BTreeMap<String, String>,
        pub request_id: String,
        /// How many similar calls the row represents.
        pub count: u64,
        /// Written while the vault was sealed, and authenticated at the next unseal.
        pub sealed: bool,
        pub caller: Caller,
        pub claims: Claims,
        /// The reason that the caller gave. It is not verified.
        pub reason: Option<String>,
    }

    pub struct Verdict {
        pub ok: bool,
        /// How many rows passed verification.
        pub rows: u64,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub first_bad_seq: Option<u64>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub problem: Option<String>,
    }

    pub struct SigningKey {
        /// Checks this vault's checkpoints and exports. It never changes.
        pub public_key: PublicKey,
    }

    #[derive(Default)]
    pub struct Comparison {
        pub ok: bool,
        /// How many checkpoints agree with the log.
        pub matched: u64,
        /// How many checkpoints are older than the log's first row, and so cannot be compared.
        pub pruned: u64,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub first_bad_seq: Option<u64>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub problem: Option<String>,
    }

    /// Exactly one of the two fields is set.
    pub struct ExportStart {
        /// The checkpoint that bounds the rows to read with `audit.chain`.
        pub checkpoint: Option<Checkpoint>,
        /// Why there is no proof. The rows then come from `audit.query`.
        pub not_provable: Option<String>,
    }

    pub struct Activity {
        /// Values released in each of the last 60 minutes, oldest first.
        pub reads: Vec<u64>,
        pub refusals: Vec<u64>,
        pub last_seq: u64,
        /// The first row that is known to be damaged.
        pub first_bad_seq: Option<u64>,
        /// When the whole chain last passed verification, since the daemon started.
        pub verified_at: Option<Time>,
    }
}

paged!(AuditQuery, AuditSearch, AuditChain);
