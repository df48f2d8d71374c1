//! A dialog with fields. A form without fields is a question that is answered with y or n.

mod draw;
mod field;
mod input;
mod values;

use std::{cell::Cell, rc::Rc};

use self::field::{Field, Secrecy};
use super::{line_editor::LineEditor, scroll::Scroll};
use crate::present::Tone;

/// The label of the field in which the password above it is typed once more.
const REPEAT: &str = "repeat it";

type Submit<H> = dyn Fn(&Form<H>, &mut H) -> Result<(), String>;

/// What a form is submitted to.
pub trait FormHost: 'static {
    /// A form stays open, and busy, if submitting it raises this number.
    fn calls_in_flight(&self) -> usize;
}

/// The label of a choice field, and the text and value of each of its options.
pub struct Options<T: 'static>(pub &'static str, pub &'static [(&'static str, T)]);

pub struct Form<H> {
    title: String,
    /// The text above the fields. Each piece has a label, which may be empty.
    intro: Vec<(&'static str, String, Tone)>,
    /// Lines that are drawn light on dark beside the form, such as a QR code.
    picture: Vec<String>,
    fields: Vec<Field>,
    focus: usize,
    value_entry: ValueEntry,
    submit: Rc<Submit<H>>,
    /// False if there is no screen behind the form to go back to.
    cancellable: bool,
    problem: Option<String>,
    /// Whether the form is waiting for the daemon's reply.
    pub busy: bool,
    scroll: Scroll,
    /// Whether the text above the fields filled the dialog when it was last drawn.
    is_intro_long: Cell<bool>,
    /// How many pieces of `intro` must have been shown before the form can be submitted.
    required_pieces: usize,
    /// `None` once they have been.
    unread: Cell<Option<Unread>>,
}

/// How the text in the focused field has arrived. It matters only for a secret's value.
#[derive(Clone, Copy, PartialEq)]
enum ValueEntry {
    /// Nothing has been typed, or the terminal has marked where a paste ends.
    Complete,
    Typed,
    /// Enter has been pressed once, and more lines may follow.
    LineEnded,
}

/// The first line that has not been shown, when the text is wrapped to `columns`.
#[derive(Clone, Copy, Default)]
struct Unread {
    line: usize,
    columns: usize,
}

impl<H: FormHost> Form<H> {
    /// `submit` validates the fields and makes the call, or returns what is wrong with them.
    pub fn new(
        title: impl Into<String>,
        submit: impl Fn(&Self, &mut H) -> Result<(), String> + 'static,
    ) -> Self {
        Self::with_submit(title.into(), Rc::new(submit))
    }

    fn with_submit(title: String, submit: Rc<Submit<H>>) -> Self {
        Self {
            title,
            intro: Vec::new(),
            picture: Vec::new(),
            fields: Vec::new(),
            focus: 0,
            value_entry: ValueEntry::Complete,
            submit,
            cancellable: true,
            problem: None,
            busy: false,
            scroll: Scroll::default(),
            is_intro_long: Cell::new(false),
            required_pieces: 0,
            unread: Cell::new(None),
        }
    }

    pub fn question(title: impl Into<String>, on_yes: impl Fn(&mut H) + 'static) -> Self {
        Self::new(title, move |_, host| {
            on_yes(host);
            Ok(())
        })
    }

    pub fn toned_paragraph(self, text: impl Into<String>, tone: Tone) -> Self {
        self.fact("", text, tone)
    }

    pub fn fact(mut self, label: &'static str, text: impl Into<String>, tone: Tone) -> Self {
        self.intro.push((label, text.into(), tone));
        self
    }

    /// Makes Enter page down, and not submit, until all the text so far has been shown.
    pub fn must_be_read(self) -> Self {
        Self { required_pieces: self.intro.len(), unread: Some(Unread::default()).into(), ..self }
    }

    pub fn beside(self, picture: Vec<String>) -> Self {
        Self { picture, ..self }
    }

    pub fn paragraph(self, text: impl Into<String>) -> Self {
        self.toned_paragraph(text, Tone::Plain)
    }

    pub fn warning(self, text: impl Into<String>) -> Self {
        self.toned_paragraph(text, Tone::Bad)
    }

    fn with(mut self, field: Field) -> Self {
        self.fields.push(field);
        self
    }

    pub fn text(self, label: &'static str, initial: &str) -> Self {
        self.with(Field::Text {
            label,
            input: LineEditor::with_text(initial),
            secrecy: Secrecy::Shown,
        })
    }

    pub fn password(self, label: &'static str) -> Self {
        self.with(Field::Text { label, input: LineEditor::default(), secrecy: Secrecy::Password })
    }

    /// Adds two fields, which the cursor cannot pass while they differ.
    pub fn password_twice(self, label: &'static str) -> Self {
        self.password(label).password(REPEAT)
    }

    /// Adds a hidden field for a secret's value, which may have several lines.
    pub fn secret_value(self, label: &'static str) -> Self {
        self.with(Field::Text { label, input: LineEditor::default(), secrecy: Secrecy::Value })
    }

    /// Adds a field in which `word` must be typed to confirm a dangerous action.
    pub fn confirm_word(self, word: &str) -> Self {
        self.paragraph(format!("Type {word} to go ahead.")).text("word", "")
    }

    pub fn choice<T: ToString>(
        self,
        label: &'static str,
        options: impl IntoIterator<Item = T>,
        chosen: usize,
    ) -> Self {
        self.with(Field::Choice {
            label,
            options: options.into_iter().map(|option| option.to_string()).collect(),
            chosen,
            typed: None,
        })
    }

    pub fn options<T: PartialEq>(self, Options(label, options): Options<T>, initial: T) -> Self {
        let chosen = options.iter().position(|(_, value)| *value == initial).unwrap_or(0);
        self.choice(label, options.iter().map(|(text, _)| text), chosen)
    }

    /// Lets the most recently added choice also accept free text.
    pub fn or_typed(mut self) -> Self {
        if let Some(Field::Choice { typed, .. }) = self.fields.last_mut() {
            *typed = Some(LineEditor::default());
        }
        self
    }

    pub fn checkbox(self, mark: (&'static str, Tone), text: impl ToString, on: bool) -> Self {
        self.with(Field::Checkbox { mark, text: text.to_string(), on })
    }

    pub fn without_cancel(self) -> Self {
        Self { cancellable: false, ..self }
    }
}
