//! Formats the vault's status, alarms, audit rows and callers.

use bursar_shared::{
    api::{
        AlarmDetail, AlarmKind, AuditRow, Caller, GrantInfo, GrantStatus, GrantUse, Outcome,
        PathState, Reloaded, SecretInfo, SetupAction, SetupChanges, Status, Via,
    },
    approval::{self, Section},
    names,
};

use super::{Document, TimeFormatter, Tone, text::count};

pub fn grant_tone(status: GrantStatus) -> Tone {
    match status {
        GrantStatus::Pending => Tone::Warn,
        GrantStatus::Approved => Tone::Good,
        GrantStatus::Denied | GrantStatus::Revoked => Tone::Bad,
        GrantStatus::Expired => Tone::Faint,
    }
}

pub fn path_state(state: PathState) -> (&'static str, Tone) {
    match state {
        PathState::New => ("requested", Tone::Warn),
        PathState::Granted => ("granted", Tone::Good),
        PathState::Missing => ("missing", Tone::Bad),
        PathState::Blocked => ("blocked", Tone::Bad),
    }
}

pub fn outcome_tone(outcome: &str) -> Tone {
    match outcome.parse() {
        Ok(Outcome::Ok) => Tone::Good,
        Ok(Outcome::Pending) => Tone::Warn,
        _ => Tone::Bad,
    }
}

/// Says whether approving the grant lets the agent see the values.
pub fn consequence(grant: &GrantInfo) -> &'static str {
    match grant.usage {
        GrantUse::Read => "the agent will see the values",
        GrantUse::Broker => "the agent will not see the values",
    }
}

pub const PROXY_IS_OFF: &str =
    "the proxy is off, so no agent can use it until the daemon's config has a [proxy] section";

pub fn last_use(info: &SecretInfo, times: &TimeFormatter) -> String {
    info.last_used_at.map_or_else(|| "never".into(), |time| times.age(time))
}

/// When a secret is to be replaced. It is empty for one that has no maximum age.
pub fn due(info: &SecretInfo, times: &TimeFormatter) -> (String, Tone) {
    match info.due_at {
        Some(time) if time <= times.now => ("OVERDUE".into(), Tone::Bad),
        time => (time.map(|time| times.age(time)).unwrap_or_default(), Tone::Plain),
    }
}

pub fn grant_use(via: Option<&Via>) -> String {
    via.map_or_else(|| GrantUse::Read.to_string(), Via::to_string)
}

pub fn secret_kind(info: &SecretInfo) -> (&'static str, Tone) {
    match info {
        SecretInfo { honey: true, .. } => ("decoy", Tone::Warn),
        SecretInfo { broker_only: true, .. } => ("broker", Tone::Good),
        SecretInfo { not_sensitive: true, .. } => ("plain", Tone::Faint),
        _ => ("secret", Tone::Faint),
    }
}

pub fn seal_state(status: &Status) -> (String, Tone) {
    match status {
        Status { initialized: false, .. } => ("not initialised".into(), Tone::Warn),
        Status { sealed: true, .. } => (
            format!("sealed; {} of {} shares given", status.progress, status.threshold),
            Tone::Warn,
        ),
        _ => ("unsealed".into(), Tone::Good),
    }
}

pub fn status(doc: &mut Document, status: &Status, times: &TimeFormatter) {
    let (state, tone) = seal_state(status);
    doc.toned_field("state", state, tone);
    doc.optional_field("vault", status.vault_id.as_ref());
    if status.initialized {
        let other = if status.passphrase { ", or the passphrase" } else { "" };
        doc.field(
            "shares",
            format!("any {} of {} unseal it{other}", status.threshold, status.shares),
        );
    }
    doc.optional_field("given", Some(numbers(&status.given)).filter(|given| !given.is_empty()));
    doc.optional_field("key", status.kek_version.map(|version| format!("version {version}")));
    if let Some(rekey) = &status.rekey {
        doc.toned_field("rekey", super::keys::waiting_for(rekey), Tone::Warn);
    }
    doc.optional_field("backup", status.backed_up_at.map(|time| times.age(time)));
    doc.field(
        "memory",
        match status.memory_lock {
            bursar_shared::api::MemoryLock::All => "never swapped",
            bursar_shared::api::MemoryLock::Keys => "only the keys are kept out of swap",
            bursar_shared::api::MemoryLock::None => "may be swapped to disk",
        },
    );
    doc.optional_field("gateway", status.gateway.as_ref());
    doc.optional_field("sign-on", (!status.sso.is_empty()).then(|| names::join(&status.sso, ", ")));
    doc.field("daemon", &status.version);
    status.warnings.iter().for_each(|warning| doc.toned_field("warning", warning, Tone::Bad));
}

pub fn numbers<T: ToString>(numbers: &[T]) -> String {
    names::join(numbers.iter().map(T::to_string), ", ")
}

pub fn section(doc: &mut Document, Section { heading, facts }: &Section) {
    if !facts.is_empty() {
        doc.heading(heading);
    }
    facts.iter().for_each(|(label, text)| doc.field(label, text));
}

pub fn caller(doc: &mut Document, caller: &Caller) {
    section(doc, &approval::observed(caller, None));
}

pub fn alarm(doc: &mut Document, detail: &AlarmDetail, times: &TimeFormatter) {
    let alarm = &detail.alarm;
    doc.paragraph(&alarm.summary, Tone::Bad);
    doc.field("when", times.full(alarm.first_at));
    if alarm.count > 1 {
        doc.field(
            "repeats",
            format!("{} times, the last {}", alarm.count, times.age(alarm.last_at)),
        );
    }
    match &alarm.acknowledged {
        Some(done) => {
            doc.field("status", format!("acknowledged by {} {}", done.by, times.age(done.at)));
            doc.optional_field("note", done.note.as_ref());
        }
        None => doc.toned_field("status", "open", Tone::Bad),
    }
    if let Some(agent) = &alarm.agent {
        doc.field(
            "agent",
            format!(
                "{agent} is {}",
                if detail.agent_suspended { "suspended" } else { "not suspended now" }
            ),
        );
    }
    if alarm.kind == AlarmKind::SelfApproval {
        alarm.paths.iter().for_each(|path| doc.field("path", path));
        doc.paragraph("If you did not approve this, revoke the grant, change the secrets, and log out. A second factor prevents it: `bursar factor add`.", Tone::Warn);
    } else {
        alarm.paths.iter().for_each(|path| doc.field("decoy", path));
    }
    if (alarm.agent.is_some() && alarm.kind != AlarmKind::SelfApproval)
        || !detail.revoked.is_empty()
    {
        doc.field(
            "revoked",
            if detail.revoked.is_empty() {
                "nothing; it had no grant or token".to_owned()
            } else {
                detail.revoked.join(", ")
            },
        );
    }
    if alarm.agent.is_some() {
        doc.heading("Real secrets that it has read");
        for exposure in &detail.exposed {
            let mark = if exposure.changed_since {
                ("rotated", Tone::Good)
            } else {
                ("ROTATE", Tone::Bad)
            };
            doc.labelled(
                mark,
                (
                    &format!(
                        "{} (v{}, {})",
                        exposure.path,
                        exposure.version,
                        times.age(exposure.read_at)
                    ),
                    Tone::Strong,
                ),
            );
        }
        match detail.exposed_total.saturating_sub(detail.exposed.len() as u64) {
            0 if detail.exposed.is_empty() => {
                doc.paragraph("None, so there is nothing to rotate.", Tone::Good)
            }
            0 => {}
            more => {
                doc.paragraph(&format!("and {more} more, listed once these are changed"), Tone::Bad)
            }
        }
    }
    caller(doc, &detail.caller);
}

pub fn audit_row(doc: &mut Document, row: &AuditRow, times: &TimeFormatter) {
    doc.toned_field("action", &row.action, Tone::Strong);
    doc.toned_field("outcome", &row.outcome, outcome_tone(&row.outcome));
    doc.field("actor", &row.actor);
    doc.field("time", times.full(row.time));
    doc.field("namespace", row.namespace.as_deref().unwrap_or("the whole vault"));
    doc.optional_field(
        "count",
        Some(row.count)
            .filter(|count| *count > 1)
            .map(|count| format!("{count} similar calls, recorded as one row")),
    );
    doc.optional_field("sealed", row.sealed.then_some("written while the vault was sealed"));
    row.paths.iter().for_each(|path| doc.field("path", path));
    row.detail.iter().for_each(|(key, value)| doc.field(key, value));
    doc.field("request", &row.request_id);
    caller(doc, &row.caller);
    section(doc, &approval::claimed(&row.claims, row.reason.as_deref(), None));
}

/// Summarises a row's repeat count, paths and details on one line.
pub fn audit_subject(row: &AuditRow) -> String {
    let count = Some(row.count).filter(|count| *count > 1).map(|count| format!("x{count}"));
    let details = row.detail.iter().map(|(key, value)| format!("{key}={value}"));
    let paths = Some(names::some_of(&row.paths)).filter(|paths| !paths.is_empty());
    names::join(count.into_iter().chain(paths).chain(details), " ")
}

pub fn import(doc: &mut Document, imported: &bursar_shared::api::Imported) {
    imported.changes.iter().for_each(|one| {
        doc.field(if one.unchanged { "unchanged" } else { one.change.as_str() }, &one.path)
    });
}

/// Counts the paths and the hosts of an approval, leaving out a kind that it has none of.
pub fn amount(paths: usize, hosts: usize) -> String {
    match (paths, hosts) {
        (_, 0) => count(paths, "path"),
        (0, _) => count(hosts, "host"),
        _ => format!("{} and {}", count(paths, "path"), count(hosts, "host")),
    }
}

pub fn reloaded(reloaded: &Reloaded) -> String {
    match reloaded.needs_restart.join(", ") {
        keys if keys.is_empty() => "reloaded the config".into(),
        keys => format!("reloaded the config; these need a restart: {keys}"),
    }
}

pub fn setup_changes(doc: &mut Document, changes: &SetupChanges) {
    for change in &changes.changes {
        let tone = match change.action {
            SetupAction::Add => Tone::Good,
            SetupAction::Remove => Tone::Bad,
            _ => Tone::Warn,
        };
        doc.paragraph(&change.to_string(), tone);
        change
            .details
            .iter()
            .for_each(|line| doc.indented(("    ", Tone::Plain), (line, Tone::Plain)));
    }
}
