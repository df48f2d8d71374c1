//! Formats a live run.

use bursar_shared::{
    api::{RunInfo, Via},
    names,
};

use super::{Document, TimeFormatter, Tone};

pub fn refusals(run: &RunInfo) -> u64 {
    run.hosts.iter().map(|host| host.refused).sum()
}

/// The command that `bursar run` was given.
pub fn program(run: &RunInfo) -> &str {
    let line = run.command.as_deref().unwrap_or_default();
    line.split_once(" -- ").map_or(line, |(_, command)| command)
}

pub fn describe(doc: &mut Document, run: &RunInfo, times: &TimeFormatter) {
    doc.toned_field("agent", &run.agent, Tone::Strong);
    doc.field("project", &run.project);
    doc.field("command", program(run));
    doc.optional_field("folder", run.folder.as_ref());
    doc.field("started", times.age(run.started_at));
    match run.sandboxed {
        true => doc.field("sandbox", "yes, as `bursar run` reports"),
        false => doc.toned_field("sandbox", "no; it uses HTTPS_PROXY", Tone::Warn),
    }
    doc.optional_field(
        "may use",
        Some(names::join(run.via.iter().map(Via::to_string), ", "))
            .filter(|given| !given.is_empty()),
    );
    doc.heading("Hosts that it has tried to reach");
    for host in &run.hosts {
        if host.allowed > 0 {
            doc.labelled(
                ("allowed", Tone::Good),
                (&format!("{} ({})", host.host, host.allowed), Tone::Plain),
            );
        }
        if let Some(why) = &host.last_refusal {
            doc.labelled(
                ("refused", Tone::Bad),
                (&format!("{} ({}): {why}", host.host, host.refused), Tone::Plain),
            );
        }
    }
    if run.hosts.is_empty() {
        doc.paragraph("None yet.", Tone::Faint);
    }
}
