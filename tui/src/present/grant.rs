//! Formats a grant with the rest of its request.

use bursar_shared::{
    api::{GrantDetail, GrantInfo, GrantStatus, PathState},
    approval,
    names::{self, Namespace},
    time::Time,
};

use super::{
    Document, TimeFormatter, Tone,
    describe::{consequence, grant_tone, path_state, section},
    text::count,
};

/// What ends a live grant before its time, as the end of a sentence.
fn early_end(grant: &GrantInfo) -> &'static str {
    match grant {
        GrantInfo { once: true, .. } => ", or at its first use",
        GrantInfo { this_run: true, .. } => ", or when its run ends",
        _ => "",
    }
}

/// Says when a live grant ends, in the words that follow "ends".
pub fn end(expires_at: Time, this_run: bool, times: &TimeFormatter) -> String {
    if this_run { "with its run".into() } else { times.age(expires_at) }
}

/// Says in one line what an operator's call made of a grant.
pub fn outcome(grant: &GrantInfo, times: &TimeFormatter) -> String {
    let rest = match (grant.status, &grant.extension_by, grant.decided_by.first()) {
        (GrantStatus::Approved, Some(first), _) => format!(
            " until {}; {first} has approved an extension, and it needs a second approver",
            times.full(grant.expires_at)
        ),
        (GrantStatus::Approved, ..) => {
            let limit = if grant.once {
                " for one use,"
            } else if grant.this_run {
                " for this run, at most"
            } else {
                ""
            };
            format!("{limit} until {}", times.full(grant.expires_at))
        }
        (GrantStatus::Pending, _, Some(first)) => {
            format!("; {first} has approved, and it needs a second approver")
        }
        _ => String::new(),
    };
    format!(
        "grant {} of {} for {} is {}{rest}",
        grant.id,
        grant.agent,
        if grant.paths.is_empty() { approval::wants(grant) } else { names::some_of(&grant.paths) },
        grant.status
    )
}

fn path_line(doc: &mut Document, state: PathState, path: (&str, Tone)) {
    let (mark, tone) = path_state(state);
    doc.indented((&format!("{mark:<12}"), tone), path);
}

pub fn describe(doc: &mut Document, detail: &GrantDetail, times: &TimeFormatter) {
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
    doc.optional_field("reason", grant.decision_reason.as_ref());
    if grant.status == GrantStatus::Approved {
        doc.field("ends", format!("{}{}", times.full(grant.expires_at), early_end(grant)));
        doc.field(
            "last use",
            grant.last_used_at.map_or_else(|| "never".to_owned(), |last| times.full(last)),
        );
    }

    if let Some(first) = &grant.extension_by {
        doc.toned_field(
            "needs",
            format!("a second approver for the extension by {first}"),
            Tone::Warn,
        );
    }
    doc.optional_field("renews", grant.renews.as_ref());

    for item in detail.items() {
        let part = &item.grant;
        doc.heading(&match part.paths.len() {
            0 => "1 host: the agent's run can connect to it".into(),
            paths => format!("{}: {}", count(paths, "path"), consequence(part)),
        });
        if part.status != grant.status {
            doc.toned_field(
                "status",
                format!("{} as {}", part.status, part.id),
                grant_tone(part.status),
            );
        }
        if let Some((via, allows)) = part.via.as_ref().zip(item.allows.as_ref()) {
            doc.toned_field("through", via, Tone::Strong);
            doc.toned_field("it may", allows, Tone::Strong);
        }
        for entry in &item.path_states {
            path_line(doc, entry.state, (entry.path.as_str(), Tone::Strong));
        }
    }
    for path in &detail.already_granted {
        path_line(doc, PathState::Granted, (&format!("{path} (by an earlier grant)"), Tone::Faint));
    }
    approval::facts(detail, times.now).iter().for_each(|facts| section(doc, facts));

    doc.heading("This agent's other grants");
    for other in &detail.history {
        let what = format!(
            "{}, {}, {}",
            other.project,
            other.via.as_ref().map_or_else(|| count(other.path_count, "path"), ToString::to_string),
            times.age(other.created_at)
        );
        doc.labelled((other.status.as_str(), grant_tone(other.status)), (&what, Tone::Plain));
    }
    if detail.history.is_empty() {
        doc.paragraph("None: this is its first request.", Tone::Faint);
    }
}
