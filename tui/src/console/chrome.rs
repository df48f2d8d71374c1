//! Draws the console: the status line, tabs, alarm banner, current screen, feedback and hint bar.

use bursar_shared::{api::Page, names};
use ratatui::{
    Frame,
    layout::{Constraint, Layout, Rect},
    style::{Style, Stylize},
    text::{Line, Span},
};

use super::{
    app::{App, SLOW, Stage},
    bindings::{Action, Place},
    context::Context,
    popup::{Popup, Purpose},
    screens::ScreenId,
    widgets::{Scroll, bar, lines, style},
};
use crate::present::{
    Document, Tone, describe,
    text::{clip, fit, width},
};

const SMALLEST: (u16, u16) = (50, 14);

pub fn draw(frame: &mut Frame, app: &App) {
    let (area, cx) = (frame.area(), &app.cx);
    if area.width < SMALLEST.0 || area.height < SMALLEST.1 {
        let mut doc = Document::new(area.width.into());
        doc.paragraph(
            &format!("Bursar needs a terminal of at least {}x{}.", SMALLEST.0, SMALLEST.1),
            Tone::Warn,
        );
        return Scroll::default().draw(frame, area, &doc);
    }
    let columns = area.width.into();
    let mut top = vec![status_line(cx, columns)];
    if let Stage::Desk(desk) = &app.stage {
        top.push(tabs(desk.current, cx, columns));
        top.extend(banner(cx, columns));
    }
    let mut bottom = messages(cx, columns);
    bottom.push(hints(app, columns));
    let heights = [
        Constraint::Length(top.len() as u16),
        Constraint::Fill(1),
        Constraint::Length(bottom.len() as u16),
    ];
    let [above, body, below] = Layout::vertical(heights).areas(area);
    frame.render_widget(ratatui::text::Text::from(top), above);
    frame.render_widget(ratatui::text::Text::from(bottom), below);

    draw_stage(frame, body, app);
    cx.popup.iter().for_each(|popup| popup.draw(frame, body));
}

fn draw_stage(frame: &mut Frame, area: Rect, app: &App) {
    let inside = area.inner(ratatui::layout::Margin::new(2, 1));
    let mut doc = Document::new(inside.width.into());
    match &app.stage {
        Stage::Desk(desk) => {
            return desk.shown().into_iter().for_each(|screen| screen.draw(frame, area, &app.cx));
        }
        Stage::Connecting(None) => doc.paragraph("Connecting to the daemon…", Tone::Faint),
        Stage::Connecting(Some(why)) => {
            doc.paragraph("The daemon has stopped, or cannot be reached.", Tone::Bad);
            doc.paragraph(why, Tone::Faint);
            doc.blank();
            doc.paragraph("The console reconnects by itself. After a restart the vault is sealed, so have the shares ready.", Tone::Plain);
        }
        Stage::Shares(show) => {
            show.describe(&mut doc);
            return show.scroll.draw(frame, inside, &doc);
        }
        Stage::Unseal(unseal) => unseal.describe(&mut doc, &app.cx),
        Stage::Init | Stage::Login => {}
    }
    Scroll::default().draw(frame, inside, &doc);
}

fn status_line(cx: &Context, columns: usize) -> Line<'static> {
    let (state, tone) = match &cx.status {
        _ if cx.in_flight > 0 && cx.times.now.since(cx.heard_at) >= SLOW => {
            ("waiting for the daemon…".to_owned(), Tone::Bad)
        }
        Some(status) => describe::seal_state(status),
        None => ("not connected".to_owned(), Tone::Bad),
    };
    let vault = cx
        .status
        .as_ref()
        .and_then(|status| status.vault_id.as_ref())
        .map(|id| format!(" vault {}", clip(&format!("{id:.4}"), 4)));
    let mut line = Line::from(vec![
        " Bursar ".bold().reversed(),
        vault.unwrap_or_default().into(),
        "  ".into(),
        Span::styled(state, style(tone)),
    ]);
    if let Some(me) = &cx.me {
        let room = columns.saturating_sub(line.width());
        let who = clip(&format!("{} in {} ", me.subject, cx.namespace), room.saturating_sub(1));
        line.push_span(format!("{}{who}", " ".repeat(room.saturating_sub(width(&who)))));
    }
    line
}

pub fn tally<T>(page: &Page<T>) -> String {
    format!("{}{}", page.items.len(), if page.next.is_some() { "+" } else { "" })
}

/// Returns as many tabs as fit, always including the current one.
fn tabs(current: ScreenId, cx: &Context, columns: usize) -> Line<'static> {
    let tab = |id: &ScreenId| {
        let badge = match id {
            ScreenId::Grants => cx.waiting.as_ref().map(tally),
            ScreenId::Alarms => cx.open_alarms.as_ref().map(tally),
            _ => None,
        };
        let badge = badge
            .filter(|count| count != "0")
            .map(|count| format!("({count})"))
            .unwrap_or_default();
        let number = id.number().map(|number| format!("{number} ")).unwrap_or_default();
        match *id == current {
            true => Span::styled(format!("[{number}{}{badge}]", id.title()), style(Tone::Heading)),
            false => Span::raw(format!(" {number}{}{badge} ", id.title())),
        }
    };
    let open = ScreenId::open_to(cx);
    let (all, at): (Vec<_>, _) =
        (open.iter().map(tab).collect(), open.iter().position(|id| *id == current).unwrap_or(0));
    let fits = |tabs: &[Span]| tabs.iter().map(Span::width).sum::<usize>() + 2 <= columns;
    let first = (0..at).find(|first| fits(&all[*first..=at])).unwrap_or(at);
    let end =
        (at + 1..=all.len()).rfind(|end| fits(&all[first..*end])).unwrap_or(at + 1).min(all.len());
    let (before, after) = ((first > 0).then(|| "‹".dim()), (end < all.len()).then(|| "›".dim()));
    before.into_iter().chain(all[first..end].iter().cloned()).chain(after).collect()
}

fn banner(cx: &Context, columns: usize) -> Option<Line<'static>> {
    let open = cx.open_alarms.as_ref()?;
    let lead =
        if open.items.len() == 1 { "ALARM".to_owned() } else { format!("{} ALARMS", tally(open)) };
    let tail = format!(" press {} ", ScreenId::Alarms.number()?);
    let text = fit(
        &format!(" {lead}: {}", open.items.first()?.summary),
        columns.saturating_sub(tail.len()),
    );
    Some(Line::styled(text + &tail, style(Tone::Bad).reversed()))
}

/// Returns the lines above the hint bar: a job's progress, the latest feedback, and a prompt.
fn messages(cx: &Context, columns: usize) -> Vec<Line<'static>> {
    let mut doc = Document::new(columns);
    if let Some(task) = &cx.task {
        let (label, figures) =
            (format!(" {} ", task.label), format!(" {}/{}", task.done, task.total));
        let gauge =
            bar(task.done, task.total, columns.saturating_sub(label.len() + figures.len() + 1));
        doc.lines.push(vec![(label, Tone::Strong), (gauge, Tone::Good), (figures, Tone::Plain)]);
    }
    if let Some(notice) = &cx.notice {
        doc.indented(
            (if notice.tone == Tone::Bad { " error: " } else { " " }, notice.tone),
            (&notice.text, notice.tone),
        );
        doc.lines.truncate(4);
    }
    if let Some(Popup::Prompt(prompt)) = &cx.popup {
        let screens = || {
            names::join(ScreenId::open_to(cx).iter().map(|id| id.title().to_lowercase()), " ")
                + ", ns NAME"
        };
        let (mark, help) = match prompt.purpose {
            Purpose::Jump => (" :", screens()),
            Purpose::Filter(help) => (" /", help.to_owned()),
        };
        doc.indented((" ", Tone::Plain), (&help, Tone::Faint));
        doc.lines.push(vec![
            (mark.into(), Tone::Heading),
            (prompt.input.shown(columns.saturating_sub(3), true), Tone::Plain),
        ]);
    }
    lines(&doc).collect()
}

/// Returns as many hints as fit, in the order of the bindings. The hint for the help is never
/// dropped.
fn hints(app: &App, columns: usize) -> Line<'static> {
    let mut hints: Vec<(String, &str, Action)> = Vec::new();
    let at_desk = app.is_logged_in();
    for binding in app
        .bindings()
        .into_iter()
        .filter(|binding| binding.hinted && !(at_desk && binding.place == Place::Everywhere))
    {
        let key = binding.keys.first().map(|key| key.name()).unwrap_or_default();
        match hints.last_mut().filter(|(_, label, _)| *label == binding.label) {
            Some((keys, ..)) => keys.push_str(&key),
            None => hints.push((key, binding.label, binding.action)),
        }
    }
    let needed = |hints: &[(String, &str, Action)]| {
        hints.iter().map(|(key, label, _)| width(key) + label.len() + 3).sum::<usize>()
    };
    while needed(&hints) > columns + 1
        && let Some(last) = hints.iter().rposition(|(.., action)| *action != Action::Help)
    {
        hints.remove(last);
    }
    let spans = |(key, label, _)| {
        [
            Span::styled(format!(" {key}"), style(Tone::Heading)),
            Span::styled(format!(" {label} "), Style::new()),
        ]
    };
    hints.into_iter().flat_map(spans).collect()
}
