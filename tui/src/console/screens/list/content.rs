//! A list screen's state, and what each screen supplies to it.

use bursar_shared::{
    api::{Page, Paged},
    methods::Method,
    time::Time,
};

use crate::{
    console::{
        context::{Change, Context},
        screens::screen::ScreenAction,
        widgets::{Cell, Column, ListPanes, PagedList},
    },
    present::{Document, TimeFormatter},
};

/// A method that lists entries of one type.
pub trait ListMethod: Method<Reply = Page<<Self as ListMethod>::Entry>> + Paged + Default {
    type Entry;
}

impl<T, M: Method<Reply = Page<T>> + Paged + Default> ListMethod for M {
    type Entry = T;
}

#[derive(Default)]
pub(super) struct Requests {
    /// These count the requests for a page and for a pass over all pages, so that only the replies
    /// to the latest are used.
    pub page: u64,
    pub pass: u64,
    /// The list is not counted again before this.
    pub count_after: Time,
}

pub struct ListScreen<C: ListContent> {
    pub content: C,
    pub panes: ListPanes,
    pub items: Vec<C::Item>,
    /// A copy of the selected item, so that it can still be shown after it has left the list.
    pub selected: Option<C::Item>,
    /// The id of a new item, which is selected once it has been found.
    pub(super) sought: Option<String>,
    pub(super) requests: Requests,
}

/// An action that can be applied to all marked rows at once.
pub struct BulkAction<C: ListContent> {
    pub action: C::Action,
    /// The action's verb, its past tense and what a row is, such as `Remove`, `removed` and `agent`.
    pub words: [&'static str; 3],
    pub consequence: &'static str,
    /// Whether the verb must be typed to confirm, as for an action that destroys data.
    pub is_grave: bool,
    pub change: fn(&C::Item) -> Option<Change>,
}

pub trait ListContent: Default + Sized + 'static {
    /// What a row shows. It is the query's own entry, unless the screen has other rows too.
    type Item: Clone + From<<Self::Query as ListMethod>::Entry>;
    type Query: ListMethod;
    type Action: ScreenAction;

    const COLUMNS: &[Column];
    /// The list's share of the width in percent, and the minimum width at which the details are
    /// shown beside it.
    const SPLIT: (u16, u16) = (50, 100);
    const FILTER_HELP: &str = "text to look for";
    /// Whether an item stays selected after it leaves the list, so that another cannot take its
    /// place unnoticed.
    const HOLDS_SELECTION: bool = false;
    /// The actions that apply to all marked rows at once.
    const BULK_ACTIONS: &[BulkAction<Self>] = &[];

    fn title(&self, list: &PagedList) -> String;
    /// The advice to show when the list is empty.
    fn when_empty(&self) -> &'static str;
    /// Identifies an item, and is the title of its details.
    fn id(item: &Self::Item) -> String;
    fn cells(&self, item: &Self::Item, cx: &Context) -> Vec<Cell>;
    fn describe(&self, item: &Self::Item, doc: &mut Document, cx: &Context);
    fn offers(&self, action: Self::Action, item: Option<&Self::Item>, cx: &Context) -> bool;
    fn act(screen: &mut ListScreen<Self>, action: Self::Action, cx: &mut Context);

    /// Names an item in a list of marked rows.
    fn name(item: &Self::Item) -> String {
        Self::id(item)
    }

    /// Builds the list call for a filter, or says what is wrong with the filter.
    fn query(&self, _filter: &str, _: &TimeFormatter) -> Result<Self::Query, String> {
        Ok(Self::Query::default())
    }

    /// The text that the filter is matched against, for a short list whose method cannot search.
    fn searchable(_: &Self::Item) -> Option<String> {
        None
    }

    /// Turns the entries of a page into its rows.
    fn arrange(&self, entries: &[Self::Item], _is_filtered: bool) -> Vec<Self::Item> {
        entries.to_vec()
    }

    /// Handles Enter on an item, and returns whether that has changed the rows. If not, Enter opens
    /// the item's details.
    fn open(&mut self, _: &Self::Item) -> bool {
        false
    }

    /// Changes the view so that it includes the new item `id`. Returns whether that is another query.
    fn include(&mut self, _id: &str) -> bool {
        false
    }

    /// For a log, which grows at its head: the page cursor at which `first` is the first item.
    fn cursor_at(_first: &Self::Item) -> Option<String> {
        None
    }

    /// For a log: turns the query into one for the oldest items that are newer than `after`.
    fn oldest_after(query: Self::Query, _after: Option<&Self::Item>, _limit: u32) -> Self::Query {
        query
    }

    /// Whether a row can be marked for an action that is not among [`Self::BULK_ACTIONS`].
    fn has_own_use_for_mark(_: &Self::Item, _: &Context) -> bool {
        false
    }

    /// Is asked before a row is marked, and may say why it cannot be.
    fn on_mark(&mut self, _: &Self::Item, _already: &[Self::Item]) -> Result<(), &'static str> {
        Ok(())
    }

    /// Fetches what `describe` needs beyond the item itself.
    fn load_details(_: &Self::Item, _: &mut Context) {}
}
