//! The pop-ups that can cover a screen: a form, a one-line prompt, a page to read, or a value.

use std::time::Duration;

use bursar_shared::{
    api::{Encoded, Health, Material, RecoveryCodes},
    names::{self, SecretPath},
    secret::SecretText,
    time::Time,
};
use ratatui::{Frame, layout::Rect, widgets::Clear};

use super::{
    bindings::{Binding, KeyAction, Mode},
    form::{Form, FormHost},
    line_editor::LineEditor,
    scroll::{Scroll, dialog},
};
use crate::present::{Document, Tone, factor, keys, text::fit};

const VALUE_SHOWN_FOR: Duration = Duration::from_secs(30);

pub enum Popup<H> {
    Form(Form<H>),
    Prompt(Prompt),
    Help(Help, Scroll),
    Health(Health, Scroll),
    Value(ValueView),
}

pub struct Help {
    title: &'static str,
    /// The paragraphs that explain the screen.
    explanation: &'static [&'static str],
    keys: Vec<(String, &'static str)>,
}

pub struct Prompt {
    pub kind: PromptKind,
    pub input: LineEditor,
}

#[derive(Clone, Copy)]
pub enum PromptKind {
    Jump,
    /// Holds the help text for the screen's filter.
    Filter(&'static str),
}

pub struct ValueView {
    title: String,
    note: &'static str,
    value: Encoded,
    until: Option<Time>,
    scroll: Scroll,
}

impl<H: FormHost> Popup<H> {
    pub fn prompt(kind: PromptKind, text: &str) -> Self {
        Self::Prompt(Prompt { kind, input: LineEditor::with_text(text) })
    }

    pub fn help(
        title: &'static str,
        explanation: &'static [&'static str],
        bindings: &[&Binding],
    ) -> Self {
        let rows = bindings.iter().map(|binding| {
            (names::join(binding.keys.iter().map(|key| key.name()), " "), binding.label)
        });
        Self::Help(Help { title, explanation, keys: rows.collect() }, Scroll::default())
    }

    pub fn value(path: SecretPath, Material { value, version, .. }: Material, now: Time) -> Self {
        let note = "This read is in the audit log. The value is hidden again after 30 seconds.";
        let (title, until) = (format!("{path}, version {version}"), Some(now + VALUE_SHOWN_FOR));
        Self::Value(ValueView { title, note, value, until, scroll: Scroll::default() })
    }

    /// Shows a new token. It has no time limit, because the token cannot be shown again.
    pub fn new_token(title: String, token: SecretText) -> Self {
        let note = "Copy it now: this is the only time that it is shown.";
        Self::Value(ValueView {
            title,
            note,
            value: Encoded::Text(token),
            until: None,
            scroll: Scroll::default(),
        })
    }

    pub fn recovery_codes(RecoveryCodes { recovery_codes }: &RecoveryCodes) -> Self {
        let text = names::join(recovery_codes.iter().map(SecretText::expose), "\n");
        Self::to_copy("Your second factor is now active".into(), factor::RECOVERY_NOTE, &text)
    }

    /// Shows text that is not secret, laid out so that it can be selected in one piece.
    pub fn to_copy(title: String, note: &'static str, text: &str) -> Self {
        let value = Encoded::Text(text.into());
        Self::Value(ValueView { title, note, value, until: None, scroll: Scroll::default() })
    }

    pub fn form_mut(&mut self) -> Option<&mut Form<H>> {
        if let Self::Form(form) = self { Some(form) } else { None }
    }

    pub fn scroll_mut(&mut self) -> Option<&mut Scroll> {
        match self {
            Self::Help(_, scroll)
            | Self::Health(_, scroll)
            | Self::Value(ValueView { scroll, .. }) => Some(scroll),
            Self::Form(_) | Self::Prompt(_) => None,
        }
    }

    pub fn closes_at(&self) -> Option<Time> {
        if let Self::Value(shown) = self { shown.until } else { None }
    }

    pub fn modes(&self) -> &'static [Mode] {
        match self {
            Self::Form(form) if form.is_question() => &[Mode::Confirm, Mode::Moving],
            Self::Form(_) => &[Mode::Form],
            Self::Prompt(_) => &[Mode::Prompt],
            Self::Help(..) | Self::Health(..) | Self::Value(_) => &[Mode::Reading, Mode::Moving],
        }
    }

    pub fn offers(&self, action: KeyAction) -> bool {
        if let Self::Form(form) = self { form.offers(action) } else { true }
    }

    /// Draws the pop-up. A prompt is drawn elsewhere, on the lines above the hint bar.
    pub fn draw(&self, frame: &mut Frame, area: Rect) {
        match self {
            Self::Form(form) => form.draw(frame, area),
            Self::Prompt(_) => {}
            Self::Help(help, scroll) => dialog(frame, area, help.title, scroll, |doc| {
                for paragraph in help.explanation {
                    doc.blank();
                    doc.paragraph(paragraph, Tone::Plain);
                }
                doc.heading("Keys");
                for (keys, label) in &help.keys {
                    doc.indented((&fit(keys, 20), Tone::Strong), (label, Tone::Plain));
                }
            }),
            Self::Health(health, scroll) => {
                dialog(frame, area, "The daemon's health", scroll, |doc| keys::health(doc, health))
            }
            // A value has no border, so that selecting it copies nothing else.
            Self::Value(ValueView { title, note, value, scroll, .. }) => {
                let mut doc = Document::new(area.width.into());
                doc.heading(title);
                doc.paragraph(note, Tone::Faint);
                doc.blank();
                match value {
                    Encoded::Text(text) => {
                        text.expose().lines().for_each(|line| doc.paragraph(line, Tone::Plain))
                    }
                    Encoded::Binary(bytes) => {
                        doc.paragraph(&format!("{} bytes that are not text; `bursar secret reveal` writes them out.", bytes.expose().len()), Tone::Warn);
                    }
                }
                frame.render_widget(Clear, area);
                scroll.draw(frame, area, &doc);
            }
        }
    }
}
