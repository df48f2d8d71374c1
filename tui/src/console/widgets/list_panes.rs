//! Draws a list in one pane, and the selected item's details in another beside it.

use std::collections::BTreeSet;

use ratatui::{
    Frame,
    layout::{Constraint, Layout, Position, Rect},
    text::{Line, Text},
};

use super::{
    paged_list::PagedList,
    paint::pane,
    scroll::Scroll,
    table::{self, Cell, Column},
};
use crate::present::{Document, Tone};

#[derive(Default)]
pub struct ListPanes {
    pub list: PagedList,
    pub filter: String,
    pub details_focused: bool,
    pub details_scroll: Scroll,
    /// The ids of the marked items. All of them are on the current page.
    pub marked: BTreeSet<String>,
    /// Where the list's rows were last drawn.
    rows_area: std::cell::Cell<Rect>,
}

impl ListPanes {
    /// Returns the areas of the list and of the details. Either may be hidden for lack of room.
    pub fn split(&self, area: Rect, list_percent: u16, min_width: u16) -> [Option<Rect>; 2] {
        self.rows_area.take();
        let has_details = self.list.selected_id.is_some();
        if has_details && self.details_focused && area.width < min_width.max(100) {
            [None, Some(area)]
        } else if has_details && area.width >= min_width {
            let widths = [Constraint::Percentage(list_percent), Constraint::Fill(1)];
            Layout::horizontal(widths).areas(area).map(Some)
        } else {
            [Some(area), None]
        }
    }

    /// Selects the row that was clicked, and returns whether there is one.
    pub fn click(&mut self, at: Position) -> bool {
        let area = self.rows_area.get();
        area.contains(at) && self.list.select_row((at.y - area.y).into())
    }

    /// `cells` returns the row of the item at a position.
    pub fn draw_list(
        &self,
        frame: &mut Frame,
        area: Rect,
        mut title: String,
        when_empty: &str,
        columns: &[Column],
        cells: &dyn Fn(usize) -> Vec<Cell>,
    ) {
        title.extend((!self.filter.is_empty()).then(|| format!(" /{}", self.filter)));
        let inside = pane(frame, area, &title, !self.details_focused);
        if self.list.is_empty() {
            let mut doc = Document::new(inside.width.into());
            match () {
                () if !self.list.loaded => doc.paragraph("Loading…", Tone::Faint),
                () if !self.filter.is_empty() => {
                    doc.paragraph("Nothing matches the filter. Esc clears it.", Tone::Plain)
                }
                () => doc.paragraph(when_empty, Tone::Plain),
            }
            return Scroll::default().draw(frame, inside, &doc);
        }
        let marked = (!self.marked.is_empty()).then(|| format!("{} marked", self.marked.len()));
        let counts: Vec<_> = marked.into_iter().chain(self.list.extent()).collect();
        if !counts.is_empty() {
            let bottom_border = Rect { y: inside.bottom(), height: 1, ..inside };
            frame.render_widget(
                Line::from(format!(" {} ", counts.join(", "))).right_aligned(),
                bottom_border,
            );
        }
        // Widen the area by one column, so that the selection marker sits in the padding.
        let inside = Rect { x: inside.x - 1, width: inside.width + 1, ..inside };
        self.rows_area.set(Rect { y: inside.y + 1, ..inside });
        let (widths, selected) = (table::widths(columns, inside.width.into()), self.list.index());
        let titles = columns.iter().map(|Column(title, ..)| table::faint(title));
        let titles = table::row(titles, &widths, false);
        let rows = self.list.visible(usize::from(inside.height).saturating_sub(1));
        let rows = rows.map(|index| table::row(cells(index), &widths, Some(index) == selected));
        frame.render_widget([titles].into_iter().chain(rows).collect::<Text>(), inside);
    }

    pub fn draw_details(&self, frame: &mut Frame, area: Rect, describe: &dyn Fn(&mut Document)) {
        let title = self.list.selected_id.as_deref().unwrap_or_default();
        let inside = pane(frame, area, title, self.details_focused);
        let mut doc = Document::new(inside.width.into());
        describe(&mut doc);
        self.details_scroll.draw(frame, inside, &doc);
    }
}
