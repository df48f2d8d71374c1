//! Alarms: things that a person must look at.

use super::Caller;
use crate::{
    names::{AlarmId, Namespace, Note, SecretPath, Subject},
    time::Time,
};

params! {
    #[derive(Default)]
    pub struct AlarmList {
        /// Only alarms that nobody has acknowledged.
        #[serde(default)]
        pub open: bool,
        /// Look in every namespace where the caller holds the scope.
        #[serde(default)]
        pub all_namespaces: bool,
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct AlarmGet {
        pub id: AlarmId,
    }

    pub struct AlarmAcknowledge {
        pub id: AlarmId,
        pub note: Option<Note>,
    }
}

keywords! {
    pub enum AlarmKind {
        HoneyTokenAccess = "honey_token_access",
        RowTampered = "row_tampered",
        AuditTampered = "audit_tampered",
        RefreshTokenReuse = "refresh_token_reuse",
        OwnerRecovered = "owner_recovered",
        /// Shares opened a vault that normally opens by passphrase, or ended a lockdown.
        Recovery = "recovery",
        /// A grant was approved with a saved login, under the uid of the agent that it is for.
        SelfApproval = "self_approval",
        /// The vault's disk is nearly full, or its storage fails.
        Storage = "storage",
    }
}

impl AlarmKind {
    /// The kind that stands for this one where only those of release 0.1.0 can be read. It too asks
    /// for a person's review, and suspends nobody.
    pub const fn in_first_release(self) -> Self {
        match self {
            Self::SelfApproval | Self::Storage => Self::Recovery,
            known => known,
        }
    }
}

replies! {
    pub struct AlarmInfo {
        pub id: AlarmId,
        /// Null for an alarm about the whole vault.
        pub namespace: Option<Namespace>,
        pub kind: AlarmKind,
        pub agent: Option<Subject>,
        pub paths: Vec<SecretPath>,
        pub summary: String,
        /// How many occurrences were merged into this alarm.
        pub count: u64,
        pub first_at: Time,
        pub last_at: Time,
        pub acknowledged: Option<Acknowledgement>,
        /// How many of the secrets that the agent had read are stored and still have that value.
        #[serde(default)]
        pub to_rotate: u64,
    }

    pub struct Acknowledgement {
        pub by: String,
        pub at: Time,
        pub note: Option<Note>,
    }

    pub struct AlarmDetail {
        #[serde(flatten)]
        pub alarm: AlarmInfo,
        /// The caller of the first occurrence.
        pub caller: Caller,
        /// The ids of the grants and tokens that the alarm revoked.
        pub revoked: Vec<String>,
        pub agent_suspended: bool,
        /// The real secrets that the agent has ever read. These are the ones to rotate.
        pub exposed: Vec<Exposure>,
        /// How many secrets were exposed, which may be more than one reply can list.
        pub exposed_total: u64,
    }

    pub struct Exposure {
        pub path: SecretPath,
        /// The newest version that the agent has read, and when it first read it.
        pub version: u32,
        pub read_at: Time,
        /// Whether another version has been stored since.
        pub changed_since: bool,
    }
}

paged!(AlarmList);
