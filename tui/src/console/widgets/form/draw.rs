//! Draws a form.

use ratatui::{
    Frame,
    layout::{Constraint, Layout, Rect},
    text::Text,
};

use super::{Field, Form, FormHost, Secrecy, Unread, ValueEntry};
use crate::{
    console::widgets::{
        paint::{lines, picture},
        scroll::{dialog_columns, dialog_frame},
    },
    present::{Document, Tone},
};

impl<H: FormHost> Form<H> {
    /// Whether the cursor is in a secret's value, or in the text field before it, since people type ahead.
    fn is_at_a_value(&self) -> bool {
        matches!(
            self.fields.get(self.focus..).unwrap_or_default(),
            [Field::Text { secrecy: Secrecy::Value, .. }, ..]
                | [Field::Text { .. }, Field::Text { secrecy: Secrecy::Value, .. }, ..]
        )
    }

    pub fn draw(&self, frame: &mut Frame, area: Rect) {
        let area = picture(frame, area, &self.picture);
        let (mut body, mut foot) =
            (Document::new(dialog_columns(area)), Document::new(dialog_columns(area)));
        let mut required_lines = 0;
        for (index, (label, text, tone)) in self.intro.iter().enumerate() {
            if label.is_empty() {
                body.paragraph(text, *tone)
            } else {
                body.toned_field(label, text, *tone)
            }
            if index < self.required_pieces {
                required_lines = body.lines.len();
            }
        }
        let (mut focused, intro_lines) = (None, body.lines.len());
        let label_columns = self.fields.iter().map(Field::label_width).fold(9, usize::max) + 2;
        for (index, field) in self.fields.iter().enumerate() {
            if index == 0 {
                body.blank();
            }
            let start = if index == 0 { 0 } else { body.lines.len() };
            field.describe(&mut body, label_columns, index == self.focus);
            focused = focused.or((index == self.focus).then_some(start..body.lines.len()));
        }
        match &self.problem {
            _ if self.busy => foot.paragraph("waiting for the daemon…", Tone::Faint),
            _ if self.value_entry == ValueEntry::LineEnded => foot.paragraph(
                "Press Enter again if the value is complete. Typing adds another line to it.",
                Tone::Warn,
            ),
            Some(problem) => foot.indented(("error: ", Tone::Bad), (problem, Tone::Bad)),
            None if required_lines + 3 > area.height.into() && required_lines > 0 => {
                let key = if self.is_question() { "y" } else { "Enter" };
                foot.paragraph(
                    &format!("{key} pages down until all of this has been shown."),
                    Tone::Warn,
                );
            }
            None if self.is_at_a_value() => {
                foot.paragraph(
                    "A value can have several lines, so press Enter twice after typing it.",
                    Tone::Faint,
                );
            }
            None => {}
        }
        let checkboxes = (self.checkboxes().filter(|on| *on).count(), self.checkboxes().count());
        let title = if checkboxes.1 > 0 {
            format!("{}: {} of {} ticked", self.title, checkboxes.0, checkboxes.1)
        } else {
            self.title.clone()
        };

        let inside = dialog_frame(frame, area, &title, body.lines.len() + foot.lines.len());
        let [upper, lower] =
            Layout::vertical([Constraint::Fill(1), Constraint::Length(foot.lines.len() as u16)])
                .areas(inside);
        self.is_intro_long.set(intro_lines + 2 >= upper.height.into());
        // A long text is paged through freely while the first field has the focus.
        if let Some(lines) = focused.filter(|_| self.focus > 0 || !self.is_intro_long.get()) {
            self.scroll.reveal(lines, upper.height.into());
        }
        self.scroll.draw(frame, upper, &body);
        let shown = self.scroll.shown();
        self.unread.set(self.unread.get().and_then(|Unread { line, columns }| {
            // Another width moves the text to other lines, so the count starts again.
            let line = if columns == body.columns { line } else { 0 };
            let line = if shown.contains(&line) { shown.end } else { line };
            (line < required_lines).then_some(Unread { line, columns: body.columns })
        }));
        frame.render_widget(lines(&foot).collect::<Text>(), lower);
    }
}
