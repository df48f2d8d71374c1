//! Marks rows of a list, and applies one action to all of them.

use std::collections::VecDeque;

use super::content::{ListContent, ListScreen};
use crate::{
    console::{
        context::{Change, Context, Form},
        screens::screen::ScreenAction,
    },
    present::{Tone, text::count},
};

impl<C: ListContent> ListScreen<C> {
    pub(super) fn is_marked(&self, item: &C::Item) -> bool {
        !self.panes.marked.is_empty() && self.panes.marked.contains(&C::id(item))
    }

    pub fn marked(&self) -> Vec<C::Item> {
        self.items.iter().filter(|item| self.is_marked(item)).cloned().collect()
    }

    pub(super) fn can_mark(&self, item: &C::Item, cx: &Context) -> bool {
        let is_permitted = |action| {
            let mut bindings = C::Action::ALL.iter().zip(C::Action::BINDINGS);
            bindings.any(|(own, binding)| {
                *own == action && binding.scope.is_none_or(|scope| cx.has_scope(scope))
            })
        };
        C::has_own_use_for_mark(item, cx)
            || C::BULK_ACTIONS.iter().any(|bulk| {
                is_permitted(bulk.action) && self.content.offers(bulk.action, Some(item), cx)
            })
    }

    pub(super) fn toggle_mark(&mut self, cx: &mut Context) {
        let Some(item) = self.panes.list.index().map(|index| &self.items[index]) else { return };
        if !self.panes.marked.remove(&C::id(item)) {
            let already = self.marked();
            match self.content.on_mark(item, &already) {
                Ok(()) => drop(self.panes.marked.insert(C::id(item))),
                Err(why) => cx.inform(why, Tone::Warn),
            }
        }
    }

    pub(super) fn toggle_all_marks(&mut self, cx: &mut Context) {
        if !std::mem::take(&mut self.panes.marked).is_empty() {
            return;
        }
        let mut marked = Vec::new();
        for item in &self.items {
            if self.can_mark(item, cx) {
                match self.content.on_mark(item, &marked) {
                    Ok(()) => marked.push(item.clone()),
                    Err(why) => cx.inform(why, Tone::Warn),
                }
            }
        }
        self.panes.marked = marked.iter().map(C::id).collect();
    }

    /// Returns the marked items to which the action applies.
    pub(super) fn marked_for(&self, action: C::Action, cx: &Context) -> Vec<&C::Item> {
        let is_bulk = C::BULK_ACTIONS.iter().any(|bulk| bulk.action == action);
        let applies = |item: &&C::Item| {
            self.is_marked(item)
                && (is_bulk || C::has_own_use_for_mark(item, cx))
                && self.content.offers(action, Some(item), cx)
        };
        self.items.iter().filter(applies).collect()
    }

    pub(super) fn bulk_form(&self, action: C::Action, cx: &Context) -> Option<Form> {
        let bulk = C::BULK_ACTIONS.iter().find(|bulk| bulk.action == action)?;
        let items = Some(self.marked_for(action, cx)).filter(|items| !items.is_empty())?;
        let changes = items.iter().filter_map(|item| (bulk.change)(item)).collect();
        let names = items.iter().map(|item| C::name(item)).collect();
        Some(confirmation(bulk.words, bulk.consequence, bulk.is_grave, names, changes))
    }
}

/// The form names every row, and cannot be submitted before all of them have been shown.
fn confirmation(
    [verb, past, noun]: [&'static str; 3],
    consequence: &'static str,
    is_grave: bool,
    names: Vec<String>,
    changes: VecDeque<Change>,
) -> Form {
    let (amount, word) = (count(names.len(), noun), verb.to_lowercase());
    let (title, required) = (format!("{verb} {amount}?"), is_grave.then(|| word.clone()));
    let form = Form::new(title, move |form, cx| {
        required.iter().try_for_each(|word| form.require_word(word))?;
        cx.change_each(changes.clone(), format!("{past} {amount}"));
        Ok(())
    });
    let form =
        form.warning(consequence).toned_paragraph(names.join(", "), Tone::Strong).must_be_read();
    if is_grave { form.confirm_word(&word) } else { form }
}
