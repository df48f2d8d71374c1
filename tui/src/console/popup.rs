//! The pop-ups that can cover a screen: a form, a one-line prompt, a page to read, or a value.

use std::time::Duration;

use bursar_shared::{
    api::{Encoded, Health, Material},
    names::{self, SecretPath},
    secret::SecretText,
    time::Time,
};
use ratatui::{Frame, layout::Rect, widgets::Clear};

use super::{
    app::{App, Stage},
    bindings::{Action, Place},
    widgets::{Form, Input, Scroll, dialog},
};
use crate::present::{Document, Tone, keys, text::fit};

const VALUE_SHOWN_FOR: Duration = Duration::from_secs(30);

pub enum Popup {
    Form(Form),
    Prompt(Prompt),
    Help(Vec<(String, &'static str)>, Scroll),
    Health(Health, Scroll),
    Value(Shown),
}

pub struct Prompt {
    pub purpose: Purpose,
    pub input: Input,
}

#[derive(Clone, Copy)]
pub enum Purpose {
    Jump,
    /// Holds the help text for the screen's filter.
    Filter(&'static str),
}

pub struct Shown {
    title: String,
    note: &'static str,
    value: Encoded,
    until: Option<Time>,
    scroll: Scroll,
}

impl Popup {
    pub fn prompt(purpose: Purpose, text: &str) -> Self {
        Self::Prompt(Prompt { purpose, input: Input::holding(text) })
    }

    pub fn help(app: &App) -> Self {
        let bindings = app.stage_bindings().into_iter();
        let rows = bindings.map(|binding| {
            (names::join(binding.keys.iter().map(|key| key.name()), " "), binding.label)
        });
        Self::Help(rows.collect(), Scroll::default())
    }

    pub fn value(path: SecretPath, Material { value, version }: Material, now: Time) -> Self {
        let note = "This read is in the audit log. The value is hidden again after 30 seconds.";
        let (title, until) = (format!("{path}, version {version}"), Some(now + VALUE_SHOWN_FOR));
        Self::Value(Shown { title, note, value, until, scroll: Scroll::default() })
    }

    /// Shows a new token. It has no time limit, because the token cannot be shown again.
    pub fn once(title: String, token: SecretText) -> Self {
        let note = "Copy it now: this is the only time that it is shown.";
        Self::Value(Shown {
            title,
            note,
            value: Encoded::Text(token),
            until: None,
            scroll: Scroll::default(),
        })
    }

    /// Shows text that is not secret, laid out so that it can be selected in one piece.
    pub fn to_copy(title: String, note: &'static str, text: &str) -> Self {
        let value = Encoded::Text(text.into());
        Self::Value(Shown { title, note, value, until: None, scroll: Scroll::default() })
    }

    pub fn form_mut(&mut self) -> Option<&mut Form> {
        if let Self::Form(form) = self { Some(form) } else { None }
    }

    pub fn closes_at(&self) -> Option<Time> {
        if let Self::Value(shown) = self { shown.until } else { None }
    }

    pub fn places(&self) -> &'static [Place] {
        match self {
            Self::Form(form) if form.is_question() => &[Place::Confirm, Place::Moving],
            Self::Form(_) => &[Place::Form],
            Self::Prompt(_) => &[Place::Prompt],
            Self::Help(..) | Self::Health(..) | Self::Value(_) => &[Place::Reading, Place::Moving],
        }
    }

    pub fn offers(&self, action: Action) -> bool {
        if let Self::Form(form) = self { form.offers(action) } else { true }
    }

    /// Draws the pop-up. A prompt is drawn elsewhere, on the lines above the hint bar.
    pub fn draw(&self, frame: &mut Frame, area: Rect) {
        match self {
            Self::Form(form) => form.draw(frame, area),
            Self::Prompt(_) => {}
            Self::Help(rows, scroll) => dialog(frame, area, "Keys", scroll, |doc| {
                for (keys, label) in rows {
                    doc.indented((&fit(keys, 20), Tone::Strong), (label, Tone::Plain));
                }
            }),
            Self::Health(health, scroll) => {
                dialog(frame, area, "The daemon's health", scroll, |doc| keys::health(doc, health))
            }
            // A value has no border, so that selecting it copies nothing else.
            Self::Value(Shown { title, note, value, scroll, .. }) => {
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

pub fn act(app: &mut App, action: Action) {
    let Some(mut popup) = app.cx.popup.take() else { return };
    let stays = match (&mut popup, action) {
        (Popup::Prompt(Prompt { purpose: purpose @ Purpose::Filter(_), .. }), Action::Back) => {
            apply(app, *purpose, "").is_err()
        }
        (_, Action::Back) => false,
        (Popup::Prompt(Prompt { purpose, input }), _) => apply(app, *purpose, input.text())
            .map_err(|problem| app.cx.tell(problem, Tone::Bad))
            .is_err(),
        (Popup::Form(form), _) => form.act(action, &mut app.cx),
        (
            Popup::Help(_, scroll) | Popup::Health(_, scroll) | Popup::Value(Shown { scroll, .. }),
            _,
        ) => {
            scroll.act(action);
            true
        }
    };
    if stays {
        app.cx.popup = Some(popup);
    }
}

pub fn edit(app: &mut App, edit: impl FnOnce(&mut Input)) {
    match &mut app.cx.popup {
        Some(Popup::Form(form)) => form.edit(edit),
        Some(Popup::Prompt(Prompt { purpose, input })) => {
            edit(input);
            // A filter applies as it is typed; what is wrong with half of one is not worth saying yet.
            if let (purpose @ Purpose::Filter(_), text) = (*purpose, input.text().to_owned()) {
                let _ = apply(app, purpose, &text);
            }
        }
        _ => {}
    }
}

fn apply(app: &mut App, purpose: Purpose, text: &str) -> Result<(), String> {
    let Stage::Desk(desk) = &mut app.stage else { return Ok(()) };
    match purpose {
        Purpose::Jump => desk.command(text, &mut app.cx),
        Purpose::Filter(_) => {
            desk.shown_mut().map_or(Ok(()), |screen| screen.set_filter(text, &mut app.cx))
        }
    }
}
