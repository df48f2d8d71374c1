//! Channels: where events are sent so that they reach people.

use std::collections::BTreeSet;

use crate::{
    names::{Name, Namespace, Note},
    secret::SecretText,
    time::Time,
};

params! {
    pub struct ChannelAdd {
        pub name: Name,
        /// Stored encrypted, and never returned.
        pub target: Target,
        /// `info` unless given.
        pub min_severity: Option<Severity>,
        /// Empty for every kind.
        #[serde(default)]
        pub events: BTreeSet<EventKind>,
        /// Replaces the text of each event.
        pub template: Option<Note>,
    }

    #[derive(Default)]
    pub struct ChannelList {
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct ChannelTest {
        pub name: Name,
    }

    pub struct ChannelRemove {
        pub name: Name,
    }

    /// Where a channel's messages go.
    #[serde(tag = "kind", rename_all = "snake_case")]
    pub enum Target {
        Slack { url: SecretText },
        Discord { url: SecretText },
        Telegram {
            token: SecretText,
            chat_id: String,
            /// The URL of a self-hosted Bot API server.
            api_url: Option<String>,
        },
        /// JSON, signed with HMAC-SHA-256 under `key`.
        Webhook { url: SecretText, key: SecretText },
        Smtp {
            host: String,
            /// Defaults to the usual port for `security`.
            port: Option<u16>,
            /// `starttls` unless given.
            security: Option<MailSecurity>,
            username: Option<String>,
            password: Option<SecretText>,
            from: String,
            to: Vec<String>,
        },
        /// One of the config file's commands. It reads a mail if there are addresses, and otherwise
        /// JSON.
        Command {
            command: Name,
            from: Option<String>,
            #[serde(default)]
            to: Vec<String>,
        },
    }
}

keywords! {
    pub enum ChannelKind {
        Slack = "slack",
        Discord = "discord",
        Telegram = "telegram",
        Webhook = "webhook",
        Smtp = "smtp",
        Command = "command",
    }
}

keywords! {
    pub enum MailSecurity {
        StartTls = "starttls",
        Tls = "tls",
        /// Only for a server on this machine.
        Plain = "none",
    }
}

keywords! {
    /// In rising order.
    pub enum Severity {
        Info = "info",
        Warning = "warning",
        Critical = "critical",
    }
}

keywords! {
    /// What a channel can be told of.
    pub enum EventKind {
        HoneyTrip = "honey_trip",
        PendingGrant = "pending_grant",
        TokenReuse = "token_reuse",
        Tampering = "tampering",
        Recovery = "recovery",
        Seal = "seal",
        Unseal = "unseal",
        /// A rotation, a step of a rekey, or a change to the passphrase.
        KeyChange = "key_change",
        BackupFailure = "backup_failure",
        SelfApproval = "self_approval",
        /// A grant that is in use ends soon.
        GrantEnding = "grant_ending",
        /// An agent has used its budget on a route.
        BudgetReached = "budget_reached",
        /// A secret has reached its maximum age.
        SecretDue = "secret_due",
        /// Another channel keeps failing.
        ChannelFailure = "channel_failure",
        /// The vault's disk is nearly full, or its storage fails.
        Storage = "storage",
    }
}

keywords! {
    pub enum ChannelStatus {
        /// Nothing has been sent yet.
        Untried = "untried",
        Working = "working",
        /// The last attempt failed. The queued notices will be retried.
        Failing = "failing",
        /// The service said that the address is gone. Only a successful test restarts the channel.
        Stopped = "stopped",
    }
}

replies! {
    pub struct ChannelInfo {
        pub name: Name,
        pub namespace: Namespace,
        pub kind: ChannelKind,
        /// Whether it also gets the events about the whole vault.
        pub vault_wide: bool,
        pub min_severity: Severity,
        /// Empty for every kind.
        pub events: BTreeSet<EventKind>,
        pub template: Option<Note>,
        pub created_at: Time,
        pub created_by: String,
        pub status: ChannelStatus,
        /// How many notices are in its outbox.
        pub waiting: u64,
        /// When a failed delivery is tried again.
        pub retry_at: Option<Time>,
        pub last_delivery_at: Option<Time>,
        /// Kept after later deliveries succeed.
        pub last_error: Option<DeliveryError>,
    }

    pub struct DeliveryError {
        pub at: Time,
        pub message: String,
    }

    pub struct Tested {
        pub delivered: bool,
        pub error: Option<String>,
    }
}

impl Target {
    pub const fn kind(&self) -> ChannelKind {
        match self {
            Self::Slack { .. } => ChannelKind::Slack,
            Self::Discord { .. } => ChannelKind::Discord,
            Self::Telegram { .. } => ChannelKind::Telegram,
            Self::Webhook { .. } => ChannelKind::Webhook,
            Self::Smtp { .. } => ChannelKind::Smtp,
            Self::Command { .. } => ChannelKind::Command,
        }
    }
}

impl EventKind {
    pub const fn severity(self) -> Severity {
        match self {
            Self::HoneyTrip
            | Self::TokenReuse
            | Self::Tampering
            | Self::Recovery
            | Self::Storage
            | Self::SelfApproval => Severity::Critical,
            Self::PendingGrant
            | Self::GrantEnding
            | Self::BudgetReached
            | Self::SecretDue
            | Self::ChannelFailure
            | Self::Seal
            | Self::BackupFailure => Severity::Warning,
            Self::Unseal | Self::KeyChange => Severity::Info,
        }
    }
}

paged!(ChannelList);
