//! Replaces secrets in a stream, wherever its reads happen to be cut.
//!
//! Only a tail that could still become a secret is held back, so memory is bounded by the longest
//! secret and ordinary output is never late.

mod detector;
mod encodings;

use std::sync::Arc;

use aho_corasick::{AhoCorasick, AhoCorasickKind};

pub use self::{detector::Detector, encodings::SHORTEST};
use crate::{Result, error::OrFail, secret::SecretBytes};

pub const MASK: &[u8] = b"***";
/// A pause releases up to this many held bytes, so that a prompt that ends like the start of a
/// secret is shown in full.
const RELEASED_ON_PAUSE: usize = 2;
/// Beyond this many bytes of patterns, the fastest kind of automaton takes too much memory.
const DFA_BYTES: usize = 64 << 10;

#[derive(Clone)]
pub struct Masker {
    automaton: AhoCorasick,
    patterns: Arc<[Vec<u8>]>,
    /// The end of the stream so far, from where a secret may have begun.
    held: Vec<u8>,
    /// How much of `held` has already been written or masked.
    settled: usize,
    /// Whether the last thing written was a mask, which an overlapping secret then shares.
    in_mask: bool,
    keeps_length: bool,
}

impl Masker {
    pub fn new(secrets: &[SecretBytes]) -> Result<Self> {
        let patterns: Arc<[_]> =
            secrets.iter().flat_map(|secret| encodings::forms(secret.expose())).collect();
        let kind = (patterns.iter().map(Vec::len).sum::<usize>() <= DFA_BYTES)
            .then_some(AhoCorasickKind::DFA);
        let automaton = AhoCorasick::builder()
            .kind(kind.or(Some(AhoCorasickKind::ContiguousNFA)))
            .build(patterns.iter());
        Ok(Self {
            automaton: automaton.or_fail("prepare the masking")?,
            patterns,
            held: Vec::new(),
            settled: 0,
            in_mask: false,
            keeps_length: false,
        })
    }

    /// Writes one `*` for each byte of a secret, for a format that states its lengths in advance.
    pub fn keeping_length(self) -> Self {
        Self { keeps_length: true, ..self }
    }

    pub fn feed(&mut self, chunk: &[u8], out: &mut Vec<u8>) {
        self.held.extend_from_slice(chunk);
        self.release(self.undecided_from(), out);
    }

    pub fn finish(&mut self, out: &mut Vec<u8>) {
        self.release(self.held.len(), out);
    }

    /// Masks a complete text, without affecting the stream.
    pub fn whole(&self, text: &[u8]) -> Vec<u8> {
        let mut apart = Self { held: text.to_vec(), settled: 0, in_mask: false, ..self.clone() };
        let mut out = Vec::with_capacity(text.len());
        apart.finish(&mut out);
        out
    }

    /// Whether [`Self::pause`] would write anything.
    pub fn awaits_pause(&self) -> bool {
        self.held.len() <= RELEASED_ON_PAUSE && self.settled < self.held.len()
    }

    /// Writes the few held bytes when the input pauses. If they turn out to start a secret, the
    /// rest of it is still masked.
    pub fn pause(&mut self, out: &mut Vec<u8>) {
        if self.awaits_pause() {
            self.write_plain(self.held.len(), out);
        }
    }

    /// Where the longest tail starts that more input could turn into a secret.
    fn undecided_from(&self) -> usize {
        let end = self.held.len();
        let start = |pattern: &Vec<u8>| {
            let earliest = end.saturating_sub(pattern.len() - 1);
            (earliest..end).find(|start| {
                self.held[*start] == pattern[0] && pattern.starts_with(&self.held[*start..])
            })
        };
        self.patterns.iter().filter_map(start).min().unwrap_or(end)
    }

    fn release(&mut self, undecided: usize, out: &mut Vec<u8>) {
        let mut found: Vec<_> = self
            .automaton
            .find_overlapping_iter(&self.held)
            .map(|found| (found.start(), found.end()))
            .collect();
        found.sort_unstable();
        for (start, end) in found.into_iter().take_while(|(start, _)| *start <= undecided) {
            if end > self.settled {
                self.write_plain(start, out);
                if self.keeps_length {
                    out.resize(out.len() + end - self.settled, b'*');
                } else if !(self.in_mask && start < self.settled) {
                    out.extend_from_slice(MASK);
                }
                (self.settled, self.in_mask) = (end, true);
            }
        }
        self.write_plain(undecided, out);
        self.held.drain(..undecided);
        self.settled -= undecided;
    }

    fn write_plain(&mut self, end: usize, out: &mut Vec<u8>) {
        if end > self.settled {
            out.extend_from_slice(&self.held[self.settled..end]);
            (self.settled, self.in_mask) = (end, false);
        }
    }
}

#[cfg(test)]
mod tests {
    use data_encoding::BASE64;
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn masker(secrets: &[impl AsRef<[u8]>]) -> Masker {
        Masker::new(
            &secrets.iter().map(|secret| secret.as_ref().to_vec().into()).collect::<Vec<_>>(),
        )
        .unwrap()
    }

    fn masked<'a>(masker: &Masker, chunks: impl IntoIterator<Item = &'a [u8]>) -> String {
        let (mut masker, mut out) = (masker.clone(), Vec::new());
        chunks.into_iter().for_each(|chunk| masker.feed(chunk, &mut out));
        masker.finish(&mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn encoded_forms_are_masked() {
        let masker = masker(&["p@ss word/1\n", "two\nlines"]);
        for form in [
            "p@ss word/1",
            "p%40ss%20word%2F1",
            "p%40ss+word%2f1",
            &BASE64.encode(b"p@ss word/1"),
            "p@ss word\\/1",
            "two\r\nlines",
            "two\\nlines",
        ] {
            assert_eq!(masked(&masker, [format!("<{form}>").as_bytes()]), "<***>", "{form}");
        }
        for user in ["a:", "ab:", "abc:"] {
            let header = masked(
                &masker,
                [BASE64.encode(format!("{user}p@ss word/1!").as_bytes()).as_bytes()],
            );
            assert!(header.contains("***") && header.len() <= 16, "{header}");
        }
    }

    #[test]
    fn each_way_to_escape_json_is_masked_and_so_is_utf16() {
        let secret = "ä+<\"/😀";
        let masker = masker(&[secret]);
        for form in [
            r#"ä+<\"/😀"#,
            r#"\u00e4+<\"/\ud83d\ude00"#,
            r#"\u00e4+<\"\/\ud83d\ude00"#,
            r#"ä+\u003c\"/😀"#,
            r"\u00E4\u002B\u003C\u0022/\uD83D\uDE00",
        ] {
            assert_eq!(serde_json::from_str::<String>(&format!("\"{form}\"")).unwrap(), secret);
            assert_eq!(masker.whole(form.as_bytes()), MASK, "{form}");
        }
        for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_eq!(masker.whole(&Vec::from_iter(secret.encode_utf16().flat_map(bytes))), MASK);
        }
    }

    #[test]
    fn a_prompt_is_not_held_back_and_a_slow_secret_is_still_masked() {
        let (mut masker, mut out) = (masker(&["sesame"]), Vec::new());
        masker.feed(b"type yes", &mut out);
        masker.pause(&mut out);
        assert_eq!(out, b"type yes");
        masker.feed(b"esa", &mut out);
        masker.pause(&mut out);
        masker.feed(b"me", &mut out);
        assert_eq!(out, b"type yes***");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 64, ..Default::default() })]

        /// Two letters, so that secrets overlap themselves and each other as often as they can.
        #[test]
        fn every_split_gives_the_same_output_and_no_secret(secrets in prop::collection::vec("[ab]{4,7}", 1..4), text in "[ab ]{0,40}") {
            let (masker, text) = (masker(&secrets), format!("{text}{}{text}", secrets[0]));
            let whole = masked(&masker, [text.as_bytes()]);
            let in_secret = |at: usize| secrets.iter().any(|secret| (at.saturating_sub(secret.len() - 1)..=at).any(|start| text[start..].starts_with(secret)));
            let others: String = text.char_indices().filter(|(at, _)| !in_secret(*at)).map(|(_, letter)| letter).collect();
            prop_assert_eq!(whole.replace('*', ""), others);
            prop_assert_eq!(&masked(&masker, text.as_bytes().chunks(1)), &whole);
            for at in 0..=text.len() {
                prop_assert_eq!(&masked(&masker, <[_; 2]>::from(text.as_bytes().split_at(at))), &whole);
            }
        }
    }
}
