//! A document of headings and labelled fields. All text added to it is escaped and wrapped, and
//! never cut.

use super::text::{fit, width, wrap};

/// The emphasis of a piece of text. The text must carry its meaning without it too.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tone {
    Plain,
    Faint,
    Strong,
    Heading,
    Good,
    Warn,
    Bad,
}

pub struct Document {
    pub lines: Vec<Vec<(String, Tone)>>,
    pub columns: usize,
}

const LABEL_COLUMNS: usize = 9;

impl Document {
    pub fn new(columns: usize) -> Self {
        Self { lines: Vec::new(), columns }
    }

    pub fn blank(&mut self) {
        if self.lines.last().is_some_and(|line| !line.is_empty()) {
            self.lines.push(Vec::new());
        }
    }

    pub fn heading(&mut self, text: &str) {
        self.blank();
        self.paragraph(text, Tone::Heading);
    }

    pub fn paragraph(&mut self, text: &str, tone: Tone) {
        self.indented(("", Tone::Plain), (text, tone));
    }

    pub fn field(&mut self, label: &str, value: impl ToString) {
        self.toned_field(label, value, Tone::Plain);
    }

    pub fn toned_field(&mut self, label: &str, value: impl ToString, tone: Tone) {
        self.labelled((label, Tone::Faint), (&value.to_string(), tone));
    }

    /// Adds a field only if it has a value.
    pub fn optional_field(&mut self, label: &str, value: Option<impl ToString>) {
        if let Some(value) = value {
            self.field(label, value);
        }
    }

    /// Adds text after a label in the label column.
    pub fn labelled(&mut self, (label, tone): (&str, Tone), text: (&str, Tone)) {
        self.indented((&fit(label, LABEL_COLUMNS.max(width(label) + 1)), tone), text);
    }

    /// Adds text after `lead`. Continuation lines are indented, so that a value cannot pose as a
    /// line of its own.
    pub fn indented(&mut self, (lead, lead_tone): (&str, Tone), (text, tone): (&str, Tone)) {
        let indent = width(lead);
        for (index, line) in wrap(text, self.columns.saturating_sub(indent)).into_iter().enumerate()
        {
            let lead = fit(if index == 0 { lead } else { "" }, indent);
            self.lines.push(vec![(lead, lead_tone), (line, tone)]);
        }
    }
}
