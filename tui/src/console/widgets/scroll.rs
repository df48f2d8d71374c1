//! A sheet in a window, which always says when there is more above or below.

use std::{cell::Cell, ops::Range};

use ratatui::{
    Frame,
    layout::{Constraint, Rect},
    text::{Line, Text},
    widgets::Clear,
};

use super::{lines, pane, style};
use crate::{
    console::bindings::Action,
    present::{Sheet, Tone},
};

const DIALOG_COLUMNS: u16 = 76;

/// How far a sheet can scroll is known only once it is wrapped, so drawing settles the position.
#[derive(Default)]
pub struct Scroll {
    top: Cell<usize>,
    rows: Cell<usize>,
}

/// Where a movement leads from `position`, or `None` if the action is no movement.
pub fn moved(action: Action, position: usize, page: usize) -> Option<isize> {
    let (position, page) = (position as isize, page.max(1) as isize);
    match action {
        Action::Up => Some(position - 1),
        Action::Down => Some(position + 1),
        Action::PageUp => Some(position - page),
        Action::PageDown => Some(position + page),
        Action::First => Some(0),
        Action::Last => Some(i32::MAX as isize),
        _ => None,
    }
}

impl Scroll {
    /// Says whether the action was a movement.
    pub fn act(&mut self, action: Action) -> bool {
        let top = moved(action, self.top.get(), self.rows.get().saturating_sub(2));
        top.inspect(|top| self.top.set(top.max(&0).unsigned_abs())).is_some()
    }

    /// Scrolls as little as it takes to show `wanted`, in a window of `rows`.
    pub fn reveal(&self, wanted: Range<usize>, rows: usize) {
        let lowest = wanted.end.saturating_sub(rows.saturating_sub(1));
        self.top.set(self.top.get().max(lowest).min(wanted.start));
    }

    pub fn draw(&self, frame: &mut Frame, area: Rect, sheet: &Sheet) {
        let (total, rows) = (sheet.lines.len(), usize::from(area.height));
        let room = if total > rows { rows.saturating_sub(1) } else { rows };
        let top = self.top.get().min(total.saturating_sub(room));
        self.top.set(top);
        self.rows.set(rows);
        let window = Sheet {
            lines: sheet.lines.iter().skip(top).take(room).cloned().collect(),
            columns: sheet.columns,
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

/// The columns that a dialog's text has in `area`.
pub fn dialog_columns(area: Rect) -> usize {
    area.width.min(DIALOG_COLUMNS).saturating_sub(4).into()
}

/// Draws a dialog's frame for this many lines, and returns the room inside it.
pub fn dialog_frame(frame: &mut Frame, area: Rect, title: &str, line_count: usize) -> Rect {
    let height = u16::try_from(line_count + 2).unwrap_or(u16::MAX);
    let place = area.centered(Constraint::Length(DIALOG_COLUMNS), Constraint::Length(height));
    // Where the dialog leaves only slivers of what is behind it, they are cleared too.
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
    fill: impl FnOnce(&mut Sheet),
) {
    let mut sheet = Sheet::new(dialog_columns(area));
    fill(&mut sheet);
    let inside = dialog_frame(frame, area, title, sheet.lines.len());
    scroll.draw(frame, inside, &sheet);
}
