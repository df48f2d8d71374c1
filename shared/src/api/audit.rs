//! The audit log.

use std::collections::BTreeMap;

use super::{Caller, Claims};
use crate::time::Time;

params! {
    #[derive(Default)]
    pub struct AuditQuery {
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

    pub struct AuditSummary {}

    #[derive(Default)]
    pub struct AuditVerify {
        /// Send `progress` events until the reply.
        #[serde(default)]
        pub progress: bool,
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
    /// A row as it is stored. Its texts are not checked on the way out, so that a damaged row can be seen.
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
        /// How many like calls the row stands for.
        pub count: u64,
        /// Written while the vault was sealed, and authenticated at the next unseal.
        pub sealed: bool,
        pub caller: Caller,
        pub claims: Claims,
        /// The caller's reason: a claim.
        pub reason: Option<String>,
    }

    pub struct Verdict {
        pub ok: bool,
        /// How many rows were found good.
        pub rows: u64,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub first_bad_seq: Option<u64>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub problem: Option<String>,
    }

    pub struct Activity {
        /// Values released in each of the last 60 minutes since the daemon started, oldest first.
        pub reads: Vec<u64>,
        pub refusals: Vec<u64>,
        pub last_seq: u64,
        /// The first row that is known to be damaged.
        pub first_bad_seq: Option<u64>,
        /// When the whole chain was last found good, since the daemon started.
        pub verified_at: Option<Time>,
    }
}
