//! The layout that most screens share: a paged, filtered list beside the selected item's details.

mod content;
mod loading;
mod marks;

use bursar_shared::{methods::Method, names::Namespace, time::Time};
use ratatui::{
    Frame,
    layout::{Position, Rect},
};

pub use self::content::{BulkAction, ListContent, ListScreen};
use self::loading::Goal;
use super::screen::{Screen, ScreenAction};
use crate::console::{
    context::Context,
    widgets::{Binding, KeyAction, Moved, PagedList, Scroll},
};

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
        let (content, panes, items, selected, sought, requests) = Default::default();
        Box::new(Self { content, panes, items, selected, sought, requests })
    }

    /// Returns to the first page, with nothing selected.
    pub fn restart(&mut self, cx: &mut Context) {
        (self.panes.list, self.panes.details_focused) = (PagedList::default(), false);
        (self.items, self.selected) = (Vec::new(), None);
        self.panes.marked.clear();
        (self.requests.pass, self.requests.count_after) = (self.requests.pass + 1, Time::default());
        self.load_page(cx);
    }

    /// Stops a growing list from moving under the selection.
    pub fn freeze(&mut self) {
        // Drop an outstanding refresh of the head. A page that the list is waiting for is never
        // dropped.
        if let Some(cursor) = self.items.first().and_then(C::cursor_at)
            && self.panes.list.freeze(cursor)
        {
            self.requests.page += 1;
        }
    }

    fn on_move(&mut self, moved: Moved, cx: &mut Context) {
        match moved {
            Moved::No => {}
            Moved::ToAnotherPage => {
                self.selected = None;
                self.load_page(cx);
            }
            Moved::ToEnd if self.is_log() => self.turn_to_oldest_after(None, cx),
            Moved::ToEnd => self.start_pass(Goal::End, cx),
            Moved::ToUnknownEarlierPage => {
                self.turn_to_oldest_after(self.items.first().cloned(), cx)
            }
            Moved::Within => {
                self.panes.details_scroll = Scroll::default();
                self.follow_selection(cx);
            }
        }
    }
}

impl<C: ListContent> Screen for ListScreen<C> {
    fn bindings(&self) -> &'static [Binding] {
        C::Action::BINDINGS
    }

    fn load(&mut self, cx: &mut Context) {
        if cx.just_changed || cx.just_made.is_some() {
            self.requests.count_after = Time::default();
        }
        if let Some(id) = cx.just_made.take() {
            let is_another_query = self.content.include(&id);
            self.sought = Some(id);
            if is_another_query || !self.panes.filter.is_empty() {
                self.panes.filter.clear();
                return self.restart(cx);
            }
        }
        self.load_page(cx);
    }

    fn act(&mut self, action: KeyAction, cx: &mut Context) {
        match (C::Action::of(action), action) {
            (Some(own), _) if let Some(form) = self.bulk_form(own, cx) => {
                return cx.open_form(form);
            }
            (Some(own), _) => return C::act(self, own, cx),
            (_, KeyAction::Mark) => return self.toggle_mark(cx),
            (_, KeyAction::MarkAll) => return self.toggle_all_marks(cx),
            (_, KeyAction::Open)
                if self.selected.as_ref().is_some_and(|item| self.content.open(item)) =>
            {
                return self.load_page(cx);
            }
            _ if self.panes.details_focused && self.panes.details_scroll.act(action) => return,
            (_, KeyAction::Open | KeyAction::Down | KeyAction::PageDown | KeyAction::Last) => {
                self.freeze()
            }
            _ => {}
        }
        self.panes.details_focused |= action == KeyAction::Open;
        let moved = self.panes.list.act(action);
        self.on_move(moved, cx);
    }

    fn click(&mut self, at: Position, cx: &mut Context) {
        if self.panes.click(at) {
            self.freeze();
            self.panes.details_focused = false;
            self.on_move(Moved::Within, cx);
        }
    }

    fn offers(&self, action: KeyAction, cx: &Context) -> bool {
        match (C::Action::of(action), action) {
            (Some(own), _) if !self.marked_for(own, cx).is_empty() => true,
            (Some(own), _) => self.content.offers(own, self.selected.as_ref(), cx),
            (_, KeyAction::Open) => self.selected.is_some() && !self.panes.details_focused,
            (_, KeyAction::Mark) => {
                self.selected.as_ref().is_some_and(|item| self.can_mark(item, cx))
            }
            (_, KeyAction::MarkAll) => self.items.iter().any(|item| self.can_mark(item, cx)),
            _ => true,
        }
    }

    fn back(&mut self) -> bool {
        std::mem::take(&mut self.panes.details_focused)
            || !std::mem::take(&mut self.panes.marked).is_empty()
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
            let cells = |index: usize| {
                let mut cells = content.cells(&items[index], cx);
                if let Some((text, _)) = cells.first_mut().filter(|_| self.is_marked(&items[index]))
                {
                    text.insert_str(0, "* ");
                }
                cells
            };
            panes.draw_list(frame, area, title, when_empty, C::COLUMNS, &cells);
        }
        if let Some((area, item)) = details.zip(self.selected.as_ref()) {
            panes.draw_details(frame, area, &|doc| content.describe(item, doc, cx));
        }
    }
}
