//! Tones, frames and bars as the terminal shows them.

use ratatui::{
    Frame,
    layout::Rect,
    style::Style,
    text::{Line, Span},
    widgets::{Block, BorderType, Padding},
};

use crate::present::{Sheet, Tone, text::clip};

/// The terminal's own background and palette, and none of the colours (yellow, white, blue, black)
/// that vanish on either a light or a dark one.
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

pub fn lines(sheet: &Sheet) -> impl Iterator<Item = Line<'static>> {
    sheet.lines.iter().map(|line| {
        line.iter().map(|(text, tone)| Span::styled(text.clone(), style(*tone))).collect()
    })
}

/// Draws a titled frame, heavier when it has the keys, and returns the room inside it.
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
