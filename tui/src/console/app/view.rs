//! Draws the console: the status line, tabs, alarm banner, current screen, feedback and hint bar.

use bursar_shared::names;
use ratatui::{
    Frame,
    layout::{Constraint, Layout, Rect},
    style::{Style, Stylize},
    text::{Line, Span},
};

use super::{
    navigation,
    state::{App, AppState, SLOW_REPLY},
};
use crate::{
    console::{
        context::{Context, Popup, ScreenId},
        widgets::{KeyAction, Mode, PromptKind, Scroll, bar, lines, style},
    },
    present::{
        Document, Tone, describe,
        text::{clip, fit, page_count, width},
    },
};

const MIN_SIZE: (u16, u16) = (50, 14);

pub fn draw(frame: &mut Frame, app: &App) {
    let (area, cx) = (frame.area(), &app.cx);
    if area.width < MIN_SIZE.0 || area.height < MIN_SIZE.1 {
        let mut doc = Document::new(area.width.into());
        doc.paragraph(
            &format!("Bursar needs a terminal of at least {}x{}.", MIN_SIZE.0, MIN_SIZE.1),
            Tone::Warn,
        );
        return Scroll::default().draw(frame, area, &doc);
    }
    let columns = area.width.into();
    let mut top = vec![status_line(cx, columns)];
    if let AppState::LoggedIn(tabs) = &app.state {
        top.extend(banner(cx, columns));
        let banner_place = Rect { y: area.y + 1, height: top.len() as u16 - 1, ..area };
        top.extend(navigation::bars(tabs, cx, Rect { y: banner_place.bottom(), ..area }));
        tabs.links.borrow_mut().push((banner_place, ScreenId::Alarms));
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

    draw_body(frame, body, app);
    // A pop-up may cover the bar of tabs, since a QR code needs that row at 80x24.
    let bar = u16::from(app.is_logged_in());
    let place = Rect { y: body.y.saturating_sub(bar), height: body.height + bar, ..body };
    cx.popup.iter().for_each(|popup| popup.draw(frame, place));
}

fn draw_body(frame: &mut Frame, area: Rect, app: &App) {
    let inside = area.inner(ratatui::layout::Margin::new(2, 1));
    let mut doc = Document::new(inside.width.into());
    match &app.state {
        AppState::LoggedIn(tabs) => {
            return tabs
                .current_screen()
                .into_iter()
                .for_each(|screen| screen.draw(frame, area, &app.cx));
        }
        AppState::Connecting(None) => doc.paragraph("Connecting to the daemon…", Tone::Faint),
        AppState::Connecting(Some(why)) => {
            doc.paragraph("The daemon has stopped, or cannot be reached.", Tone::Bad);
            doc.paragraph(why, Tone::Faint);
            doc.blank();
            doc.paragraph("The console reconnects by itself. After a restart the vault is sealed, so have the shares ready.", Tone::Plain);
        }
        AppState::Shares(pages) => {
            pages.describe(&mut doc);
            return pages.scroll.draw(frame, inside, &doc);
        }
        AppState::Unseal(unseal) => unseal.describe(&mut doc, &app.cx),
        AppState::Init | AppState::Login => {}
    }
    Scroll::default().draw(frame, inside, &doc);
}

fn status_line(cx: &Context, columns: usize) -> Line<'static> {
    let (state, tone) = match &cx.status {
        _ if cx.awaits_reply() && cx.times.now.since(cx.heard_at) >= SLOW_REPLY => {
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

fn banner(cx: &Context, columns: usize) -> Option<Line<'static>> {
    let open = cx.open_alarms.as_ref()?;
    let lead = if open.items.len() == 1 {
        "ALARM".to_owned()
    } else {
        format!("{} ALARMS", page_count(open))
    };
    let tail = format!(" press {} ", ScreenId::Alarms.area().number());
    let text = fit(
        &format!(" {lead}: {}", open.items.first()?.summary),
        columns.saturating_sub(tail.len()),
    );
    Some(Line::styled(text + &tail, style(Tone::Bad).reversed()))
}

/// Returns the lines above the hint bar: a job's progress, the latest feedback, and a prompt.
fn messages(cx: &Context, columns: usize) -> Vec<Line<'static>> {
    let mut doc = Document::new(columns);
    if let Some(job) = &cx.job {
        let (label, figures) = (format!(" {} ", job.label), format!(" {}/{}", job.done, job.total));
        let gauge =
            bar(job.done, job.total, columns.saturating_sub(label.len() + figures.len() + 1));
        doc.lines.push(vec![(label, Tone::Strong), (gauge, Tone::Good), (figures, Tone::Plain)]);
    }
    if let Some(feedback) = &cx.feedback {
        doc.indented(
            (if feedback.tone == Tone::Bad { " error: " } else { " " }, feedback.tone),
            (&feedback.text, feedback.tone),
        );
        doc.lines.truncate(4);
    }
    if let Some(text) = &cx.unrecorded_backup {
        doc.indented((" ", Tone::Warn), (text, Tone::Warn));
    }
    if let Some(Popup::Prompt(prompt)) = &cx.popup {
        let screens = || {
            names::join(cx.allowed_screens().iter().map(|id| id.title().to_lowercase()), " ")
                + ", ns NAME"
        };
        let (mark, help) = match prompt.kind {
            PromptKind::Jump => (" :", screens()),
            PromptKind::Filter(help) => (" /", help.to_owned()),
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
    let mut hints: Vec<(String, &str, KeyAction)> = Vec::new();
    let is_logged_in = app.is_logged_in();
    for binding in app
        .bindings()
        .into_iter()
        .filter(|binding| binding.hinted && !(is_logged_in && binding.mode == Mode::Always))
    {
        let key = binding.keys.first().map(|key| key.name()).unwrap_or_default();
        match hints.last_mut().filter(|(_, label, _)| *label == binding.label) {
            Some((keys, ..)) => keys.push_str(&key),
            None => hints.push((key, binding.label, binding.action)),
        }
    }
    let needed = |hints: &[(String, &str, KeyAction)]| {
        hints.iter().map(|(key, label, _)| width(key) + label.len() + 3).sum::<usize>()
    };
    while needed(&hints) > columns + 1
        && let Some(last) = hints.iter().rposition(|(.., action)| *action != KeyAction::Help)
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
