//! Formats one or more notices as plain text.

use std::{cmp::Reverse, collections::BTreeMap};

use bursar_ipc::sender::Notice;
use bursar_shared::{
    api::Severity,
    names::{self, Note},
};
use serde::Serialize;

use crate::template;

const DIGEST_ENTRIES: usize = 10;

/// What one delivery says. It is also the body of a webhook.
#[derive(Debug, Serialize)]
pub struct Message {
    pub host: String,
    pub vault_id: String,
    /// The subject holds no text from callers, so that it is safe in a mail header.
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
    /// Several notices become a digest. The most severe comes first, so that truncation never
    /// removes it.
    pub fn new(events: Vec<Notice>, template: Option<&Note>, vault_id: String) -> Self {
        let host = host_name();
        // If the template fails on an event, the default text is used, so that the message is still
        // sent.
        let custom = |notice: &Notice| template::render(template?.as_str(), notice, &host).ok();
        let (title, text) = match events.as_slice() {
            [only] if only.count == 1 => {
                (title(only), custom(only).unwrap_or_else(|| in_full(only, &host)))
            }
            _ => digest(&events, &host, custom),
        };
        let severity = events.iter().map(|notice| notice.severity).max().unwrap_or(Severity::Info);
        let subject = format!("[{severity}] Bursar on {host}: {title}");
        Self { host, vault_id, subject, text, events }
    }

    /// Splits off the link that ends the text, if there is one. It alone may become a link in a chat.
    pub fn text_and_link(&self) -> (&str, &str) {
        let link = self.events.first().and_then(|notice| notice.link.as_deref());
        link.and_then(|link| self.text.strip_suffix(link).zip(Some(link)))
            .unwrap_or((&self.text, ""))
    }
}

fn digest(
    events: &[Notice],
    host: &str,
    custom: impl Fn(&Notice) -> Option<String>,
) -> (String, String) {
    let mut kinds = BTreeMap::<_, u64>::new();
    for notice in events {
        *kinds.entry((Reverse(notice.severity), title(notice))).or_default() += notice.count;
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
            format!("{}{id}, {}", line(notice), notice.time)
        })
    }));
    if let rest @ 1.. = total.saturating_sub(shown.len() as u64) {
        lines.push(format!("and {rest} more; the console has them all"));
    }
    (format!("{total} events"), lines.join("\n"))
}

fn title(notice: &Notice) -> String {
    notice.kind.to_string().replace('_', " ")
}

fn line(notice: &Notice) -> String {
    let place = notice.namespace.as_ref().map(|name| format!(" in {name}")).unwrap_or_default();
    format!("[{}] {}{place}: {}", notice.severity, title(notice), notice.summary)
}

fn in_full(notice: &Notice, host: &str) -> String {
    let lines = [
        Some(line(notice)),
        notice.reason.as_ref().map(|reason| format!("The agent says: {reason}")),
        notice.next_step.as_ref().map(|command| format!("Next: {command}")),
        Some(format!("Bursar on {host}, {}", notice.time)),
        notice.link.as_ref().map(|link| format!("Answer it at {link}")),
    ];
    names::join(lines.into_iter().flatten(), "\n")
}

#[cfg(test)]
mod tests {
    use bursar_ipc::sender::NoticeKind;
    use bursar_shared::{api::EventKind, time::Time};

    use super::*;

    fn notice(kind: EventKind, summary: &str) -> Notice {
        Notice::new(String::new(), NoticeKind::Event(kind), summary, Time::default())
    }

    #[test]
    fn a_digest_counts_everything_and_leads_with_the_most_severe() {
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
