//! The layout that most screens share: a paged, filtered list beside the selected item's details.

use bursar_shared::{
    api::{Page, Paged},
    methods::Method,
    names::Namespace,
};
use ratatui::{
    Frame,
    layout::{Constraint, Layout, Rect},
    text::Text,
};

use super::{
    Screen,
    table::{self, Cell, Column},
};
use crate::{
    console::{
        bindings::Action,
        context::Context,
        widgets::{Listing, Moved, Scroll, pane},
    },
    present::{Document, TimeFormatter, Tone},
};

const PAGE_ITEMS: u32 = 100;

pub trait Browser: Default + Sized + 'static {
    type Item: Clone + Send;
    type Query: Method<Reply = Page<Self::Item>> + Paged;

    const COLUMNS: &[Column];
    /// The list's share of the width in percent, and the minimum width at which the details are
    /// shown beside it.
    const SPLIT: (u16, u16) = (50, 100);
    const FILTER_HELP: &str = "text to look for";
    /// Whether an item stays selected after it leaves the list, so that another cannot take its
    /// place unnoticed.
    const HOLDS_SELECTION: bool = false;

    fn title(&self, list: &Listing<Self::Item>) -> String;
    /// The advice to show when the list is empty.
    fn when_empty(&self) -> &'static str;
    fn key(item: &Self::Item) -> String;
    fn query(&self, filter: &str, times: &TimeFormatter) -> Result<Self::Query, String>;
    fn cells(&self, item: &Self::Item, cx: &Context) -> Vec<Cell>;
    fn describe(&self, item: &Self::Item, doc: &mut Document, cx: &Context);
    fn offers(&self, action: Action, item: Option<&Self::Item>, cx: &Context) -> bool;
    fn act(screen: &mut Browsing<Self>, action: Action, cx: &mut Context);

    /// The text that the filter is matched against, for a short list whose method cannot search.
    fn searchable(_: &Self::Item) -> Option<String> {
        None
    }

    /// For a list that grows at its head, the page cursor at which `first` is the first item.
    fn pin(_first: &Self::Item) -> Option<String> {
        None
    }

    /// Fetches what `describe` needs beyond the item itself.
    fn load_details(_: &Self::Item, _: &mut Context) {}
}

pub struct Browsing<B: Browser> {
    pub own: B,
    pub list: Listing<B::Item>,
    pub filter: String,
    /// Whether the details pane has the keyboard focus.
    reading: bool,
    scroll: Scroll,
    /// Counts requests for the list, so that only the reply to the latest is used.
    asked: u64,
}

impl<B: Browser> Default for Browsing<B> {
    fn default() -> Self {
        Self {
            own: B::default(),
            list: Listing::new(B::key),
            filter: String::new(),
            reading: false,
            scroll: Scroll::default(),
            asked: 0,
        }
    }
}

/// Fetches part of the details, and passes the reply to the content of type `C`.
pub fn load_into<B: Browser, M: Method>(
    cx: &mut Context,
    namespace: Option<&Namespace>,
    params: M,
    keep: impl FnOnce(&mut B, M::Reply) + Send + 'static,
) {
    cx.load(namespace, params, |screen: &mut Browsing<B>, _, reply| keep(&mut screen.own, reply));
}

impl<B: Browser> Browsing<B> {
    pub fn restart(&mut self, cx: &mut Context) {
        self.list.restart();
        self.reading = false;
        self.load(cx);
    }

    /// Stops a growing list from moving under the selection.
    pub fn pin(&mut self) {
        // Drop an outstanding refresh of the head. A page that the list is waiting for is never
        // dropped.
        if let Some(cursor) = self.list.items.first().and_then(B::pin)
            && self.list.pin(cursor)
        {
            self.asked += 1;
        }
    }

    fn fill(&mut self, mut page: Page<B::Item>, cx: &mut Context) {
        let filter = self.filter.to_lowercase();
        page.items.retain(|item| {
            B::searchable(item).is_none_or(|text| text.to_lowercase().contains(&filter))
        });
        let follows = self.list.is_at_head() && page.items.first().and_then(B::pin).is_some();
        let before = self.list.selected_key();
        self.list.fill(page, B::HOLDS_SELECTION && !std::mem::take(&mut cx.just_changed));
        if follows {
            self.list.select(0);
        }
        if self.list.selected_key() != before {
            (self.scroll, self.reading) = (Scroll::default(), false);
        }
        self.list.selected.iter().for_each(|item| B::load_details(item, cx));
    }

    fn draw_list(&self, frame: &mut Frame, area: Rect, cx: &Context) {
        let mut title = self.own.title(&self.list);
        title.extend(match self.list.page() {
            (1, false) => None,
            (page, more) => Some(format!(" · page {page}{}", if more { "+" } else { "" })),
        });
        title.extend((!self.filter.is_empty()).then(|| format!(" /{}", self.filter)));
        let inside = pane(frame, area, &title, !self.reading);
        if self.list.items.is_empty() {
            let mut doc = Document::new(inside.width.into());
            match () {
                () if !self.list.loaded => doc.paragraph("Loading…", Tone::Faint),
                () if !self.filter.is_empty() => {
                    doc.paragraph("Nothing matches the filter. Esc clears it.", Tone::Plain)
                }
                () => doc.paragraph(self.own.when_empty(), Tone::Plain),
            }
            return Scroll::default().draw(frame, inside, &doc);
        }
        // Widen the area by one column, so that the selection marker sits in the padding.
        let inside = Rect { x: inside.x - 1, width: inside.width + 1, ..inside };
        let (widths, selected) =
            (table::widths(B::COLUMNS, inside.width.into()), self.list.index());
        let titles = table::row(
            B::COLUMNS.iter().map(|Column(title, ..)| table::faint(title)),
            &widths,
            false,
        );
        let rows = self.list.visible(usize::from(inside.height).saturating_sub(1));
        let rows = rows.map(|(index, item)| {
            table::row(self.own.cells(item, cx), &widths, Some(index) == selected)
        });
        frame.render_widget([titles].into_iter().chain(rows).collect::<Text>(), inside);
    }

    fn draw_details(&self, frame: &mut Frame, area: Rect, item: &B::Item, cx: &Context) {
        let inside = pane(frame, area, &B::key(item), self.reading);
        let mut doc = Document::new(inside.width.into());
        self.own.describe(item, &mut doc, cx);
        self.scroll.draw(frame, inside, &doc);
    }
}

impl<B: Browser> Screen for Browsing<B> {
    fn load(&mut self, cx: &mut Context) {
        let Ok(mut query) = self.own.query(&self.filter, &cx.times) else { return };
        query.seek(PAGE_ITEMS, self.list.cursor());
        self.asked += 1;
        let asked = self.asked;
        cx.load(None, query, move |screen: &mut Self, cx, page| {
            if screen.asked == asked {
                screen.fill(page, cx);
            }
        });
    }

    fn act(&mut self, action: Action, cx: &mut Context) {
        if self.reading && self.scroll.act(action) {
            return;
        }
        if matches!(action, Action::Open | Action::Down | Action::PageDown | Action::Last) {
            self.pin();
        }
        match self.list.act(action) {
            Moved::No if action == Action::Open => self.reading = true,
            Moved::No => B::act(self, action, cx),
            Moved::ToAnotherPage => self.load(cx),
            Moved::Within => {
                self.scroll = Scroll::default();
                self.list.selected.iter().for_each(|item| B::load_details(item, cx));
            }
        }
    }

    fn offers(&self, action: Action, cx: &Context) -> bool {
        match action {
            Action::Open => self.list.selected.is_some() && !self.reading,
            _ => action.is_general() || self.own.offers(action, self.list.selected.as_ref(), cx),
        }
    }

    fn back(&mut self, cx: &mut Context) -> bool {
        std::mem::take(&mut self.reading)
            || (!self.filter.is_empty() && self.set_filter("", cx).is_ok())
    }

    fn filter(&self) -> Option<&str> {
        Some(&self.filter)
    }

    fn filter_help(&self) -> &'static str {
        B::FILTER_HELP
    }

    fn set_filter(&mut self, filter: &str, cx: &mut Context) -> Result<(), String> {
        self.own.query(filter.trim(), &cx.times)?;
        if filter.trim() != self.filter {
            self.filter = filter.trim().to_owned();
            self.restart(cx);
        }
        Ok(())
    }

    fn draw(&self, frame: &mut Frame, area: Rect, cx: &Context) {
        let (share, least) = B::SPLIT;
        match &self.list.selected {
            // On a narrow terminal, focused details take the whole width.
            Some(item) if self.reading && area.width < least.max(100) => {
                self.draw_details(frame, area, item, cx)
            }
            Some(item) if area.width >= least => {
                let [list, details] =
                    Layout::horizontal([Constraint::Percentage(share), Constraint::Fill(1)])
                        .areas(area);
                self.draw_list(frame, list, cx);
                self.draw_details(frame, details, item, cx);
            }
            _ => self.draw_list(frame, area, cx),
        }
    }
}
