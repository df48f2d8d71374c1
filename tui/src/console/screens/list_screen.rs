//! The layout that most screens share: a paged, filtered list beside the selected item's details.

use bursar_shared::{
    api::{Page, Paged},
    methods::Method,
    names::Namespace,
    search::Search,
};
use ratatui::{Frame, layout::Rect};

use super::screen::{Screen, ScreenAction};
use crate::{
    console::{
        context::Context,
        widgets::{Binding, Cell, Column, KeyAction, ListPanes, Moved, PagedList, Scroll},
    },
    present::{Document, TimeFormatter},
};

const PAGE_ITEMS: u32 = 100;

/// What one list screen shows and does.
pub trait ListContent: Default + Sized + 'static {
    type Item: Clone;
    type Query: Method<Reply = Page<Self::Item>> + Paged + Default;
    type Action: ScreenAction;

    const COLUMNS: &[Column];
    /// The list's share of the width in percent, and the minimum width at which the details are
    /// shown beside it.
    const SPLIT: (u16, u16) = (50, 100);
    const FILTER_HELP: &str = "text to look for";
    /// Whether an item stays selected after it leaves the list, so that another cannot take its
    /// place unnoticed.
    const HOLDS_SELECTION: bool = false;

    fn title(&self, list: &PagedList) -> String;
    /// The advice to show when the list is empty.
    fn when_empty(&self) -> &'static str;
    /// Identifies an item, and is the title of its details.
    fn id(item: &Self::Item) -> String;
    fn cells(&self, item: &Self::Item, cx: &Context) -> Vec<Cell>;
    fn describe(&self, item: &Self::Item, doc: &mut Document, cx: &Context);
    fn offers(&self, action: Self::Action, item: Option<&Self::Item>, cx: &Context) -> bool;
    fn act(screen: &mut ListScreen<Self>, action: Self::Action, cx: &mut Context);

    /// Builds the list call for a filter, or says what is wrong with the filter.
    fn query(&self, _filter: &str, _: &TimeFormatter) -> Result<Self::Query, String> {
        Ok(Self::Query::default())
    }

    /// The text that the filter is matched against, for a short list whose method cannot search.
    fn searchable(_: &Self::Item) -> Option<String> {
        None
    }

    /// For a list that grows at its head, the page cursor at which `first` is the first item.
    fn cursor_at(_first: &Self::Item) -> Option<String> {
        None
    }

    /// Is told of each page as it arrives.
    fn on_page(&mut self, _: &[Self::Item]) {}

    /// Fetches what `describe` needs beyond the item itself.
    fn load_details(_: &Self::Item, _: &mut Context) {}
}

pub struct ListScreen<C: ListContent> {
    pub content: C,
    pub panes: ListPanes,
    pub items: Vec<C::Item>,
    /// A copy of the selected item, so that it can still be shown after it has left the list.
    pub selected: Option<C::Item>,
    /// Counts requests for the list, so that only the reply to the latest is used.
    requests: u64,
}

/// Fetches part of the details, and passes the reply to the content of type `C`.
pub fn load_into<C: ListContent, M: Method>(
    cx: &mut Context,
    namespace: Option<&Namespace>,
    params: M,
    keep: impl FnOnce(&mut C, M::Reply) + 'static,
) {
    cx.load(namespace, params, |screen: &mut ListScreen<C>, _, reply| {
        keep(&mut screen.content, reply)
    });
}

impl<C: ListContent> ListScreen<C> {
    pub fn boxed() -> Box<dyn Screen> {
        let (content, panes) = Default::default();
        Box::new(Self { content, panes, items: Vec::new(), selected: None, requests: 0 })
    }

    /// Returns to the first page, with nothing selected.
    pub fn restart(&mut self, cx: &mut Context) {
        (self.panes.list, self.panes.details_focused) = (PagedList::default(), false);
        (self.items, self.selected) = (Vec::new(), None);
        self.load(cx);
    }

    /// Stops a growing list from moving under the selection.
    pub fn freeze(&mut self) {
        // Drop an outstanding refresh of the head. A page that the list is waiting for is never
        // dropped.
        if let Some(cursor) = self.items.first().and_then(C::cursor_at)
            && self.panes.list.freeze(cursor)
        {
            self.requests += 1;
        }
    }

    /// A filter that is applied here may leave nothing of a page, and the search then goes on to the next.
    fn load_from(&mut self, cursor: Option<String>, cx: &mut Context) {
        let Ok(mut query) = self.content.query(&self.panes.filter, &cx.times) else { return };
        query.seek(PAGE_ITEMS, cursor);
        self.requests += 1;
        let request = self.requests;
        cx.load(None, query, move |screen: &mut Self, cx, mut page| {
            let (search, had_items) = (Search::new(&screen.panes.filter), !page.items.is_empty());
            page.items.retain(|item| C::searchable(item).is_none_or(|text| search.matches(&text)));
            match page {
                _ if screen.requests != request => {}
                Page { items, next: next @ Some(_) } if had_items && items.is_empty() => {
                    screen.load_from(next, cx)
                }
                page => screen.fill(page, cx),
            }
        });
    }

    fn fill(&mut self, Page { items, next }: Page<C::Item>, cx: &mut Context) {
        let list = &mut self.panes.list;
        let follows = list.is_at_head() && items.first().and_then(C::cursor_at).is_some();
        let before = list.selected_id.clone();
        let hold = C::HOLDS_SELECTION && !std::mem::take(&mut cx.just_changed);
        list.fill(items.iter().map(C::id).collect(), next, hold);
        if follows {
            list.select(0);
        }
        if list.selected_id != before {
            (self.panes.details_scroll, self.panes.details_focused) = (Scroll::default(), false);
        }
        self.content.on_page(&items);
        self.items = items;
        self.follow_selection(cx);
    }

    /// Copies the selected item and fetches its details. One that has left the list keeps its copy.
    fn follow_selection(&mut self, cx: &mut Context) {
        let list = &self.panes.list;
        if list.selected_id.is_none() || list.index().is_some() {
            self.selected = list.index().map(|index| self.items[index].clone());
        }
        self.selected.iter().for_each(|item| C::load_details(item, cx));
    }
}

impl<C: ListContent> Screen for ListScreen<C> {
    fn bindings(&self) -> &'static [Binding] {
        C::Action::BINDINGS
    }

    fn load(&mut self, cx: &mut Context) {
        self.load_from(self.panes.list.cursor(), cx);
    }

    fn act(&mut self, action: KeyAction, cx: &mut Context) {
        if let Some(own) = C::Action::of(action) {
            return C::act(self, own, cx);
        }
        if self.panes.details_focused && self.panes.details_scroll.act(action) {
            return;
        }
        if matches!(
            action,
            KeyAction::Open | KeyAction::Down | KeyAction::PageDown | KeyAction::Last
        ) {
            self.freeze();
        }
        match self.panes.list.act(action) {
            Moved::No => self.panes.details_focused |= action == KeyAction::Open,
            Moved::ToAnotherPage => {
                self.selected = None;
                self.load(cx);
            }
            Moved::Within => {
                self.panes.details_scroll = Scroll::default();
                self.follow_selection(cx);
            }
        }
    }

    fn offers(&self, action: KeyAction, cx: &Context) -> bool {
        match C::Action::of(action) {
            Some(own) => self.content.offers(own, self.selected.as_ref(), cx),
            None if action == KeyAction::Open => {
                self.selected.is_some() && !self.panes.details_focused
            }
            None => true,
        }
    }

    fn back(&mut self, cx: &mut Context) -> bool {
        std::mem::take(&mut self.panes.details_focused)
            || (!self.panes.filter.is_empty() && self.set_filter("", cx).is_ok())
    }

    fn filter(&self) -> Option<&str> {
        Some(&self.panes.filter)
    }

    fn filter_help(&self) -> &'static str {
        C::FILTER_HELP
    }

    fn set_filter(&mut self, filter: &str, cx: &mut Context) -> Result<(), String> {
        self.content.query(filter.trim(), &cx.times)?;
        if filter.trim() != self.panes.filter {
            self.panes.filter = filter.trim().to_owned();
            self.restart(cx);
        }
        Ok(())
    }

    fn draw(&self, frame: &mut Frame, area: Rect, cx: &Context) {
        let Self { content, panes, items, .. } = self;
        let [list, details] = panes.split(area, C::SPLIT.0, C::SPLIT.1);
        if let Some(area) = list {
            let (title, when_empty) = (content.title(&panes.list), content.when_empty());
            let cells = |index: usize| content.cells(&items[index], cx);
            panes.draw_list(frame, area, title, when_empty, C::COLUMNS, &cells);
        }
        if let Some((area, item)) = details.zip(self.selected.as_ref()) {
            panes.draw_details(frame, area, &|doc| content.describe(item, doc, cx));
        }
    }
}
