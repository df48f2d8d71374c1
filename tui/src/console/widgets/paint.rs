//! Draws tones, panes and progress bars with ratatui.

use ratatui::{
    Frame,
    layout::Rect,
    style::Style,
    text::{Line, Span},
    widgets::{Block, BorderType, Padding},
};

use crate::present::{Document, Tone, text::clip};

/// Uses the terminal's own background and palette. It avoids yellow, white, blue and black, which
/// are unreadable on either a light or a dark background.
pub fn style(tone: Tone) -> Style {
    match tone {
        Tone::Plain => Style::new(),
        Tone::Faint => Style::new().dim(),
        Tone::Strong => Style::new().bold(),
        Tone::Heading => Style::new().cyan().bold(),
        Tone::Good => Style::new().green(),
        Tone::Warn => Style::new().magenta(),
        Tone::Bad => Style::new().red().bold(),
    }
}

pub fn lines(doc: &Document) -> impl Iterator<Item = Line<'static>> {
    doc.lines.iter().map(|line| {
        line.iter().map(|(text, tone)| Span::styled(text.clone(), style(*tone))).collect()
    })
}

/// Draws a titled border, which is thicker when focused, and returns the area inside it.
pub fn pane(frame: &mut Frame, area: Rect, title: &str, focused: bool) -> Rect {
    let title = format!(" {} ", clip(title, usize::from(area.width).saturating_sub(4)));
    let block = Block::bordered()
        .border_type(if focused { BorderType::Thick } else { BorderType::Plain })
        .border_style(style(if focused { Tone::Heading } else { Tone::Faint }))
        .title(Span::styled(title, style(Tone::Strong).not_dim()))
        .padding(Padding::horizontal(1));
    frame.render_widget(&block, area);
    block.inner(area)
}

pub fn bar(done: u64, total: u64, columns: usize) -> String {
    let filled = (u128::from(done.min(total)) * columns as u128)
        .checked_div(total.into())
        .unwrap_or(0) as usize;
    "█".repeat(filled) + &"░".repeat(columns - filled)
}
