//! Makes other people's text safe to put on a terminal.

use std::{borrow::Cow, fmt::Write};

use unicode_general_category::{GeneralCategory as Category, get_general_category};

/// Whether a character could move the cursor, reorder text, or hide in it.
pub fn is_hostile(character: char) -> bool {
    let blank_or_selector = matches!(
        character,
        '\u{34f}' | '\u{115f}' | '\u{1160}' | '\u{2800}' | '\u{3164}' | '\u{ffa0}'
            | '\u{fe00}'..='\u{fe0f}' | '\u{e0100}'..='\u{e01ef}'
    );
    blank_or_selector
        || matches!(
            get_general_category(character),
            Category::Control
                | Category::Format
                | Category::LineSeparator
                | Category::ParagraphSeparator
                | Category::PrivateUse
                | Category::Unassigned
        )
}

/// The text on one line, with each control, bidirectional or invisible character as an escape.
pub fn visible(text: &str) -> Cow<'_, str> {
    replace_hostile(text, |character, shown| match character {
        '\n' | '\r' | '\t' => write!(shown, "{}", character.escape_default()),
        '\0'..='\u{ff}' => write!(shown, "\\x{:02x}", u32::from(character)),
        _ => write!(shown, "{}", character.escape_unicode()),
    })
}

/// The same JSON value, with the hostile characters that JSON leaves bare written as `\u` escapes.
pub fn visible_json(json: &str) -> Cow<'_, str> {
    replace_hostile(json, |character, shown| match character {
        // A line break inside a JSON string is already escaped, so a bare one is only layout.
        '\n' => shown.write_char(character),
        _ => character
            .encode_utf16(&mut [0; 2])
            .iter()
            .try_for_each(|unit| write!(shown, "\\u{unit:04x}")),
    })
}

fn replace_hostile(
    text: &str,
    escape: impl Fn(char, &mut String) -> std::fmt::Result,
) -> Cow<'_, str> {
    if !text.chars().any(is_hostile) {
        return text.into();
    }
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if !is_hostile(character) || escape(character, &mut shown).is_err() {
            shown.push(character);
        }
    }
    shown.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn controls_and_bidirectional_marks_show_as_escapes() {
        assert_eq!(
            visible("a\x1b[2J\r\n\u{9b}\u{202e}\u{200b}"),
            r"a\x1b[2J\r\n\x9b\u{202e}\u{200b}"
        );
        assert_eq!(visible("grüße 日本語 🙂"), "grüße 日本語 🙂");
    }

    #[test]
    fn json_keeps_its_value() {
        let text = "a\u{202e}\u{9b}\u{e0041}\n";
        let shown = visible_json(&serde_json::to_string(text).unwrap()).into_owned();
        assert!(shown.is_ascii());
        assert_eq!(serde_json::from_str::<String>(&shown).unwrap(), text);
    }
}
