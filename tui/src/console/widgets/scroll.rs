//! Draws a document in a scrolling window or a dialog, and shows how many lines are out of view.

use std::{cell::Cell, ops::Range};

use ratatui::{
    Frame,
    layout::{Constraint, Rect},
    text::{Line, Text},
    widgets::Clear,
};

use super::{
    bindings::KeyAction,
    paint::{lines, pane, style},
};
use crate::present::{Document, Tone};

const DIALOG_COLUMNS: u16 = 76;

/// A scroll position. Drawing clamps it, because a document's length is known only after wrapping.
#[derive(Default)]
pub struct Scroll {
    top: Cell<usize>,
    bottom: Cell<usize>,
    rows: Cell<usize>,
}

/// Returns the position after a movement, or `None` if the action is not a movement.
pub fn moved(action: KeyAction, position: usize, page: usize) -> Option<isize> {
    let (position, page) = (position as isize, page.max(1) as isize);
    match action {
        KeyAction::Up => Some(position - 1),
        KeyAction::Down => Some(position + 1),
        KeyAction::PageUp => Some(position - page),
        KeyAction::PageDown => Some(position + page),
        KeyAction::First => Some(0),
        KeyAction::Last => Some(i32::MAX as isize),
        _ => None,
    }
}

impl Scroll {
    /// Scrolls, and returns whether the action was a movement.
    pub fn act(&mut self, action: KeyAction) -> bool {
        let top = moved(action, self.top.get(), self.rows.get().saturating_sub(2));
        top.inspect(|top| self.top.set(top.max(&0).unsigned_abs())).is_some()
    }

    /// Scrolls as little as needed to show the lines `wanted` in a window of `rows`.
    pub fn reveal(&self, wanted: Range<usize>, rows: usize) {
        let lowest = wanted.end.saturating_sub(rows.saturating_sub(1));
        self.top.set(self.top.get().max(lowest).min(wanted.start));
    }

    pub fn scroll_to(&self, line: usize) {
        self.top.set(line);
    }

    /// The lines that were in view when this was last drawn.
    pub fn shown(&self) -> Range<usize> {
        self.top.get()..self.bottom.get()
    }

    pub fn draw(&self, frame: &mut Frame, area: Rect, doc: &Document) {
        let (total, rows) = (doc.lines.len(), usize::from(area.height));
        let room = if total > rows { rows.saturating_sub(1) } else { rows };
        let top = self.top.get().min(total.saturating_sub(room));
        self.top.set(top);
        self.bottom.set(top + room);
        self.rows.set(rows);
        let window = Document {
            lines: doc.lines.iter().skip(top).take(room).cloned().collect(),
            columns: doc.columns,
        };
        let mut shown: Vec<_> = lines(&window).collect();
        let hidden = [("↑", top, "above"), ("↓", total.saturating_sub(top + room), "below")];
        let hidden: Vec<_> = hidden
            .iter()
            .filter(|(_, count, _)| *count > 0)
            .map(|(arrow, count, side)| format!("{arrow} {count} more {side}"))
            .collect();
        if !hidden.is_empty() {
            shown.push(Line::styled(hidden.join("  "), style(Tone::Warn)).right_aligned());
        }
        frame.render_widget(Text::from(shown), area);
    }
}

/// Returns the width of a dialog's text in `area`.
pub fn dialog_columns(area: Rect) -> usize {
    area.width.min(DIALOG_COLUMNS).saturating_sub(4).into()
}

/// Draws a dialog's border around this many lines, and returns the area inside it.
pub fn dialog_frame(frame: &mut Frame, area: Rect, title: &str, line_count: usize) -> Rect {
    let height = u16::try_from(line_count + 2).unwrap_or(u16::MAX);
    let place = area.centered(Constraint::Length(DIALOG_COLUMNS), Constraint::Length(height));
    // If only narrow strips would show beside the dialog, clear those too.
    let slivers = area.width < DIALOG_COLUMNS + 12;
    frame.render_widget(
        Clear,
        if slivers { Rect { x: area.x, width: area.width, ..place } } else { place },
    );
    pane(frame, place, title, true)
}

pub fn dialog(
    frame: &mut Frame,
    area: Rect,
    title: &str,
    scroll: &Scroll,
    fill: impl FnOnce(&mut Document),
) {
    let mut doc = Document::new(dialog_columns(area));
    fill(&mut doc);
    let inside = dialog_frame(frame, area, title, doc.lines.len());
    scroll.draw(frame, inside, &doc);
}
