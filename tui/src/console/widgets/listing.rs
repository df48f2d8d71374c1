//! One page of a list that the daemon pages. The selection follows an item when its position
//! changes.

use std::cell::Cell;

use bursar_shared::api::Page;

use super::scroll::moved;
use crate::console::bindings::Action;

pub struct Listing<T> {
    pub items: Vec<T>,
    /// A copy of the selected item, so that it can still be shown after it has left the list.
    pub selected: Option<T>,
    key: fn(&T) -> String,
    /// The current or last known position of the selected item.
    position: usize,
    /// The cursor of each page up to this one. `None` stands for the newest page.
    trail: Vec<Option<String>>,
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

impl<T: Clone> Listing<T> {
    pub fn new(key: fn(&T) -> String) -> Self {
        Self {
            items: Vec::new(),
            selected: None,
            key,
            position: 0,
            trail: vec![None],
            next: None,
            loaded: false,
            window: Cell::default(),
        }
    }

    /// Returns to the first page, with nothing selected.
    pub fn restart(&mut self) {
        *self = Self::new(self.key);
    }

    pub fn cursor(&self) -> Option<String> {
        self.trail.last().cloned().flatten()
    }

    /// Returns whether this is the newest page, on which new items appear.
    pub fn is_at_head(&self) -> bool {
        self.trail == [None]
    }

    /// If the newest page is shown, fixes it at `cursor` so that new items do not appear. Returns
    /// whether it did.
    pub fn pin(&mut self, cursor: String) -> bool {
        let shows_head = self.loaded && self.is_at_head();
        if shows_head {
            self.trail = vec![Some(cursor)];
        }
        shows_head
    }

    /// Returns the page's number, and whether another page follows.
    pub fn page(&self) -> (usize, bool) {
        (self.trail.len(), self.next.is_some())
    }

    pub fn selected_key(&self) -> Option<String> {
        self.selected.as_ref().map(self.key)
    }

    /// Returns the selected item's position, if it is still in the list.
    pub fn index(&self) -> Option<usize> {
        let key = self.selected_key()?;
        self.items.iter().position(|item| (self.key)(item) == key)
    }

    /// Replaces the items. If the selected item has gone, `hold` keeps it selected. Otherwise its
    /// neighbour is selected.
    pub fn fill(&mut self, page: Page<T>, hold: bool) {
        (self.items, self.next, self.loaded) = (page.items, page.next, true);
        match self.index() {
            Some(index) => self.select(index),
            None if hold && self.selected.is_some() => {}
            None => self.select(self.position),
        }
    }

    pub fn select(&mut self, index: usize) {
        self.position = index.min(self.items.len().saturating_sub(1));
        self.selected = self.items.get(self.position).cloned();
    }

    pub fn act(&mut self, action: Action) -> Moved {
        let Some(to) = moved(action, self.position, self.window.get().1) else { return Moved::No };
        let (at_start, at_end) = (self.position == 0, self.position + 1 >= self.items.len());
        match action {
            _ if !self.loaded => return Moved::Within,
            Action::First if !self.is_at_head() => (self.trail, self.position) = (vec![None], 0),
            Action::Up | Action::PageUp if at_start && self.trail.len() > 1 => {
                self.trail.pop();
                self.position = usize::MAX >> 1;
            }
            Action::Down | Action::PageDown | Action::Last if at_end && self.next.is_some() => {
                self.trail.push(self.next.take());
                self.position = 0;
            }
            _ => {
                // If the selected item has left the list, Down first selects the item that took its
                // place.
                self.select(if self.index().is_none() && action == Action::Down {
                    self.position
                } else {
                    to.max(0).unsigned_abs()
                });
                return Moved::Within;
            }
        }
        (self.selected, self.loaded) = (None, false);
        Moved::ToAnotherPage
    }

    /// Returns the items that fit a window of this height, with their positions.
    pub fn visible(&self, rows: usize) -> impl Iterator<Item = (usize, &T)> {
        let position = self.position.min(self.items.len());
        let top = self
            .window
            .get()
            .0
            .min(self.items.len().saturating_sub(rows))
            .min(position)
            .max((position + 1).saturating_sub(rows));
        self.window.set((top, rows));
        self.items.iter().enumerate().skip(top).take(rows)
    }
}
