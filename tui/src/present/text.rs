//! Escapes untrusted text and fits it into columns.

use std::borrow::Cow;

use bursar_shared::{api::Page, escape};
use unicode_segmentation::UnicodeSegmentation;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// Returns the text with escapes for what could move the cursor or hide, and for each character on
/// whose width terminals disagree. Those would shift the rest of their line, and leave parts of it
/// behind when the screen changes. A country's flag is shown as its code, as in `[DE]`.
pub fn visible(text: &str) -> Cow<'_, str> {
    let shown = escape::visible(text);
    if shown.is_ascii() || !shown.graphemes(true).any(has_disputed_width) {
        return shown;
    }
    let escaped = |grapheme: &str| match has_disputed_width(grapheme) {
        true => country_code(grapheme).unwrap_or_else(|| grapheme.escape_unicode().to_string()),
        false => grapheme.to_owned(),
    };
    shown.graphemes(true).map(escaped).collect::<String>().into()
}

/// Some terminals measure a flag, or an emoji with a skin tone, as a whole, and others add up its parts.
fn has_disputed_width(grapheme: &str) -> bool {
    let parts: usize = grapheme.chars().filter_map(UnicodeWidthChar::width).sum();
    parts != grapheme.width() || grapheme.contains(|part| flag_letter(part).is_some())
}

/// A flag is a pair of regional indicators, each of which stands for a letter.
fn flag_letter(indicator: char) -> Option<char> {
    ('A'..='Z').nth(u32::from(indicator).checked_sub(0x1f1e6)? as usize)
}

fn country_code(grapheme: &str) -> Option<String> {
    let letters: String = grapheme.chars().map(flag_letter).collect::<Option<_>>()?;
    Some(format!("[{letters}]"))
}

/// Returns the width in columns. It is summed by grapheme, because terminals advance by grapheme.
pub fn width(shown: &str) -> usize {
    if shown.is_ascii() {
        shown.len()
    } else {
        shown.graphemes(true).map(UnicodeWidthStr::width).sum()
    }
}

/// Returns the longest prefix of `shown` that takes at most `columns`.
fn head(shown: &str, columns: usize) -> &str {
    let mut used = 0;
    let beyond = shown.grapheme_indices(true).find(|(_, grapheme)| {
        used += grapheme.width();
        used > columns
    });
    &shown[..beyond.map_or(shown.len(), |(at, _)| at)]
}

/// Clips the text to at most `columns`, and ends it in an ellipsis if something is left out.
pub fn clip(text: &str, columns: usize) -> String {
    let shown = visible(text);
    match head(&shown, columns) {
        whole if whole.len() == shown.len() => whole.to_owned(),
        _ if columns == 0 => String::new(),
        _ => format!("{}…", head(&shown, columns - 1)),
    }
}

/// Clips or pads the text to exactly `columns`.
pub fn fit(text: &str, columns: usize) -> String {
    let clipped = clip(text, columns);
    let padding = columns.saturating_sub(width(&clipped));
    clipped + &" ".repeat(padding)
}

/// Wraps the text to at most `columns` without losing any. It breaks at a space, or anywhere in a
/// long word.
pub fn wrap(text: &str, columns: usize) -> Vec<String> {
    let (shown, mut lines) = (visible(text), Vec::new());
    let mut rest = shown.as_ref();
    loop {
        let fitting = head(rest, columns.max(2));
        if fitting.len() == rest.len() {
            lines.push(rest.to_owned());
            return lines;
        }
        let at_word_end = rest[fitting.len()..].starts_with(' ').then_some(fitting.len());
        let (end, skipped) = match at_word_end.or(fitting.rfind(' ')).filter(|at| *at > 0) {
            Some(space) => (space, 1),
            None if fitting.is_empty() => {
                (rest.graphemes(true).next().map_or(rest.len(), str::len), 0)
            }
            None => (fitting.len(), 0),
        };
        lines.push(rest[..end].to_owned());
        rest = &rest[end + skipped..];
    }
}

/// Formats a count with its noun, as in `3 paths` or `1 path`.
pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    let number = number.try_into().unwrap_or(u64::MAX);
    match noun.strip_suffix('y').filter(|stem| !stem.ends_with(['a', 'e', 'o', 'u'])) {
        _ if number == 1 => format!("1 {noun}"),
        Some(stem) => format!("{number} {stem}ies"),
        None => format!("{number} {noun}s"),
    }
}

/// Formats the number of items on a page, with a `+` if more pages follow.
pub fn page_count<T>(page: &Page<T>) -> String {
    format!("{}{}", page.items.len(), if page.next.is_some() { "+" } else { "" })
}

#[cfg(test)]
mod tests {
    use bursar_shared::escape::is_hostile;
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn flags_and_skin_tones_are_replaced_and_other_text_is_not() {
        assert_eq!(visible("a🇩🇪b👍🏽"), r"a[DE]b\u{1f44d}\u{1f3fd}");
        assert_eq!(visible("grüße e\u{301} 日本語 हिन्दी 👍"), "grüße e\u{301} 日本語 हिन्दी 👍");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn columns_hold_and_wrapping_loses_nothing(text in "[a-c/ 日🙂\u{301}\u{202e}\x1b\n]{0,60}", columns in 2..30usize) {
            prop_assert_eq!(width(&fit(&text, columns)), columns);
            let lines = wrap(&text, columns);
            prop_assert!(lines.iter().all(|line| width(line) <= columns && !line.contains(is_hostile)));
            prop_assert_eq!(lines.concat().replace(' ', ""), visible(&text).replace(' ', ""));
        }
    }
}
