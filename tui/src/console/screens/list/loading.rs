//! Loads a list's current page, and passes over all its pages to count it or to find a place in it.

use std::time::Duration;

use bursar_shared::{
    api::{Page, Paged},
    limits,
    search::Search,
};

use super::content::{ListContent, ListScreen};
use crate::console::{
    context::Context,
    widgets::{PageStart, Scroll, Total},
};

const PAGE_ITEMS: u32 = 100;
/// A page that a filter or a folded folder leaves shorter than this goes on into the next.
const LEAST_ROWS: usize = 50;
/// A log may have millions of rows, so it is counted only this far. With a filter, or with rows too
/// large for a page to be full, only one page is counted.
const MOST_COUNTED_IN_LOG: usize = 10_000;
/// After a list has been counted, it is not counted again for this long for each page that it took.
const COUNT_PAUSE: Duration = Duration::from_secs(2);

/// What a pass over all pages is for. Each pass counts the list too.
pub enum Goal {
    Count,
    End,
    Item(String),
}

struct Pass {
    number: u64,
    goal: Goal,
    /// The start of each page so far that has an entry.
    starts: Vec<PageStart>,
    entries: usize,
}

type OnPage<C> = Box<dyn FnOnce(&mut ListScreen<C>, &mut Context, Page<<C as ListContent>::Item>)>;

impl<C: ListContent> ListScreen<C> {
    pub(super) fn is_log(&self) -> bool {
        self.items.first().and_then(C::cursor_at).is_some()
    }

    /// Copies the selected item and fetches its details. One that has left the list keeps its copy.
    pub(super) fn follow_selection(&mut self, cx: &mut Context) {
        let list = &self.panes.list;
        if list.selected_id.is_none() || list.index().is_some() {
            self.selected = list.index().map(|index| self.items[index].clone());
        }
        self.selected.iter().for_each(|item| C::load_details(item, cx));
    }

    /// Asks for one page, and hands over its entries that pass the filter.
    fn request(&self, start: &PageStart, cx: &mut Context, then: OnPage<C>) {
        if let Ok(mut query) = self.content.query(&self.panes.filter, &cx.times) {
            query.seek(
                if start.is_long { limits::PAGE_ITEMS } else { PAGE_ITEMS },
                start.cursor.clone(),
            );
            Self::send(query, cx, then);
        }
    }

    fn send(query: C::Query, cx: &mut Context, then: OnPage<C>) {
        cx.load(None, query, move |screen: &mut Self, cx, Page { items, next }| {
            let search = Search::new(&screen.panes.filter);
            let passes =
                |item: &C::Item| C::searchable(item).is_none_or(|text| search.matches(&text));
            let items = items.into_iter().map(C::Item::from).filter(passes).collect();
            then(screen, cx, Page { items, next });
        });
    }

    pub(super) fn load_page(&mut self, cx: &mut Context) {
        self.requests.page += 1;
        self.extend_page(self.panes.list.start().clone(), Vec::new(), cx);
    }

    fn extend_page(&self, start: PageStart, mut entries: Vec<C::Item>, cx: &mut Context) {
        let number = self.requests.page;
        let then =
            move |screen: &mut Self, cx: &mut Context, Page { items, next }: Page<C::Item>| {
                if screen.requests.page != number {
                    return;
                }
                entries.extend(items);
                let rows = screen.content.arrange(&entries, !screen.panes.filter.is_empty());
                let is_log = rows.first().and_then(C::cursor_at).is_some();
                if next.is_some() && rows.len() < LEAST_ROWS && !is_log {
                    return screen.extend_page(
                        PageStart { cursor: next, offset: None, is_long: true },
                        entries,
                        cx,
                    );
                }
                screen.fill(rows, entries.len(), next, cx);
            };
        self.request(&start, cx, Box::new(then));
    }

    fn fill(&mut self, rows: Vec<C::Item>, entries: usize, next: Option<String>, cx: &mut Context) {
        let ids: Vec<_> = rows.iter().map(C::id).collect();
        self.items = rows;
        self.panes.marked.retain(|id| ids.contains(id));
        let follows = self.panes.list.is_at_head() && self.is_log();
        let list = &mut self.panes.list;
        let before = list.selected_id.clone();
        if let Some(found) = self.sought.take_if(|id| ids.contains(id)) {
            list.selected_id = Some(found);
        }
        let just_changed = std::mem::take(&mut cx.just_changed);
        list.fill(ids, entries, next, C::HOLDS_SELECTION && !just_changed);
        if follows {
            list.select(0);
        }
        if list.selected_id != before {
            (self.panes.details_scroll, self.panes.details_focused) = (Scroll::default(), false);
        }
        self.follow_selection(cx);
        match self.sought.take() {
            _ if self.panes.list.is_whole() => {}
            Some(id) => self.start_pass(Goal::Item(id), cx),
            None if cx.times.now >= self.requests.count_after => self.start_pass(Goal::Count, cx),
            None => {}
        }
    }

    pub(super) fn start_pass(&mut self, goal: Goal, cx: &mut Context) {
        self.requests.pass += 1;
        let pass = Pass { number: self.requests.pass, goal, starts: Vec::new(), entries: 0 };
        self.continue_pass(pass, None, cx);
    }

    fn continue_pass(&mut self, mut pass: Pass, cursor: Option<String>, cx: &mut Context) {
        self.requests.count_after = cx.times.now + COUNT_PAUSE * (pass.starts.len() as u32 + 1);
        let start = PageStart { cursor, offset: Some(pass.entries), is_long: true };
        let own_start = start.clone();
        let then =
            move |screen: &mut Self, cx: &mut Context, Page { items, next }: Page<C::Item>| {
                if screen.requests.pass != pass.number {
                    return;
                }
                pass.entries += items.len();
                let is_cut_short = screen.is_log()
                    && (pass.entries >= MOST_COUNTED_IN_LOG
                        || items.len() < limits::PAGE_ITEMS as usize
                        || !screen.panes.filter.is_empty());
                pass.starts.extend((!items.is_empty()).then_some(own_start));
                if let Goal::Item(id) = &pass.goal
                    && items.iter().any(|item| C::id(item) == *id)
                {
                    screen.turn_to(pass.starts.clone(), Some(id.clone()), cx);
                    pass.goal = Goal::Count;
                }
                match next {
                    Some(_) if is_cut_short => {
                        screen.panes.list.total = Some(Total::MoreThan(pass.entries))
                    }
                    Some(_) => screen.continue_pass(pass, next, cx),
                    None => {
                        screen.panes.list.total = Some(Total::Exactly(pass.entries));
                        if let Goal::End = pass.goal {
                            screen.turn_to(pass.starts, None, cx);
                        }
                    }
                }
            };
        self.request(&start, cx, Box::new(then));
    }

    fn turn_to(&mut self, starts: Vec<PageStart>, id: Option<String>, cx: &mut Context) {
        self.panes.list.turn_to(starts, id);
        self.selected = None;
        self.load_page(cx);
    }

    /// Turns to the page of a log that ends just before `after`, or with no item to its last page.
    pub(super) fn turn_to_oldest_after(&mut self, after: Option<C::Item>, cx: &mut Context) {
        let Ok(query) = self.content.query(&self.panes.filter, &cx.times) else { return };
        self.requests.pass += 1;
        let number = self.requests.pass;
        let then = move |screen: &mut Self, cx: &mut Context, Page { items, .. }: Page<C::Item>| {
            if screen.requests.pass == number
                && let Some(cursor) = items.last().and_then(C::cursor_at)
            {
                screen.turn_to(vec![PageStart::at(cursor)], items.first().map(C::id), cx);
            }
        };
        Self::send(C::oldest_after(query, after.as_ref(), PAGE_ITEMS), cx, Box::new(then));
    }
}
