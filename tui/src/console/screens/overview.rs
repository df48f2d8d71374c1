//! The Overview screen: what needs an operator's attention, and the vault's health.

use bursar_shared::{
    api::{Activity, AlarmList, AuditSummary, RequestInfo, SysHealth, SysReload},
    scope::Scope,
};
use ratatui::{
    Frame,
    layout::{Constraint, Layout, Rect},
};

use super::{
    audit, keys,
    screen::{Screen, ScreenAction, actions},
};
use crate::{
    console::{
        context::{Context, Popup, ScreenId},
        widgets::{Binding, ENTER, KeyAction, Scroll, pane},
    },
    present::{
        Document, Tone, describe,
        text::{clip, count, page_count},
    },
};

actions! {
    OpenUrgent: ENTER, "go to what is waiting", needs(GrantsRead);
    Verify: Char('v'), "verify the log", needs(AuditRead);
    RotateKey: Char('R'), "rotate the key", needs(KeysRotate);
    ShowHealth: Char('h'), "daemon health";
    Reload: Char('C'), "reload the config", needs(SysSeal);
}

#[derive(Default)]
pub struct Overview {
    activity: Option<Activity>,
    /// A line for each acknowledged alarm whose secrets have not all been replaced.
    to_rotate: Vec<String>,
}

/// Returns the screen that has something to answer. Alarms come before grants.
fn most_urgent(cx: &Context) -> Option<ScreenId> {
    let alarms = cx
        .open_alarms
        .as_ref()
        .is_some_and(|open| !open.items.is_empty())
        .then_some(ScreenId::Alarms);
    alarms.or(cx
        .pending_grants
        .as_ref()
        .is_some_and(|waiting| !waiting.items.is_empty())
        .then_some(ScreenId::Grants))
}

impl Screen for Overview {
    fn bindings(&self) -> &'static [Binding] {
        Action::BINDINGS
    }

    fn load(&mut self, cx: &mut Context) {
        if cx.has_scope(Scope::AlarmsRead) {
            let alarms = AlarmList { all_namespaces: true, ..AlarmList::default() };
            cx.load(None, alarms, |screen: &mut Self, _, page| {
                let unfinished = page
                    .items
                    .iter()
                    .filter(|alarm| alarm.acknowledged.is_some() && alarm.to_rotate > 0);
                screen.to_rotate = unfinished
                    .map(|alarm| {
                        format!(
                            "{} still to rotate after alarm {}",
                            count(alarm.to_rotate, "secret"),
                            alarm.id
                        )
                    })
                    .collect();
            });
        }
        if cx.has_scope(Scope::AuditRead) {
            cx.load(None, AuditSummary {}, |screen: &mut Self, _, activity| {
                screen.activity = Some(activity)
            });
        }
    }

    fn offers(&self, action: KeyAction, cx: &Context) -> bool {
        match Action::of(action) {
            Some(Action::OpenUrgent) => most_urgent(cx).is_some(),
            Some(Action::Verify) => cx.has_vault_scope(Scope::AuditRead),
            Some(Action::Reload) => cx.has_vault_scope(Scope::SysSeal),
            _ => true,
        }
    }

    fn act(&mut self, action: KeyAction, cx: &mut Context) {
        match Action::of(action) {
            Some(Action::OpenUrgent) => {
                if let Some(screen) = most_urgent(cx) {
                    cx.jump(screen, None);
                }
            }
            Some(Action::Verify) => audit::verify(cx),
            Some(Action::RotateKey) => cx.open_form(keys::rotate_form()),
            Some(Action::Reload) => cx.submit(None, SysReload {}, |cx, reloaded| {
                cx.inform(describe::reloaded(&reloaded), Tone::Good);
            }),
            Some(Action::ShowHealth) => cx.query(None, SysHealth {}, |cx, health| {
                cx.popup.get_or_insert(Popup::Health(health, Scroll::default()));
            }),
            None => {}
        }
    }

    fn draw(&self, frame: &mut Frame, area: Rect, cx: &Context) {
        let mut notes = Document::new(area.width.into());
        if cx.lacks_factor() && cx.demo.is_none() {
            notes.paragraph(
                " You have no second factor. Press F to add one, so no agent can approve itself.",
                Tone::Warn,
            );
        }
        if let Some(commands) = cx.demo.as_ref().map(|demo| &demo.as_agent) {
            notes.paragraph(
                " To be an agent, run this in a second terminal (hold Shift to select):",
                Tone::Heading,
            );
            commands
                .iter()
                .for_each(|command| notes.indented(("   ", Tone::Plain), (command, Tone::Plain)));
        }
        let mut vault_facts = Document::new(usize::from(area.width) * 45 / 100 - 4);
        cx.status.iter().for_each(|status| describe::status(&mut vault_facts, status, &cx.times));
        let rows = [
            Constraint::Length(vault_facts.lines.len().min(9) as u16 + 2),
            Constraint::Fill(1),
            Constraint::Length(notes.lines.len() as u16),
        ];
        let [top, middle, bottom] = Layout::vertical(rows).areas(area);
        let [vault, traffic] =
            Layout::horizontal([Constraint::Percentage(45), Constraint::Fill(1)]).areas(top);
        let halves = [Constraint::Fill(1); 2];
        let [waiting, alarms] =
            if area.width >= 120 { Layout::horizontal(halves) } else { Layout::vertical(halves) }
                .areas(middle);

        panel(frame, vault, "Vault", |doc| *doc = vault_facts);
        panel(frame, traffic, "Last hour", |doc| self.describe_activity(doc, cx));
        let titled = |title: &str, count: Option<String>| {
            format!("{title}{}", count.map(|count| format!(": {count}")).unwrap_or_default())
        };
        panel(
            frame,
            waiting,
            &titled("Waiting requests", cx.pending_grants.as_ref().map(page_count)),
            |doc| {
                let line = |request: &RequestInfo| {
                    let grant = &request.grant;
                    format!(
                        "{} wants {} for {}, {}",
                        grant.agent,
                        request.wants(),
                        grant.project,
                        cx.times.age(grant.created_at)
                    )
                };
                let lines = cx
                    .pending_grants
                    .as_ref()
                    .map(|waiting| waiting.items.iter().map(line).collect());
                summarise(
                    doc,
                    lines,
                    Tone::Plain,
                    "None. A request shows here as soon as an agent asks for a secret.",
                );
            },
        );
        panel(
            frame,
            alarms,
            &titled("Open alarms", cx.open_alarms.as_ref().map(page_count)),
            |doc| {
                let line = |alarm: &bursar_shared::api::AlarmInfo| {
                    format!("{}, {}", alarm.summary, cx.times.age(alarm.last_at))
                };
                summarise(
                    doc,
                    cx.open_alarms.as_ref().map(|open| {
                        open.items.iter().map(line).chain(self.to_rotate.clone()).collect()
                    }),
                    Tone::Bad,
                    "None.",
                );
            },
        );
        Scroll::default().draw(frame, bottom, &notes);
    }
}

impl Overview {
    fn describe_activity(&self, doc: &mut Document, cx: &Context) {
        let Some(activity) = &self.activity else {
            return doc.paragraph(
                if cx.has_scope(Scope::AuditRead) {
                    "Loading…"
                } else {
                    "Your role does not include the audit log."
                },
                Tone::Faint,
            );
        };
        for (label, minutes, tone) in
            [("reads", &activity.reads, Tone::Good), ("refusals", &activity.refusals, Tone::Bad)]
        {
            let line = sparkline(minutes, doc.columns.saturating_sub(18));
            doc.toned_field(label, format!("{line} {}", minutes.iter().sum::<u64>()), tone);
        }
        doc.blank();
        doc.field("audit log", count(activity.last_seq, "row"));
        match (activity.first_bad_seq, activity.verified_at) {
            (Some(seq), _) => {
                doc.toned_field("integrity", format!("BROKEN at row {seq}"), Tone::Bad)
            }
            (None, Some(time)) => doc.toned_field(
                "integrity",
                format!("intact, verified {}", cx.times.age(time)),
                Tone::Good,
            ),
            (None, None) => doc.toned_field("integrity", "being verified", Tone::Warn),
        }
    }
}

fn panel(frame: &mut Frame, area: Rect, title: &str, fill: impl FnOnce(&mut Document)) {
    let inside = pane(frame, area, title, false);
    let mut doc = Document::new(inside.width.into());
    fill(&mut doc);
    Scroll::default().draw(frame, inside, &doc);
}

fn summarise(doc: &mut Document, lines: Option<Vec<String>>, tone: Tone, when_empty: &str) {
    match lines {
        Some(lines) if lines.is_empty() => doc.paragraph(when_empty, Tone::Faint),
        lines => {
            lines.iter().flatten().for_each(|line| doc.paragraph(&clip(line, doc.columns), tone))
        }
    }
}

/// Draws counts per minute as bars, summing minutes when there are too few columns. Any count above
/// zero gets a visible bar.
fn sparkline(minutes: &[u64], columns: usize) -> String {
    const BARS: [char; 8] = ['·', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let sums: Vec<u64> = minutes
        .rchunks(minutes.len().div_ceil(columns.max(1)).max(1))
        .rev()
        .map(|run| run.iter().sum())
        .collect();
    let peak = sums.iter().copied().max().unwrap_or(0).max(1);
    sums.iter().map(|sum| BARS[(u128::from(*sum) * 7).div_ceil(peak.into()) as usize]).collect()
}
