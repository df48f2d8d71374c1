//! Tracks the page and the selection of a list that the daemon pages. It knows items by id, so the
//! selection follows an item when its position changes.

use std::{cell::Cell, ops::Range};

use super::{bindings::KeyAction, scroll::moved};

pub struct PagedList {
    ids: Vec<String>,
    /// This may name an item that has left the list.
    pub selected_id: Option<String>,
    /// The current or last known position of the selected item.
    position: usize,
    /// The cursor of each page up to this one. `None` stands for the newest page.
    page_cursors: Vec<Option<String>>,
    next: Option<String>,
    pub loaded: bool,
    /// The first row in the window, and the window's height, as last drawn.
    window: Cell<(usize, usize)>,
}

/// The result of a movement key.
#[derive(PartialEq, Eq)]
pub enum Moved {
    No,
    Within,
    ToAnotherPage,
}

impl Default for PagedList {
    fn default() -> Self {
        Self {
            ids: Vec::new(),
            selected_id: None,
            position: 0,
            page_cursors: vec![None],
            next: None,
            loaded: false,
            window: Cell::default(),
        }
    }
}

impl PagedList {
    pub fn is_empty(&self) -> bool {
        self.ids.is_empty()
    }

    pub fn cursor(&self) -> Option<String> {
        self.page_cursors.last().cloned().flatten()
    }

    /// Returns whether this is the newest page, on which new items appear.
    pub fn is_at_head(&self) -> bool {
        self.page_cursors == [None]
    }

    /// If the newest page is shown, fixes it at `cursor` so that new items do not appear. Returns
    /// whether it did.
    pub fn freeze(&mut self, cursor: String) -> bool {
        let shows_head = self.loaded && self.is_at_head();
        if shows_head {
            self.page_cursors = vec![Some(cursor)];
        }
        shows_head
    }

    /// Returns the page's number, and whether another page follows.
    pub fn page(&self) -> (usize, bool) {
        (self.page_cursors.len(), self.next.is_some())
    }

    /// Returns the selected item's position, if it is still in the list.
    pub fn index(&self) -> Option<usize> {
        self.ids.iter().position(|id| Some(id) == self.selected_id.as_ref())
    }

    /// Replaces the items. If the selected item has gone, `hold` keeps it selected. Otherwise its
    /// neighbour is selected.
    pub fn fill(&mut self, ids: Vec<String>, next: Option<String>, hold: bool) {
        (self.ids, self.next, self.loaded) = (ids, next, true);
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

    pub fn act(&mut self, action: KeyAction) -> Moved {
        let Some(to) = moved(action, self.position, self.window.get().1) else { return Moved::No };
        let (at_start, at_end) = (self.position == 0, self.position + 1 >= self.ids.len());
        match action {
            _ if !self.loaded => return Moved::Within,
            KeyAction::First if !self.is_at_head() => {
                (self.page_cursors, self.position) = (vec![None], 0)
            }
            KeyAction::Up | KeyAction::PageUp if at_start && self.page_cursors.len() > 1 => {
                self.page_cursors.pop();
                self.position = usize::MAX >> 1;
            }
            KeyAction::Down | KeyAction::PageDown | KeyAction::Last
                if at_end && self.next.is_some() =>
            {
                self.page_cursors.push(self.next.take());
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
