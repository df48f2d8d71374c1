//! Tracks the page and the selection of a list that the daemon pages. It knows items by id, so the
//! selection follows an item when its position changes.

use std::{cell::Cell, ops::Range};

use super::{bindings::KeyAction, scroll::moved};

/// A position past the end of any page.
const LAST_POSITION: usize = usize::MAX >> 1;

pub struct PagedList {
    ids: Vec<String>,
    /// This may name an item that has left the list.
    pub selected_id: Option<String>,
    /// The current or last known position of the selected item.
    position: usize,
    /// Where the current page starts.
    start: PageStart,
    /// Where the pages before it start, as far as they are known.
    earlier: Vec<PageStart>,
    next: Option<String>,
    /// How many of the daemon's entries the page holds. A tree has another number of rows.
    entries: usize,
    pub total: Option<Total>,
    pub loaded: bool,
    /// The first row in the window, and the window's height, as last drawn.
    window: Cell<(usize, usize)>,
}

#[derive(Clone)]
pub struct PageStart {
    /// `None` stands for the first page.
    pub cursor: Option<String>,
    /// How many entries come before the page, if that is known.
    pub offset: Option<usize>,
    /// Whether the page is as long as the daemon allows.
    pub is_long: bool,
}

impl PageStart {
    pub const FIRST: Self = Self { cursor: None, offset: Some(0), is_long: false };

    pub fn at(cursor: String) -> Self {
        Self { cursor: Some(cursor), offset: None, is_long: false }
    }
}

#[derive(Clone, Copy)]
pub enum Total {
    Exactly(usize),
    MoreThan(usize),
}

/// The result of a movement key.
#[derive(PartialEq, Eq)]
pub enum Moved {
    No,
    Within,
    ToAnotherPage,
    /// The end is on a page whose start is not known yet.
    ToEnd,
    /// The page before this one has a start that is not known yet.
    ToUnknownEarlierPage,
}

impl Default for PagedList {
    fn default() -> Self {
        Self {
            ids: Vec::new(),
            selected_id: None,
            position: 0,
            start: PageStart::FIRST,
            earlier: Vec::new(),
            next: None,
            entries: 0,
            total: None,
            loaded: false,
            window: Cell::default(),
        }
    }
}

impl PagedList {
    pub fn is_empty(&self) -> bool {
        self.ids.is_empty()
    }

    pub fn start(&self) -> &PageStart {
        &self.start
    }

    /// Returns whether this is the first page, on which a log's new items appear.
    pub fn is_at_head(&self) -> bool {
        self.start.cursor.is_none()
    }

    pub fn is_whole(&self) -> bool {
        self.is_at_head() && self.next.is_none()
    }

    /// If the first page is shown, fixes it at `cursor` so that new items do not appear. Returns
    /// whether it did.
    pub fn freeze(&mut self, cursor: String) -> bool {
        let shows_head = self.loaded && self.is_at_head();
        if shows_head {
            self.start.cursor = Some(cursor);
        }
        shows_head
    }

    /// Says how long the list is, and which part of it this page holds.
    pub fn extent(&self) -> Option<String> {
        let total = match self.total? {
            Total::Exactly(total) => total.to_string(),
            Total::MoreThan(total) => format!("over {total}"),
        };
        Some(match self.start.offset.filter(|_| !self.is_whole() && self.entries > 0) {
            Some(offset) => format!("{}-{} of {total}", offset + 1, offset + self.entries),
            None => format!("{total} in all"),
        })
    }

    /// Returns the selected item's position, if it is still in the list.
    pub fn index(&self) -> Option<usize> {
        self.ids.iter().position(|id| Some(id) == self.selected_id.as_ref())
    }

    /// Replaces the items. If the selected item has gone, `hold` keeps it selected. Otherwise its
    /// neighbour is selected.
    pub fn fill(&mut self, ids: Vec<String>, entries: usize, next: Option<String>, hold: bool) {
        (self.ids, self.entries, self.next, self.loaded) = (ids, entries, next, true);
        if self.is_whole() {
            self.total = Some(Total::Exactly(entries));
        }
        match self.index() {
            Some(index) => self.select(index),
            None if hold && self.selected_id.is_some() => {}
            None => self.select(self.position),
        }
    }

    pub fn select(&mut self, index: usize) {
        self.position = index.min(self.ids.len().saturating_sub(1));
        self.selected_id = self.ids.get(self.position).cloned();
    }

    /// Selects the item on this row of the window, and returns whether there is one.
    pub fn select_row(&mut self, row: usize) -> bool {
        let (top, rows) = self.window.get();
        let has_item = self.loaded && row < rows && top + row < self.ids.len();
        if has_item {
            self.select(top + row);
        }
        has_item
    }

    /// Turns to the last of `starts`. Once that page arrives, the item `id` is selected, or else the
    /// page's last item.
    pub fn turn_to(&mut self, mut starts: Vec<PageStart>, id: Option<String>) {
        (self.start, self.earlier) = (starts.pop().unwrap_or(PageStart::FIRST), starts);
        (self.selected_id, self.position, self.loaded) = (id, LAST_POSITION, false);
    }

    pub fn act(&mut self, action: KeyAction) -> Moved {
        let Some(to) = moved(action, self.position, self.window.get().1) else { return Moved::No };
        let (at_start, at_end) = (self.position == 0, self.position + 1 >= self.ids.len());
        match action {
            _ if !self.loaded => return Moved::Within,
            KeyAction::First if !self.is_at_head() => {
                (self.start, self.earlier, self.position) = (PageStart::FIRST, Vec::new(), 0)
            }
            KeyAction::Last if self.next.is_some() => return Moved::ToEnd,
            KeyAction::Up | KeyAction::PageUp if at_start && self.start.offset != Some(0) => {
                let Some(earlier) = self.earlier.pop() else { return Moved::ToUnknownEarlierPage };
                (self.start, self.position) = (earlier, LAST_POSITION);
            }
            KeyAction::Down | KeyAction::PageDown if at_end && self.next.is_some() => {
                let offset = self.start.offset.map(|offset| offset + self.entries);
                let following = PageStart { cursor: self.next.take(), offset, is_long: false };
                self.earlier.push(std::mem::replace(&mut self.start, following));
                self.position = 0;
            }
            _ => {
                // If the selected item has left the list, Down first selects the item that took its
                // place.
                self.select(if self.index().is_none() && action == KeyAction::Down {
                    self.position
                } else {
                    to.max(0).unsigned_abs()
                });
                return Moved::Within;
            }
        }
        (self.selected_id, self.loaded) = (None, false);
        Moved::ToAnotherPage
    }

    /// Returns the positions of the items that fit a window of this height.
    pub fn visible(&self, rows: usize) -> Range<usize> {
        let position = self.position.min(self.ids.len());
        let top = self
            .window
            .get()
            .0
            .min(self.ids.len().saturating_sub(rows))
            .min(position)
            .max((position + 1).saturating_sub(rows));
        self.window.set((top, rows));
        top..self.ids.len().min(top + rows)
    }
}
