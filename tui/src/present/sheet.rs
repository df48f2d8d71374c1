//! A page of headings and labelled facts. All text that enters is escaped and wrapped, never cut.

use super::text::{fit, width, wrap};

/// How a piece of text is stressed. The words always carry the meaning by themselves.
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

pub struct Sheet {
    pub lines: Vec<Vec<(String, Tone)>>,
    pub columns: usize,
}

const LABEL_COLUMNS: usize = 9;

impl Sheet {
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
        self.say(text, Tone::Heading);
    }

    pub fn say(&mut self, text: &str, tone: Tone) {
        self.hang(("", Tone::Plain), (text, tone));
    }

    pub fn field(&mut self, label: &str, value: impl ToString) {
        self.toned(label, value, Tone::Plain);
    }

    pub fn toned(&mut self, label: &str, value: impl ToString, tone: Tone) {
        self.item((label, Tone::Faint), (&value.to_string(), tone));
    }

    /// A field that is left out when there is nothing to put in it.
    pub fn optional(&mut self, label: &str, value: Option<impl ToString>) {
        if let Some(value) = value {
            self.field(label, value);
        }
    }

    /// Text behind a word in the label column.
    pub fn item(&mut self, (label, tone): (&str, Tone), text: (&str, Tone)) {
        self.hang((&fit(label, LABEL_COLUMNS.max(width(label) + 1)), tone), text);
    }

    /// Continuation lines are indented past the lead, so that no value can pose as a line of its own.
    pub fn hang(&mut self, (lead, lead_tone): (&str, Tone), (text, tone): (&str, Tone)) {
        let indent = width(lead);
        for (index, line) in wrap(text, self.columns.saturating_sub(indent)).into_iter().enumerate()
        {
            let lead = fit(if index == 0 { lead } else { "" }, indent);
            self.lines.push(vec![(lead, lead_tone), (line, tone)]);
        }
    }
}
