//! Fills one page of a list: up to the caller's limit, and never more than fits a frame.

use std::{ops::ControlFlow, str::FromStr};

use bursar_shared::{
    Code, Error, Result,
    api::{Page, Paged},
    limits,
};
use serde::Serialize;

const PAGE_BYTES: usize = limits::FRAME_BYTES / 2;

pub struct Pager<T> {
    page: Page<T>,
    limit: usize,
    bytes: usize,
    /// The caller's cursor at first, and afterwards the cursor of the last item taken.
    cursor: Option<String>,
}

impl<T: Serialize> Pager<T> {
    pub fn new(params: &impl Paged) -> Result<Self> {
        let limit = match params.limit().unwrap_or(limits::PAGE_ITEMS_DEFAULT) {
            0 => return Err(Code::InvalidParams.error("`limit` must be at least 1")),
            limit => limit.min(limits::PAGE_ITEMS) as usize,
        };
        let cursor = params.cursor().map(str::to_owned);
        Ok(Self { page: Page { items: Vec::new(), next: None }, limit, bytes: 0, cursor })
    }

    /// Where the page before ended, or `start` for the first.
    pub fn cursor_or<C: FromStr>(&self, start: C) -> Result<C> {
        self.cursor.as_deref().map_or(Ok(start), |cursor| cursor.parse().map_err(|_| bad_cursor()))
    }

    /// Takes the item, or breaks if the page is full.
    pub fn offer(&mut self, cursor: impl ToString, item: T) -> Result<ControlFlow<()>> {
        let bytes = serde_json::to_vec(&item).map_or(0, |json| json.len());
        self.offer_of_size(cursor, item, bytes)
    }

    /// As [`Self::offer`], for an item whose JSON is known to be no longer than `bytes`.
    pub fn offer_of_size(
        &mut self,
        cursor: impl ToString,
        item: T,
        bytes: usize,
    ) -> Result<ControlFlow<()>> {
        self.bytes += bytes;
        let taken = self.page.items.len();
        if taken >= self.limit || (taken > 0 && self.bytes > PAGE_BYTES) {
            self.page.next.clone_from(&self.cursor);
            return Ok(ControlFlow::Break(()));
        }
        self.cursor = Some(cursor.to_string());
        self.page.items.push(item);
        Ok(ControlFlow::Continue(()))
    }

    /// Takes items in order until the page is full.
    pub fn fill<C: ToString>(mut self, items: impl IntoIterator<Item = (C, T)>) -> Result<Page<T>> {
        for (cursor, item) in items {
            if self.offer(cursor, item)?.is_break() {
                break;
            }
        }
        Ok(self.page)
    }

    pub fn is_full(&self) -> bool {
        self.page.next.is_some()
    }

    pub fn finish(self) -> Page<T> {
        self.page
    }
}

fn bad_cursor() -> Error {
    Code::InvalidParams
        .error("`cursor` is not one that this list gave")
        .hint("pass the `next` of the page before")
}
