//! The steps of the set-up, as they are shown before and during the work.

use bursar_shared::Result;

use crate::{
    cli::session::Session,
    present::{Document, Tone},
};

/// One line of the plan.
pub struct Step {
    pub progress: Progress,
    pub text: String,
}

pub enum Progress {
    Done,
    ToDo,
    /// Whether it is done can be seen only after a login.
    ToCheck,
}

impl Step {
    pub fn to_do(text: impl Into<String>) -> Self {
        Self { progress: Progress::ToDo, text: text.into() }
    }

    pub fn done(text: impl Into<String>) -> Self {
        Self { progress: Progress::Done, text: text.into() }
    }
}

pub fn describe_plan(doc: &mut Document, steps: &[Step]) {
    doc.heading("The plan");
    for Step { progress, text } in steps {
        match progress {
            Progress::Done => doc.indented(("  done       ", Tone::Good), (text, Tone::Faint)),
            Progress::ToDo => doc.indented(("  to do      ", Tone::Warn), (text, Tone::Plain)),
            Progress::ToCheck => doc.indented(("  if needed  ", Tone::Plain), (text, Tone::Plain)),
        }
    }
}

/// Announces a step of the work.
pub fn announce(session: &Session, title: &str) -> Result<()> {
    session.out.document(&(), |doc| {
        doc.paragraph("", Tone::Plain);
        doc.paragraph(title, Tone::Heading);
    })
}
