//! One event that people are notified of. The outbox stores it in this form.

use std::fmt;

use bursar_shared::{
    api::{EventKind, Severity},
    escape::visible,
    names::{Namespace, SecretPath, Subject},
    time::Time,
};
use serde::{Deserialize, Serialize};

const EXCERPT_CHARS: usize = 300;

const PATHS_NAMED: usize = 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NoticeKind {
    /// Sent by `channel.test`.
    Test,
    /// The reminder that the vault is sealed.
    Sealed,
    #[serde(untagged)]
    Event(EventKind),
}

impl NoticeKind {
    pub const fn severity(self) -> Severity {
        match self {
            Self::Test => Severity::Info,
            Self::Sealed => Severity::Critical,
            Self::Event(kind) => kind.severity(),
        }
    }
}

impl fmt::Display for NoticeKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Test => "test",
            Self::Sealed => "sealed",
            Self::Event(kind) => kind.as_str(),
        })
    }
}

/// One event, as a webhook receives it. It never holds a secret.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Notice {
    /// The id is the same in every attempt, so that a receiver can drop a duplicate.
    pub id: String,
    pub kind: NoticeKind,
    pub severity: Severity,
    pub time: Time,
    pub summary: String,
    pub namespace: Option<Namespace>,
    pub agent: Option<Subject>,
    pub paths: Vec<SecretPath>,
    /// The reason that an agent gave.
    pub reason: Option<String>,
    /// The id of the alarm or grant.
    pub reference: Option<String>,
    pub next_step: Option<String>,
    /// The page on which a request can be answered, if the gateway is on. It confers nothing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub link: Option<String>,
    /// How many events of this kind the notice represents. It is more than one when the outbox was
    /// full.
    pub count: u64,
}

impl Notice {
    pub fn new(id: String, kind: NoticeKind, summary: &str, time: Time) -> Self {
        Self {
            id,
            kind,
            severity: kind.severity(),
            time,
            summary: visible(summary).into(),
            namespace: None,
            agent: None,
            paths: Vec::new(),
            reason: None,
            reference: None,
            next_step: None,
            link: None,
            count: 1,
        }
    }

    /// Shortens untrusted text and escapes it onto one line, so that it cannot pose as a line that
    /// the daemon wrote.
    pub fn excerpt(text: &str) -> String {
        let shown = visible(text);
        match shown.char_indices().nth(EXCERPT_CHARS) {
            Some((end, _)) => format!("{}…", &shown[..end]),
            None => shown.into(),
        }
    }

    pub fn some_paths<'a>(paths: impl IntoIterator<Item = &'a SecretPath>) -> Vec<SecretPath> {
        paths.into_iter().take(PATHS_NAMED).cloned().collect()
    }
}
