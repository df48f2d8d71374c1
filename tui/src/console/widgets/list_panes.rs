//! Draws a list in one pane, and the selected item's details in another beside it.

use ratatui::{
    Frame,
    layout::{Constraint, Layout, Rect},
    text::Text,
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
}

impl ListPanes {
    /// Returns the areas of the list and of the details. Either may be hidden for lack of room.
    pub fn split(&self, area: Rect, list_percent: u16, min_width: u16) -> [Option<Rect>; 2] {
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
        title.extend(match self.list.page() {
            (1, false) => None,
            (page, more) => Some(format!(" · page {page}{}", if more { "+" } else { "" })),
        });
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
        // Widen the area by one column, so that the selection marker sits in the padding.
        let inside = Rect { x: inside.x - 1, width: inside.width + 1, ..inside };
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
