//! Finds shares in text, where they may be wrapped, labelled or quoted. The daemon verifies them.

use crate::secret::SecretText;

pub const PREFIX: &str = "bsr_share_";
/// The prefix without its punctuation, which is ignored.
const LETTERS: &str = "bsrshare";
/// How many letters and digits follow the prefix.
pub const SYMBOLS: usize = 80;

/// Where each share's prefix starts and ends.
fn prefixes(text: &str) -> Vec<(usize, usize)> {
    let letters: Vec<_> =
        text.char_indices().filter(|(_, letter)| letter.is_alphanumeric()).collect();
    let spells_prefix = |run: &&[(usize, char)]| {
        run.iter().map(|(_, letter)| letter.to_ascii_lowercase()).eq(LETTERS.chars())
    };
    letters
        .windows(LETTERS.len())
        .filter(spells_prefix)
        .filter_map(|run| Some((run.first()?.0, run.last()?.0 + 1)))
        .collect()
}

/// Each share in the text. One ends with the word that holds its last symbol, or at the next
/// prefix.
pub fn find(text: &str) -> Vec<SecretText> {
    let prefixes = prefixes(text);
    let limits = prefixes.iter().skip(1).map(|(start, _)| *start).chain([text.len()]);
    let share = |(&(start, body), limit): (&(usize, usize), usize)| {
        let mut symbols = 0;
        let past_end = text[body..limit].find(|letter: char| {
            symbols += usize::from(letter.is_alphanumeric());
            symbols >= SYMBOLS && !letter.is_alphanumeric()
        });
        text[start..past_end.map_or(limit, |at| body + at)].into()
    };
    prefixes.iter().zip(limits).map(share).collect()
}

/// How many symbols the last share has, if the text holds the start of one and not yet its end.
pub fn unfinished(text: &str) -> Option<usize> {
    let (_, body) = prefixes(text).pop()?;
    Some(text[body..].chars().filter(|letter| letter.is_alphanumeric()).count())
        .filter(|symbols| *symbols < SYMBOLS)
}

/// The shares in what someone typed. If there are none, returns the text itself, so that the daemon
/// can say what is wrong.
pub fn typed(text: &str) -> Vec<SecretText> {
    Some(find(text)).filter(|shares| !shares.is_empty()).unwrap_or_else(|| vec![text.into()])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_quotes_and_wraps_are_left_behind() {
        let (one, two) = (
            format!("bsr_share_{}", "a1".repeat(40)),
            format!("BSR SHARE {}", "bcde-\n".repeat(19) + "fghj"),
        );
        let text = format!("Share 1 of 2: \"{one}\", kept in the safe\n\nshare 2\n{two}\nthe end");
        let found: Vec<_> = find(&text).iter().map(|share| share.expose().to_owned()).collect();
        assert_eq!(found, [one.clone(), two]);
        assert_eq!(
            (unfinished(&one), unfinished(&one[..50]), unfinished("oops")),
            (None, Some(40), None)
        );
    }
}
