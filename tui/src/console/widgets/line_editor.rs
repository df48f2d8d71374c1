//! A one-line text editor. The text may be a password or a share, so it is wiped when dropped.
//!
//! The tui-input crate does not fit: it never wipes its text, prints it in `Debug`, keeps deleted
//! text in a yank buffer, and can insert a paste only one character at a time.

use bursar_shared::limits;
use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use zeroize::Zeroizing;

use crate::present::text::{clip, visible, width};

#[derive(Default)]
pub struct LineEditor {
    text: Zeroizing<String>,
    /// A byte offset, always between two characters.
    cursor: usize,
}

impl LineEditor {
    pub fn with_text(text: &str) -> Self {
        Self { text: Zeroizing::new(text.to_owned()), cursor: text.len() }
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// Inserts text at the cursor. Terminals send a pasted line break as a carriage return, which
    /// is converted back.
    pub fn paste(&mut self, text: &str) {
        let text = Zeroizing::new(text.replace("\r\n", "\n").replace('\r', "\n"));
        // The text may grow past the daemon's limit, so that the daemon refuses it and it is never
        // cut silently.
        if self.text.len() <= limits::VALUE_BYTES {
            self.text.insert_str(self.cursor, &text);
            self.cursor += text.len();
        }
    }

    pub fn press(&mut self, key: KeyEvent) {
        let (before, after) = self.text.split_at(self.cursor);
        let previous = self.cursor - before.chars().next_back().map_or(0, char::len_utf8);
        let next = self.cursor + after.chars().next().map_or(0, char::len_utf8);
        let word = before.trim_end().rfind([' ', '/']).map_or(0, |at| at + 1);
        let removed = match (key.code, key.modifiers.contains(KeyModifiers::CONTROL)) {
            (KeyCode::Char(character), false) => {
                return self.paste(character.encode_utf8(&mut [0; 4]));
            }
            (KeyCode::Backspace, _) | (KeyCode::Char('h'), true) => previous..self.cursor,
            (KeyCode::Delete, _) => self.cursor..next,
            (KeyCode::Char('u'), true) => 0..self.text.len(),
            (KeyCode::Char('w'), true) => word..self.cursor,
            (KeyCode::Left, _) => previous..previous,
            (KeyCode::Right, _) => next..next,
            (KeyCode::Home, _) | (KeyCode::Char('a'), true) => 0..0,
            (KeyCode::End, _) | (KeyCode::Char('e'), true) => self.text.len()..self.text.len(),
            _ => return,
        };
        self.cursor = removed.start;
        self.text.replace_range(removed, "");
    }

    /// Returns the text clipped to `columns`. When focused, it is the part around the cursor, with
    /// the cursor drawn.
    pub fn shown(&self, columns: usize, focused: bool) -> String {
        if !focused {
            return clip(&self.text, columns);
        }
        let (before, after) = self.text.split_at(self.cursor);
        let before =
            visible(&before[before.ceil_char_boundary(before.len().saturating_sub(4 * columns))..])
                .into_owned();
        let start = before
            .char_indices()
            .map(|(at, _)| at)
            .find(|at| width(&before[*at..]) + 2 <= columns)
            .unwrap_or(before.len());
        clip(&format!("{}{}▏{after}", if start > 0 { "…" } else { "" }, &before[start..]), columns)
    }

    /// Returns a dot for each character, up to 32.
    pub fn masked(&self, focused: bool) -> String {
        let lines = Some(self.text.split('\n').count())
            .filter(|lines| *lines > 1)
            .map(|lines| format!(" ({lines} lines)"));
        format!(
            "{}{}{}",
            "•".repeat(self.text.chars().take(32).count()),
            if focused { "▏" } else { "" },
            lines.unwrap_or_default()
        )
    }
}
