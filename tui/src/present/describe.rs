//! Grants, alarms, audit rows and callers, each as a sheet.

use bursar_shared::{
    api::{
        AlarmDetail, AuditRow, Caller, Claims, GrantDetail, GrantInfo, GrantStatus, GrantUse,
        PathState, SecretInfo, Status, Via,
    },
    names::{self, Namespace},
};

use super::{Sheet, Times, Tone, text::count};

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
    match outcome {
        "ok" => Tone::Good,
        "pending" => Tone::Warn,
        _ => Tone::Bad,
    }
}

/// What approving would let the agent do, in words.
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

pub fn status(sheet: &mut Sheet, status: &Status, times: &Times) {
    let (state, tone) = seal_state(status);
    sheet.toned("state", state, tone);
    sheet.optional("vault", status.vault_id.as_ref());
    if status.initialized {
        let other = if status.passphrase { ", or passphrase" } else { "" };
        sheet.field("shares", format!("any {} of {}{other}", status.threshold, status.shares));
    }
    sheet.optional("given", Some(numbers(&status.given)).filter(|given| !given.is_empty()));
    sheet.optional("key", status.kek_version.map(|version| format!("version {version}")));
    if let Some(rekey) = &status.rekey {
        sheet.toned("rekey", super::keys::awaited(rekey), Tone::Warn);
    }
    sheet.optional("backup", status.backed_up_at.map(|time| times.age(time)));
    sheet.field(
        "memory",
        match status.memory_lock {
            bursar_shared::api::MemoryLock::All => "all locked",
            bursar_shared::api::MemoryLock::Keys => "only the keys are locked",
            bursar_shared::api::MemoryLock::None => "not locked",
        },
    );
    sheet.optional("gateway", status.gateway.as_ref());
    sheet.optional("sign-on", (!status.sso.is_empty()).then(|| names::join(&status.sso, ", ")));
    sheet.field("daemon", &status.version);
    status.warnings.iter().for_each(|warning| sheet.toned("warning", warning, Tone::Bad));
}

pub fn numbers<T: ToString>(numbers: &[T]) -> String {
    names::join(numbers.iter().map(T::to_string), ", ")
}

pub fn grant(sheet: &mut Sheet, detail: &GrantDetail, times: &Times) {
    let grant = &detail.grant;
    let place = if grant.namespace == Namespace::default() {
        String::new()
    } else {
        format!(" in {}", grant.namespace)
    };
    sheet.toned("agent", format!("{}{place}", grant.agent), Tone::Strong);
    sheet.toned("project", &grant.project, Tone::Strong);
    let by = Some(names::join(&grant.decided_by, " and "))
        .filter(|by| !by.is_empty())
        .map(|by| format!(" by {by}"));
    let standing = match grant.status {
        GrantStatus::Pending => format!("pending, asked {}", times.age(grant.created_at)),
        GrantStatus::Expired => "expired".to_owned(),
        status => format!("{status}{}", by.unwrap_or_default()),
    };
    sheet.toned("status", standing, grant_tone(grant.status));
    if grant.status == GrantStatus::Pending && detail.approvals_needed > 1 {
        let so_far = grant.decided_by.first().map_or_else(
            || "none has approved yet".to_owned(),
            |first| format!("{first} has approved"),
        );
        sheet.toned("needs", format!("two approvers; {so_far}"), Tone::Warn);
    }
    sheet.optional("because", grant.decision_reason.as_ref());
    if grant.status == GrantStatus::Approved {
        sheet.field(
            "ends",
            format!(
                "{}{}",
                times.full(grant.expires_at),
                if grant.once { ", or at its first use" } else { "" }
            ),
        );
        sheet.field(
            "last use",
            grant.last_used_at.map_or_else(|| "never".to_owned(), |last| times.full(last)),
        );
    }

    sheet.heading(&format!("{}: {}", count(grant.paths.len(), "path"), consequence(grant)));
    if let Some((via, allows)) = grant.via.as_ref().zip(detail.allows.as_ref()) {
        sheet.toned("by", via, Tone::Strong);
        sheet.toned("it may", allows, Tone::Strong);
    }
    for standing in &detail.path_states {
        sheet.item(path_state(standing.state), (standing.path.as_str(), Tone::Strong));
    }
    for path in &detail.already_granted {
        sheet.item(
            path_state(PathState::Granted),
            (&format!("{path} (by an earlier grant)"), Tone::Faint),
        );
    }
    caller(sheet, &detail.caller);
    claims(sheet, &detail.claims, grant.reason.as_ref().map(|reason| reason.as_str()));

    sheet.heading("This agent's other grants");
    for other in &detail.history {
        let what = format!(
            "{}, {}, {}",
            other.project,
            count(other.path_count, "path"),
            times.age(other.created_at)
        );
        sheet.item((other.status.as_str(), grant_tone(other.status)), (&what, Tone::Plain));
    }
    if detail.history.is_empty() {
        sheet.say("None: this is its first request.", Tone::Faint);
    }
}

pub fn user(caller: &Caller) -> String {
    let name = caller.user.as_deref().unwrap_or("no name");
    format!("{name} ({caller}, pid {})", caller.pid.unwrap_or_default())
}

pub fn caller(sheet: &mut Sheet, caller: &Caller) {
    if let Some(address) = caller.address {
        sheet.heading("What the gateway saw");
        return sheet.field("address", address);
    }
    sheet.heading("What the kernel saw");
    sheet.field("user", user(caller));
    sheet.field("program", caller.exe.as_deref().unwrap_or("could not be read"));
    let parents = caller
        .parents
        .iter()
        .map(|parent| parent.exe.clone().unwrap_or_else(|| format!("pid {}", parent.pid)));
    sheet.optional("parents", Some(names::join(parents, " < ")).filter(|chain| !chain.is_empty()));
    sheet.optional("folder", caller.cwd.as_ref());
    sheet.optional("sha256", caller.exe_sha256.as_ref());
}

fn claims(sheet: &mut Sheet, claims: &Claims, reason: Option<&str>) {
    if reason.is_some() || *claims != Claims::default() {
        sheet.heading("What it claims (not checked)");
    }
    sheet.optional("reason", reason);
    sheet.optional("host", claims.hostname.as_ref());
    sheet.optional("system", claims.os.as_ref());
    sheet.optional("commit", claims.git_commit.as_ref());
    sheet.optional("program", claims.binary_sha256.as_ref());
    sheet.optional("argv", claims.argv_sha256.as_ref());
}

pub fn alarm(sheet: &mut Sheet, detail: &AlarmDetail, times: &Times) {
    let alarm = &detail.alarm;
    sheet.say(&alarm.summary, Tone::Bad);
    sheet.field("when", times.full(alarm.first_at));
    if alarm.count > 1 {
        sheet.field(
            "repeats",
            format!("{} hits, the last {}", alarm.count, times.age(alarm.last_at)),
        );
    }
    match &alarm.acknowledged {
        Some(done) => {
            sheet.field("status", format!("acknowledged by {} {}", done.by, times.age(done.at)));
            sheet.optional("note", done.note.as_ref());
        }
        None => sheet.toned("status", "open", Tone::Bad),
    }
    if let Some(agent) = &alarm.agent {
        sheet.field(
            "agent",
            format!(
                "{agent} is {}",
                if detail.agent_suspended { "suspended" } else { "not suspended now" }
            ),
        );
    }
    alarm.paths.iter().for_each(|path| sheet.field("decoy", path));
    if alarm.agent.is_some() || !detail.revoked.is_empty() {
        sheet.field(
            "revoked",
            if detail.revoked.is_empty() {
                "it held nothing".to_owned()
            } else {
                detail.revoked.join(", ")
            },
        );
    }
    if alarm.agent.is_some() {
        sheet.heading("Real secrets that it has read");
        for exposure in &detail.exposed {
            let mark = if exposure.changed_since {
                ("changed", Tone::Good)
            } else {
                ("ROTATE", Tone::Bad)
            };
            sheet.item(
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
                sheet.say("None, so there is nothing to rotate.", Tone::Good)
            }
            0 => {}
            more => {
                sheet.say(&format!("and {more} more, listed once these are changed"), Tone::Bad)
            }
        }
    }
    caller(sheet, &detail.caller);
}

pub fn audit_row(sheet: &mut Sheet, row: &AuditRow, times: &Times) {
    sheet.toned("action", &row.action, Tone::Strong);
    sheet.toned("outcome", &row.outcome, outcome_tone(&row.outcome));
    sheet.field("actor", &row.actor);
    sheet.field("time", times.full(row.time));
    sheet.field("in", row.namespace.as_deref().unwrap_or("the whole vault"));
    sheet.optional(
        "count",
        Some(row.count)
            .filter(|count| *count > 1)
            .map(|count| format!("{count} like calls, folded")),
    );
    sheet.optional("sealed", row.sealed.then_some("written while the vault was sealed"));
    row.paths.iter().for_each(|path| sheet.field("path", path));
    row.detail.iter().for_each(|(key, value)| sheet.field(key, value));
    sheet.field("request", &row.request_id);
    caller(sheet, &row.caller);
    claims(sheet, &row.claims, row.reason.as_deref());
}

/// A row's paths, or failing those its details, on one line.
pub fn audit_subject(row: &AuditRow) -> String {
    let count = Some(row.count).filter(|count| *count > 1).map(|count| format!("x{count}"));
    let details = row.detail.iter().map(|(key, value)| format!("{key}={value}"));
    let paths = Some(names::some_of(&row.paths)).filter(|paths| !paths.is_empty());
    names::join(count.into_iter().chain(paths).chain(details), " ")
}

pub fn import(sheet: &mut Sheet, imported: &bursar_shared::api::Imported) {
    imported.changes.iter().for_each(|one| sheet.field(one.change.as_str(), &one.path));
}
