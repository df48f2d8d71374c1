//! Formats the vault's status, grants, alarms, audit rows and callers.

use bursar_shared::{
    api::{
        AlarmDetail, AuditRow, Caller, Claims, GrantDetail, GrantInfo, GrantStatus, GrantUse,
        Outcome, PathState, SecretInfo, Status, Via,
    },
    names::{self, Namespace},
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
        PathState::New => ("new", Tone::Warn),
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

pub fn grant_use(via: Option<&Via>) -> String {
    via.map_or_else(|| GrantUse::Read.to_string(), Via::to_string)
}

pub fn secret_kind(info: &SecretInfo) -> (&'static str, Tone) {
    match info {
        SecretInfo { honey: true, .. } => ("decoy", Tone::Warn),
        SecretInfo { broker_only: true, .. } => ("broker", Tone::Good),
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
        let other = if status.passphrase { ", or passphrase" } else { "" };
        doc.field("shares", format!("any {} of {}{other}", status.threshold, status.shares));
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
            bursar_shared::api::MemoryLock::All => "all locked",
            bursar_shared::api::MemoryLock::Keys => "only the keys are locked",
            bursar_shared::api::MemoryLock::None => "not locked",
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

pub fn grant(doc: &mut Document, detail: &GrantDetail, times: &TimeFormatter) {
    let grant = &detail.grant;
    let place = if grant.namespace == Namespace::default() {
        String::new()
    } else {
        format!(" in {}", grant.namespace)
    };
    doc.toned_field("agent", format!("{}{place}", grant.agent), Tone::Strong);
    doc.toned_field("project", &grant.project, Tone::Strong);
    let by = Some(names::join(&grant.decided_by, " and "))
        .filter(|by| !by.is_empty())
        .map(|by| format!(" by {by}"));
    let status = match grant.status {
        GrantStatus::Pending => format!("pending, asked {}", times.age(grant.created_at)),
        GrantStatus::Expired => "expired".to_owned(),
        status => format!("{status}{}", by.unwrap_or_default()),
    };
    doc.toned_field("status", status, grant_tone(grant.status));
    if grant.status == GrantStatus::Pending && detail.approvals_needed > 1 {
        let so_far = grant.decided_by.first().map_or_else(
            || "none has approved yet".to_owned(),
            |first| format!("{first} has approved"),
        );
        doc.toned_field("needs", format!("two approvers; {so_far}"), Tone::Warn);
    }
    doc.optional_field("because", grant.decision_reason.as_ref());
    if grant.status == GrantStatus::Approved {
        doc.field(
            "ends",
            format!(
                "{}{}",
                times.full(grant.expires_at),
                if grant.once { ", or at its first use" } else { "" }
            ),
        );
        doc.field(
            "last use",
            grant.last_used_at.map_or_else(|| "never".to_owned(), |last| times.full(last)),
        );
    }

    doc.heading(&format!("{}: {}", count(grant.paths.len(), "path"), consequence(grant)));
    if let Some((via, allows)) = grant.via.as_ref().zip(detail.allows.as_ref()) {
        doc.toned_field("by", via, Tone::Strong);
        doc.toned_field("it may", allows, Tone::Strong);
    }
    for entry in &detail.path_states {
        doc.labelled(path_state(entry.state), (entry.path.as_str(), Tone::Strong));
    }
    for path in &detail.already_granted {
        doc.labelled(
            path_state(PathState::Granted),
            (&format!("{path} (by an earlier grant)"), Tone::Faint),
        );
    }
    caller(doc, &detail.caller);
    claims(doc, &detail.claims, grant.reason.as_ref().map(|reason| reason.as_str()));

    doc.heading("This agent's other grants");
    for other in &detail.history {
        let what = format!(
            "{}, {}, {}",
            other.project,
            count(other.path_count, "path"),
            times.age(other.created_at)
        );
        doc.labelled((other.status.as_str(), grant_tone(other.status)), (&what, Tone::Plain));
    }
    if detail.history.is_empty() {
        doc.paragraph("None: this is its first request.", Tone::Faint);
    }
}

pub fn user(caller: &Caller) -> String {
    let name = caller.user.as_deref().unwrap_or("no name");
    format!("{name} ({caller}, pid {})", caller.pid.unwrap_or_default())
}

pub fn caller(doc: &mut Document, caller: &Caller) {
    if let Some(address) = caller.address {
        doc.heading("What the gateway saw");
        return doc.field("address", address);
    }
    doc.heading("What the kernel saw");
    doc.field("user", user(caller));
    doc.field("program", caller.exe.as_deref().unwrap_or("could not be read"));
    let parents = caller
        .parents
        .iter()
        .map(|parent| parent.exe.clone().unwrap_or_else(|| format!("pid {}", parent.pid)));
    doc.optional_field(
        "parents",
        Some(names::join(parents, " < ")).filter(|chain| !chain.is_empty()),
    );
    doc.optional_field("folder", caller.cwd.as_ref());
    doc.optional_field("sha256", caller.exe_sha256.as_ref());
}

fn claims(doc: &mut Document, claims: &Claims, reason: Option<&str>) {
    if reason.is_some() || *claims != Claims::default() {
        doc.heading("What it claims (not checked)");
    }
    doc.optional_field("reason", reason);
    doc.optional_field("host", claims.hostname.as_ref());
    doc.optional_field("system", claims.os.as_ref());
    doc.optional_field("commit", claims.git_commit.as_ref());
    doc.optional_field("program", claims.binary_sha256.as_ref());
    doc.optional_field("argv", claims.argv_sha256.as_ref());
}

pub fn alarm(doc: &mut Document, detail: &AlarmDetail, times: &TimeFormatter) {
    let alarm = &detail.alarm;
    doc.paragraph(&alarm.summary, Tone::Bad);
    doc.field("when", times.full(alarm.first_at));
    if alarm.count > 1 {
        doc.field(
            "repeats",
            format!("{} hits, the last {}", alarm.count, times.age(alarm.last_at)),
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
    alarm.paths.iter().for_each(|path| doc.field("decoy", path));
    if alarm.agent.is_some() || !detail.revoked.is_empty() {
        doc.field(
            "revoked",
            if detail.revoked.is_empty() {
                "it held nothing".to_owned()
            } else {
                detail.revoked.join(", ")
            },
        );
    }
    if alarm.agent.is_some() {
        doc.heading("Real secrets that it has read");
        for exposure in &detail.exposed {
            let mark = if exposure.changed_since {
                ("changed", Tone::Good)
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
    doc.field("in", row.namespace.as_deref().unwrap_or("the whole vault"));
    doc.optional_field(
        "count",
        Some(row.count)
            .filter(|count| *count > 1)
            .map(|count| format!("{count} like calls, folded")),
    );
    doc.optional_field("sealed", row.sealed.then_some("written while the vault was sealed"));
    row.paths.iter().for_each(|path| doc.field("path", path));
    row.detail.iter().for_each(|(key, value)| doc.field(key, value));
    doc.field("request", &row.request_id);
    caller(doc, &row.caller);
    claims(doc, &row.claims, row.reason.as_deref());
}

/// Summarises a row's repeat count, paths and details on one line.
pub fn audit_subject(row: &AuditRow) -> String {
    let count = Some(row.count).filter(|count| *count > 1).map(|count| format!("x{count}"));
    let details = row.detail.iter().map(|(key, value)| format!("{key}={value}"));
    let paths = Some(names::some_of(&row.paths)).filter(|paths| !paths.is_empty());
    names::join(count.into_iter().chain(paths).chain(details), " ")
}

pub fn import(doc: &mut Document, imported: &bursar_shared::api::Imported) {
    imported.changes.iter().for_each(|one| doc.field(one.change.as_str(), &one.path));
}
