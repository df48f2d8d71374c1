//! A notice, and the plain text that one or many of them become.

use std::{cmp::Reverse, collections::BTreeMap};

use bursar_shared::{
    Result,
    api::{EventKind, Severity},
    escape::visible,
    names::{self, Namespace, Note, SecretPath, Subject},
    time::Time,
};
use serde::{Deserialize, Serialize};

use super::template;
use crate::crypto::random;

const EXCERPT_CHARS: usize = 300;
const PATHS_NAMED: usize = 20;
const DIGEST_ENTRIES: usize = 10;

/// One event, as a webhook receives it. It never holds a secret.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Notice {
    /// The same in every attempt, so that a receiver can drop a repeat.
    pub id: String,
    pub kind: String,
    pub severity: Severity,
    pub time: Time,
    pub summary: String,
    pub namespace: Option<Namespace>,
    pub agent: Option<Subject>,
    pub paths: Vec<SecretPath>,
    /// An agent's own words.
    pub reason: Option<String>,
    /// The id of the alarm or grant.
    pub reference: Option<String>,
    pub next_step: Option<String>,
    /// How many events of this kind it stands for: more than one when the outbox was full.
    pub count: u64,
}

impl Notice {
    pub fn of(kind: EventKind, summary: String, time: Time) -> Result<Self> {
        Self::new(kind.as_str(), kind.severity(), summary, time)
    }

    pub fn new(kind: &str, severity: Severity, summary: String, time: Time) -> Result<Self> {
        Ok(Self {
            id: random::id("n-")?,
            kind: kind.into(),
            severity,
            time,
            summary: visible(&summary).into(),
            namespace: None,
            agent: None,
            paths: Vec::new(),
            reason: None,
            reference: None,
            next_step: None,
            count: 1,
        })
    }

    /// The start of someone's text, on one line, so that it cannot pose as a line of ours.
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

    fn title(&self) -> String {
        self.kind.replace('_', " ")
    }

    fn line(&self) -> String {
        let place = self.namespace.as_ref().map(|name| format!(" in {name}")).unwrap_or_default();
        format!("[{}] {}{place}: {}", self.severity, self.title(), self.summary)
    }

    fn in_full(&self, host: &str) -> String {
        let lines = [
            Some(self.line()),
            self.reason.as_ref().map(|reason| format!("The agent says: {reason}")),
            self.next_step.as_ref().map(|command| format!("Next: {command}")),
            Some(format!("Bursar on {host}, {}", self.time)),
        ];
        names::join(lines.into_iter().flatten(), "\n")
    }
}

/// What one delivery says. It is also the body of a webhook.
#[derive(Debug, Serialize)]
pub struct Message {
    pub host: String,
    pub vault_id: String,
    /// Made of the daemon's own words alone, so that it is safe in a mail header.
    pub subject: String,
    pub text: String,
    pub events: Vec<Notice>,
}

pub fn host_name() -> String {
    let name = nix::unistd::gethostname().unwrap_or_default();
    let mut name = name.to_string_lossy().into_owned();
    name.retain(|letter| letter.is_ascii_alphanumeric() || "-.".contains(letter));
    if name.is_empty() { "localhost".into() } else { name }
}

impl Message {
    /// Several notices become a digest, the gravest first, so that a cut never loses it.
    pub fn new(events: Vec<Notice>, template: Option<&Note>, vault_id: String) -> Self {
        let host = host_name();
        // A template that fails on some event must not cost the message.
        let custom = |notice: &Notice| template::render(template?.as_str(), notice, &host).ok();
        let (title, text) = match events.as_slice() {
            [only] if only.count == 1 => {
                (only.title(), custom(only).unwrap_or_else(|| only.in_full(&host)))
            }
            _ => digest(&events, &host, custom),
        };
        let severity = events.iter().map(|notice| notice.severity).max().unwrap_or(Severity::Info);
        let subject = format!("[{severity}] Bursar on {host}: {title}");
        Self { host, vault_id, subject, text, events }
    }
}

fn digest(
    events: &[Notice],
    host: &str,
    custom: impl Fn(&Notice) -> Option<String>,
) -> (String, String) {
    let mut kinds = BTreeMap::<_, u64>::new();
    for notice in events {
        *kinds.entry((Reverse(notice.severity), notice.title())).or_default() += notice.count;
    }
    let total: u64 = kinds.values().sum();
    let tally = kinds.iter().map(|((_, title), count)| format!("{count} {title}"));
    let mut lines = vec![format!("{total} events on {host}: {}", names::join(tally, ", "))];

    let mut shown: Vec<_> = events.iter().collect();
    shown.sort_by_key(|notice| Reverse(notice.severity));
    shown.truncate(DIGEST_ENTRIES);
    lines.extend(shown.iter().map(|notice| {
        custom(notice).unwrap_or_else(|| {
            let id = notice.reference.as_ref().map(|id| format!(", {id}")).unwrap_or_default();
            format!("{}{id}, {}", notice.line(), notice.time)
        })
    }));
    if let rest @ 1.. = total.saturating_sub(shown.len() as u64) {
        lines.push(format!("and {rest} more; the console has them all"));
    }
    (format!("{total} events"), lines.join("\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn notice(kind: EventKind, summary: &str) -> Notice {
        Notice::of(kind, summary.into(), Time::from_seconds(0)).unwrap()
    }

    #[test]
    fn a_digest_counts_everything_and_leads_with_the_gravest() {
        let mut events = vec![notice(EventKind::PendingGrant, "asks"); 30];
        events[29].count = 71;
        events.push(notice(EventKind::HoneyTrip, "touched"));
        let message = Message::new(events, None, String::new());
        let lines: Vec<_> = message.text.lines().collect();
        assert!(lines[0].starts_with("101 events"), "{}", lines[0]);
        assert!(lines[0].ends_with("1 honey trip, 100 pending grant"), "{}", lines[0]);
        assert!(lines[1].starts_with("[critical] honey trip: touched"), "{}", lines[1]);
        assert_eq!(lines[11..], ["and 91 more; the console has them all"]);
        assert!(message.subject.starts_with("[critical]"));
    }

    #[test]
    fn a_template_that_fails_gives_way_to_the_usual_text() {
        let template = "{{ 1 // (count - 1) }}".parse().unwrap();
        let events = vec![notice(EventKind::Seal, "sealed")];
        let message = Message::new(events, Some(&template), String::new());
        assert!(message.text.starts_with("[warning] seal: sealed"), "{}", message.text);
    }
}
