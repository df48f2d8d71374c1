//! Lays out table rows, clipping each cell to its column.

use ratatui::{
    style::Style,
    text::{Line, Span},
};

use super::paint::style;
use crate::present::{Tone, text::fit};

pub type Cell = (String, Tone);

/// A column's title, its minimum width, and its weight when spare width is shared out.
pub struct Column(pub &'static str, pub usize, pub usize);

pub fn plain(text: impl ToString) -> Cell {
    (text.to_string(), Tone::Plain)
}

pub fn faint(text: impl ToString) -> Cell {
    (text.to_string(), Tone::Faint)
}

/// Returns the widths of as many columns, from the left, as fit in `room`.
pub fn widths(columns: &[Column], room: usize) -> Vec<usize> {
    let needed =
        |columns: &[Column]| columns.iter().map(|Column(_, least, _)| least + 1).sum::<usize>() + 1;
    let shown = (1..=columns.len())
        .rev()
        .map(|count| &columns[..count])
        .find(|shown| needed(shown) <= room)
        .unwrap_or(columns);
    let (spare, shares) = (
        room.saturating_sub(needed(shown)),
        shown.iter().map(|Column(.., share)| share).sum::<usize>(),
    );
    shown
        .iter()
        .map(|Column(_, least, share)| least + (spare * share).checked_div(shares).unwrap_or(0))
        .collect()
}

pub fn row(
    cells: impl IntoIterator<Item = Cell>,
    widths: &[usize],
    selected: bool,
) -> Line<'static> {
    let cell = |((text, tone), columns): (Cell, &usize)| {
        Span::styled(
            format!(" {}", fit(&text, *columns)),
            if selected { Style::new() } else { style(tone) },
        )
    };
    let line: Line = [Span::raw(if selected { "›" } else { " " })]
        .into_iter()
        .chain(cells.into_iter().zip(widths).map(cell))
        .collect();
    if selected { line.style(Style::new().reversed()) } else { line }
}
