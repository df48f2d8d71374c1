//! The kinds of field that a form can have.

use crate::{
    console::widgets::line_editor::LineEditor,
    present::{Document, Tone, text::fit},
};

#[derive(Clone, Copy, PartialEq)]
pub enum Secrecy {
    Shown,
    Password,
    /// Hidden, and it may have several lines.
    Value,
}

pub enum Field {
    Text {
        label: &'static str,
        input: LineEditor,
        secrecy: Secrecy,
    },
    /// If `typed` is present, free text is one more option after the fixed ones.
    Choice {
        label: &'static str,
        options: Vec<String>,
        chosen: usize,
        typed: Option<LineEditor>,
    },
    Checkbox {
        mark: (&'static str, Tone),
        text: String,
        on: bool,
    },
}

impl Field {
    pub fn label(&self) -> Option<&'static str> {
        match self {
            Self::Text { label, .. } | Self::Choice { label, .. } => Some(label),
            Self::Checkbox { .. } => None,
        }
    }

    /// Returns the text that was typed or chosen.
    pub fn value(&self) -> &str {
        match self {
            Self::Text { input, .. } => input.text(),
            Self::Choice { options, chosen, typed, .. } => options
                .get(*chosen)
                .map(String::as_str)
                .or(typed.as_ref().map(LineEditor::text))
                .unwrap_or_default(),
            Self::Checkbox { text, .. } => text,
        }
    }

    pub fn edit(&mut self, edit: impl FnOnce(&mut LineEditor)) {
        match self {
            Self::Text { input, .. } => edit(input),
            Self::Choice { options, chosen, typed: Some(input), .. } => {
                edit(input);
                if !input.text().is_empty() {
                    *chosen = options.len();
                }
            }
            _ => {}
        }
    }

    pub fn choose(&mut self, step: isize) {
        if let Self::Choice { options, chosen, typed, .. } = self {
            let last = (options.len() + usize::from(typed.is_some())).saturating_sub(1);
            *chosen = chosen.saturating_add_signed(step).min(last);
        }
    }

    /// Returns the width of what stands before the field's text, without the pointer.
    pub fn label_width(&self) -> usize {
        match self {
            Self::Text { label, .. } | Self::Choice { label, .. } => label.len(),
            Self::Checkbox { mark: (mark, _), .. } => "[x] ".len() + mark.len(),
        }
    }

    pub fn describe(&self, doc: &mut Document, label_columns: usize, focused: bool) {
        let (pointer, tone) = if focused { ("› ", Tone::Heading) } else { ("  ", Tone::Plain) };
        let lead = |label: &str| format!("{pointer}{}", fit(label, label_columns));
        let room = doc.columns.saturating_sub(label_columns + 2);
        match self {
            Self::Text { label, input, secrecy } => {
                let shown = match secrecy {
                    Secrecy::Shown => input.shown(room, focused),
                    Secrecy::Password | Secrecy::Value => input.masked(focused),
                };
                doc.lines.push(vec![(lead(label), tone), (shown, Tone::Plain)]);
            }
            Self::Choice { label, options, chosen, typed } => {
                let typed = typed.as_ref().map(|input| match input.text() {
                    "" if *chosen < options.len() => "other…".to_owned(),
                    _ => input.shown(room / 2, focused && *chosen == options.len()),
                });
                let option = |(index, text): (usize, &String)| {
                    let (open, close) =
                        if index == *chosen { ('[', ']') } else { ('\u{a0}', '\u{a0}') };
                    format!("{open}{}{close}", text.replace(' ', "\u{a0}"))
                };
                let all: Vec<_> = options.iter().chain(&typed).enumerate().map(option).collect();
                doc.indented((&lead(label), tone), (&all.join(" "), Tone::Strong));
                // The no-break spaces kept each option on one line during wrapping, and are no
                // longer needed.
                doc.lines
                    .iter_mut()
                    .flatten()
                    .for_each(|(text, _)| *text = text.replace('\u{a0}', " "));
            }
            Self::Checkbox { mark: (mark, mark_tone), text, on } => {
                let (start, tick) =
                    (doc.lines.len(), format!("{pointer}[{}] ", if *on { 'x' } else { ' ' }));
                let mark = fit(mark, label_columns.saturating_sub("[x] ".len()));
                doc.indented(
                    (&format!("{tick}{mark}"), tone),
                    (text, if *on { Tone::Strong } else { Tone::Faint }),
                );
                if let Some(line) = doc.lines.get_mut(start) {
                    line.splice(..1, [(tick, tone), (mark, *mark_tone)]);
                }
            }
        }
    }
}
