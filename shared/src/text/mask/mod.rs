//! Replaces secrets in a stream, wherever its reads happen to be cut.
//!
//! Only a tail that could still become a secret is held back, so memory is bounded and ordinary
//! output is never late.

mod detector;
mod encodings;
mod parts;
mod patterns;

use std::sync::Arc;

use self::patterns::{GAP_BYTES, Patterns};
pub use self::{detector::Detector, encodings::SHORTEST};
use crate::{Result, secret::SecretBytes};

pub const MASK: &[u8] = b"***";
/// A pause releases up to this many held bytes, so that a prompt that ends like the start of a
/// secret is shown in full.
const RELEASED_ON_PAUSE: usize = 2;

#[derive(Clone)]
pub struct Masker {
    patterns: Arc<Patterns>,
    /// The end of the stream so far, from where a secret may have begun.
    held: Vec<u8>,
    /// How much of `held` has already been written or masked.
    settled: usize,
    /// Whether the last thing written was a mask, which an overlapping secret then shares.
    in_mask: bool,
    /// The long patterns that the last mask may go on with, and how much of their rest has matched.
    followed: (Vec<usize>, usize),
    keeps_length: bool,
}

impl Masker {
    pub fn new(secrets: &[SecretBytes]) -> Result<Self> {
        let patterns = Patterns::new(secrets.iter().map(SecretBytes::expose));
        Ok(Self::with_patterns(patterns.into(), false))
    }

    fn with_patterns(patterns: Arc<Patterns>, keeps_length: bool) -> Self {
        Self {
            patterns,
            held: Vec::new(),
            settled: 0,
            in_mask: false,
            followed: (Vec::new(), 0),
            keeps_length,
        }
    }

    /// Writes one `*` for each byte of a secret, for a format that states its lengths in advance.
    pub fn keeping_length(self) -> Self {
        Self { keeps_length: true, ..self }
    }

    pub fn feed(&mut self, chunk: &[u8], out: &mut Vec<u8>) {
        self.held.extend_from_slice(chunk);
        self.release(true, out);
    }

    pub fn finish(&mut self, out: &mut Vec<u8>) {
        self.release(false, out);
    }

    /// Masks a complete text, without affecting the stream.
    pub fn whole(&self, text: &[u8]) -> Vec<u8> {
        let mut apart = Self {
            held: text.to_vec(),
            ..Self::with_patterns(self.patterns.clone(), self.keeps_length)
        };
        let mut out = Vec::with_capacity(text.len());
        apart.finish(&mut out);
        out
    }

    /// Whether [`Self::pause`] would write anything.
    pub fn awaits_pause(&self) -> bool {
        self.held.len() <= RELEASED_ON_PAUSE
            && self.settled < self.held.len()
            && self.followed.0.is_empty()
    }

    /// Writes the few held bytes when the input pauses. If they turn out to start a secret, the
    /// rest of it is still masked.
    pub fn pause(&mut self, out: &mut Vec<u8>) {
        if self.awaits_pause() {
            self.write_plain(self.held.len(), out);
        }
    }

    /// Writes all that is decided. Without `may_go_on`, that is everything.
    fn release(&mut self, may_go_on: bool, out: &mut Vec<u8>) {
        let mut at = 0;
        loop {
            if !self.followed.0.is_empty() {
                let is_open = self.follow(out);
                at = self.settled;
                if is_open && may_go_on {
                    break;
                }
                self.followed.0.clear();
            }
            at = self.patterns.next_start(&self.held, at);
            if at == self.held.len() {
                break;
            }
            let found = self.patterns.find_at_start(&self.held[at..]);
            if found.length > 0 && at + found.length > self.settled {
                self.write_plain(at, out);
                if !(self.keeps_length || self.in_mask && at < self.settled) {
                    out.extend_from_slice(MASK);
                }
                self.mask_up_to(at + found.length, out);
            }
            self.followed = (found.long, 0);
            if found.is_open && may_go_on {
                break;
            }
            at += 1;
        }
        self.write_plain(at, out);
        self.held.drain(..at);
        self.settled -= at;
    }

    /// Extends the last mask while a followed pattern matches. Returns whether one still may.
    fn follow(&mut self, out: &mut Vec<u8>) -> bool {
        let ((patterns, matched), mut end) = (&mut self.followed, self.settled);
        let mut rests: Vec<_> =
            patterns.iter().map(|pattern| (*pattern, self.patterns.rest_of(*pattern))).collect();
        for (index, byte) in self.held.iter().enumerate().skip(end) {
            if !byte.is_ascii_whitespace() {
                rests.retain(|(_, rest)| rest.get(*matched) == Some(byte));
                (*matched, end) = (*matched + 1, if rests.is_empty() { end } else { index + 1 });
            }
            if index >= end + GAP_BYTES || rests.iter().all(|(_, rest)| rest.len() <= *matched) {
                rests.clear();
                break;
            }
        }
        *patterns = rests.into_iter().map(|(pattern, _)| pattern).collect();
        self.mask_up_to(end, out);
        !self.followed.0.is_empty()
    }

    fn mask_up_to(&mut self, end: usize, out: &mut Vec<u8>) {
        if self.keeps_length {
            out.resize(out.len() + end - self.settled, b'*');
        }
        (self.settled, self.in_mask) = (end, true);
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
    fn each_way_to_quote_for_a_shell_or_a_page_is_masked() {
        let masker = masker(&["Tr0ub4dor'&3-horse", "a \"$b\" ''c'"]);
        for form in [
            r"Tr0ub4dor'\''&3-horse",
            r#"Tr0ub4dor'"'"'&3-horse"#,
            r"Tr0ub4dor\'\&3-horse",
            "Tr0ub4dor''&3-horse",
            "Tr0ub4dor'&amp;3-horse",
            "Tr0ub4dor&#x27;&amp;3-horse",
            "Tr0ub4dor&#39;&amp;3-horse",
            "Tr0ub4dor&#039;&amp;3-horse",
            r#"a \"\$b\" ''c'"#,
            r#"a "$b" '"''"'c'"'""#,
        ] {
            assert_eq!(masker.whole(form.as_bytes()), MASK, "{form}");
        }
    }

    #[test]
    fn bytes_that_are_written_as_escapes_are_masked() {
        let cases: [(&[u8], &str); 6] = [
            ("pä'ss\\wort".as_bytes(), r"p\303\244\'ss\\wort"),
            ("pä'ss\\wort".as_bytes(), r"p\xc3\xa4'ss\\wort"),
            ("pä'ss\"wort".as_bytes(), r#"p\xc3\xa4\'ss"wort"#),
            (b"\xff\x01key\n\x7f", r"\377\001key\n\177"),
            (b"a\x1bkey\x07z", r"a\Ekey\az"),
            (b"a\x1bkey\x07z", r"a\x1bkey\x07z"),
        ];
        for (secret, form) in cases {
            assert_eq!(masked(&masker(&[secret]), [form.as_bytes()]), "***", "{form}");
        }
    }

    #[test]
    fn base64_is_masked_wherever_it_is_wrapped() {
        for length in [20, 90, 700] {
            let secret: String = (0..length)
                .map(|index: u32| char::from(b'!' + (index * index % 89) as u8))
                .collect();
            let masker = masker(&[&secret]);
            for prefix in 0..60 {
                let text = BASE64.encode(format!("{}{secret}", "\0".repeat(prefix)).as_bytes());
                let wrapped = text.as_bytes().chunks(76).collect::<Vec<_>>().join(&b"\r\n"[..]);
                let left =
                    masked(&masker, wrapped.chunks(7)).replace(['A', '*', '=', '\r', '\n'], "");
                assert!(left.len() <= 5, "{length} after {prefix}: {left}");
            }
        }
    }

    #[test]
    fn a_key_and_a_document_are_masked_after_they_are_laid_out_again() {
        let key =
            format!("-----BEGIN KEY-----\n{}\nq8Zw==\n-----END KEY-----\n", "MIIEvQIB".repeat(8));
        let masker = masker(&[&key, r#"{"host":"localhost","port":5432,"password":"s3same"}"#]);
        let masked = |text: &str| masked(&masker, text.as_bytes().chunks(1));
        assert_eq!(masked(&key.replace('\n', "\n    ")), "***\n    ");
        assert_eq!(
            masked(&key.replace('\n', "\n> ")),
            "-----BEGIN KEY-----\n> ***\n> ***\n> -----END KEY-----\n> "
        );
        assert_eq!(
            masked(
                "{\n  \"host\": \"localhost\",\n  \"port\": 5432,\n  \"password\": \"s3same\"\n}\n"
            ),
            "{\n  ***\n"
        );
        assert_eq!(masked("s3same on localhost:5432"), "*** on localhost:5432");
    }

    #[test]
    fn a_long_value_is_masked_as_far_as_it_is_printed() {
        let secret: String = (0..20_000).map(|index| format!("{index}&é")).collect();
        let (masker, in_page) = (masker(&[&secret]), secret.replace('&', "&amp;"));
        let text = format!("<{secret}> <{in_page}> <{}> <{secret}{secret}>", &secret[..1_000]);
        for size in [1, 1_000, text.len()] {
            assert_eq!(masked(&masker, text.as_bytes().chunks(size)), "<***> <***> <***> <******>");
        }
        assert_eq!(masker.keeping_length().whole(secret.as_bytes()), vec![b'*'; secret.len()]);
    }

    #[test]
    fn a_line_that_ends_like_the_start_of_a_secret_is_not_held_back() {
        let (mut masker, mut out) = (masker(&["postgres://app:s3same@db.test/shop"]), Vec::new());
        masker.feed(b"waiting for postgres\n", &mut out);
        assert_eq!(out, b"waiting for postgres\n");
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
