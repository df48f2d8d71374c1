//! Draws tones, panes and progress bars with ratatui.

use ratatui::{
    Frame,
    layout::{Constraint, Layout, Rect},
    style::Style,
    text::{Line, Span, Text},
    widgets::{Block, BorderType, Clear, Padding},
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

/// Draws a picture at the left of `area`, and returns what remains. A picture that does not fit is
/// left out, since part of a QR code is no use.
pub fn picture(frame: &mut Frame, area: Rect, lines: &[String]) -> Rect {
    let width = lines.first().map_or(0, |line| line.chars().count()) as u16;
    if lines.is_empty() || lines.len() > area.height.into() || width * 2 > area.width + 4 {
        return area;
    }
    let [left, rest] =
        Layout::horizontal([Constraint::Length(width), Constraint::Fill(1)]).areas(area);
    let text: Text = lines
        .iter()
        .map(|line| Line::styled(line.as_str(), Style::new().white().on_black()))
        .collect();
    frame.render_widget(Clear, area);
    frame.render_widget(text, left.centered_vertically(Constraint::Length(lines.len() as u16)));
    rest
}
