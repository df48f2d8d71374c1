//! Handles the keys of a form.
//!
//! Enter does the same in every form: it goes to the next field, and from the last one it submits.

use bursar_shared::share_text;
use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::{Field, Form, FormHost, REPEAT, Secrecy, ValueEntry};
use crate::console::widgets::{bindings::KeyAction, line_editor::LineEditor, scroll::moved};

impl<H: FormHost> Form<H> {
    pub fn is_question(&self) -> bool {
        self.fields.is_empty()
    }

    pub fn takes_shares(&self) -> bool {
        self.values("share").next().is_some()
    }

    pub fn checkboxes(&self) -> impl Iterator<Item = bool> {
        self.fields.iter().filter_map(|field| {
            if let Field::Checkbox { on, .. } = field { Some(*on) } else { None }
        })
    }

    pub fn offers(&self, action: KeyAction) -> bool {
        match action {
            KeyAction::Back => self.cancellable,
            KeyAction::Left | KeyAction::Right => {
                matches!(self.fields.get(self.focus), Some(Field::Choice { .. }))
            }
            KeyAction::Toggle => {
                matches!(self.fields.get(self.focus), Some(Field::Checkbox { .. }))
            }
            KeyAction::ToggleAll => self.checkboxes().count() > 1,
            KeyAction::Up | KeyAction::Down => self.fields.len() != 1,
            KeyAction::EndLine => self.enter_ends_line(),
            KeyAction::NextField => !self.enter_ends_line() && self.next_field().is_some(),
            KeyAction::SubmitEarly => !self.offers(KeyAction::Submit),
            KeyAction::Submit => !self.enter_ends_line() && self.next_field().is_none(),
            _ => true,
        }
    }

    /// Returns the field that Enter goes to. A list of checkboxes, with the fields among them, is
    /// passed over unless nothing in it is ticked.
    fn next_field(&self) -> Option<usize> {
        let next = self.focus + 1;
        let is_in_list = |field: &Field| matches!(field, Field::Checkbox { .. });
        match self.fields.iter().position(is_in_list) {
            Some(list) if next > list || (next == list && self.checkboxes().any(|on| on)) => None,
            _ => (next < self.fields.len()).then_some(next),
        }
    }

    /// A terminal that does not mark its pastes sends each line of a value as typing and Enter. The
    /// first Enter therefore only ends the line, so that no later line lands in another field. A PEM
    /// block may hold an empty line, so Enter ends lines until the block is closed.
    fn enter_ends_line(&self) -> bool {
        let Some(Field::Text { input, secrecy: Secrecy::Value, .. }) = self.fields.get(self.focus)
        else {
            return false;
        };
        let count = |marker: &str| input.text().matches(marker).count();
        match self.value_entry {
            ValueEntry::Complete => false,
            ValueEntry::Typed => !input.text().is_empty(),
            ValueEntry::LineEnded => count("-----BEGIN ") > count("-----END "),
        }
    }

    pub fn paste(&mut self, text: &str) {
        self.continue_value();
        self.edit(|input| input.paste(text));
        self.value_entry = ValueEntry::Complete;
    }

    pub fn press(&mut self, key: KeyEvent) {
        if matches!(key.code, KeyCode::Char(_)) && !key.modifiers.contains(KeyModifiers::CONTROL) {
            self.continue_value();
        }
        self.edit(|input| input.press(key));
        self.value_entry = ValueEntry::Typed;
    }

    fn continue_value(&mut self) {
        if self.value_entry == ValueEntry::LineEnded {
            self.edit(|input| input.paste("\n"));
        }
    }

    /// Moves the cursor, unless that would leave behind two passwords that differ.
    fn move_to(&mut self, index: usize) {
        self.value_entry = ValueEntry::Complete;
        if !self.refuse_mismatch(index) {
            self.focus = index.min(self.fields.len().saturating_sub(1));
        }
    }

    /// If a password and its repeat among the first `count` fields differ, clears both and returns true.
    fn refuse_mismatch(&mut self, count: usize) -> bool {
        let differ =
            |pair: &[Field]| pair[1].label() == Some(REPEAT) && pair[0].value() != pair[1].value();
        let Some(first) = self.fields[..count.min(self.fields.len())].windows(2).position(differ)
        else {
            return false;
        };
        for field in &mut self.fields[first..first + 2] {
            field.edit(|input| *input = LineEditor::default());
        }
        let noun = self.fields[first]
            .label()
            .and_then(|label| label.rsplit(' ').next())
            .unwrap_or_default();
        (self.problem, self.focus) =
            (Some(format!("the two {noun}s differ; type both again")), first);
        true
    }

    pub fn set(&mut self, label: &str, text: &str) {
        if let Some(index) = self.fields.iter().position(|field| field.label() == Some(label)) {
            self.focus = index;
            self.edit(|input| *input = LineEditor::with_text(text));
        }
    }

    fn edit(&mut self, edit: impl FnOnce(&mut LineEditor)) {
        let Some(field) = self.fields.get_mut(self.focus).filter(|_| !self.busy) else { return };
        let was_empty = field.value().is_empty();
        field.edit(edit);
        // A text field below a checkbox belongs to it, so beginning to fill it in ticks the box.
        if was_empty
            && !field.value().is_empty()
            && let Some(Field::Checkbox { on, .. }) =
                self.focus.checked_sub(1).and_then(|above| self.fields.get_mut(above))
        {
            *on = true;
        }
    }

    /// Shows the daemon's error. A refused password is cleared, because hidden text is hard to
    /// correct.
    pub fn show_error(&mut self, problem: String) {
        (self.problem, self.busy) = (Some(problem), false);
        match self.fields.as_slice() {
            [Field::Text { label, secrecy: Secrecy::Password, .. }]
            | [.., Field::Text { label: label @ "password", .. }] => self.set(label, ""),
            _ => {}
        }
    }

    /// Handles a key, and returns whether the form stays open.
    pub fn act(&mut self, action: KeyAction, host: &mut H) -> bool {
        let (all_on, next_field) = (self.checkboxes().all(|on| on), self.next_field());
        match (action, self.fields.get_mut(self.focus)) {
            _ if self.busy => {}
            (KeyAction::Submit | KeyAction::SubmitEarly | KeyAction::NextField, _)
                if let Some(unread) = self.unread.get() =>
            {
                self.focus = 0;
                self.scroll.scroll_to(unread.line);
            }
            (KeyAction::EndLine, _) => {
                self.continue_value();
                self.value_entry = ValueEntry::LineEnded;
            }
            (KeyAction::NextField, _) => next_field.into_iter().for_each(|next| self.move_to(next)),
            (KeyAction::Submit | KeyAction::SubmitEarly, _) => return self.send(host),
            (KeyAction::Left, Some(field)) => field.choose(-1),
            (KeyAction::Right, Some(field)) => field.choose(1),
            (KeyAction::Toggle, Some(Field::Checkbox { on, .. })) => *on = !*on,
            (KeyAction::ToggleAll, _) => self.fields.iter_mut().for_each(|field| {
                if let Field::Checkbox { on, .. } = field {
                    *on = !all_on;
                }
            }),
            (_, None) => drop(self.scroll.act(action)),
            (KeyAction::PageUp | KeyAction::PageDown, _)
                if self.focus == 0 && self.is_intro_long.get() =>
            {
                self.scroll.act(action);
            }
            _ => {
                if let Some(to) = moved(action, self.focus, 10) {
                    self.move_to(to.max(0).unsigned_abs());
                }
            }
        }
        true
    }

    fn send(&mut self, host: &mut H) -> bool {
        self.value_entry = ValueEntry::Complete;
        if self.refuse_mismatch(self.fields.len()) {
            return true;
        }
        if self.clear_misplaced_shares() {
            self.problem =
                Some("that was a share, which does not belong here; it is cleared".into());
            return true;
        }
        let calls_before = host.calls_in_flight();
        self.problem = self.submit.clone()(self, host).err();
        self.busy = host.calls_in_flight() > calls_before;
        self.busy || self.problem.is_some()
    }

    /// Clears any visible field that holds a share. If a share is typed at a screen by mistake, its
    /// first letter may open a form, and the rest then lands in a field.
    fn clear_misplaced_shares(&mut self) -> bool {
        let (mark, mut found) = (&share_text::PREFIX[1..], false);
        for field in &mut self.fields {
            if matches!(field, Field::Text { secrecy: Secrecy::Shown, .. })
                && field
                    .value()
                    .as_bytes()
                    .windows(mark.len())
                    .any(|part| part.eq_ignore_ascii_case(mark.as_bytes()))
            {
                field.edit(|input| *input = LineEditor::default());
                found = true;
            }
        }
        found
    }
}
