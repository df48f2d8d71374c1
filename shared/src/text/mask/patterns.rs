//! The texts that the masker looks for, and the search for them at one place in a stream.
//!
//! White space is left out on both sides, so a value is found after it has been wrapped, indented or
//! pretty-printed. Only the head of a long text is kept, and the rest is made when that head is met.
//! An Aho-Corasick automaton can do neither, and takes a gigabyte for a value of 1 MiB.

use std::{
    ops::Range,
    sync::{Arc, OnceLock},
};

use super::{
    encodings::{Encoding, SHORTEST},
    parts,
};

/// Once this many bytes of a text have matched, they are masked without waiting for the rest.
const HEAD_BYTES: usize = 256;
/// A longer run of white space ends a match, so that what is held back stays bounded.
pub const GAP_BYTES: usize = 256;
/// The start of a text may be ordinary words, and a line that ends in those must not be held back.
const UNBROKEN_BYTES: usize = 16;
/// The parts of a longer value are looked for only as they are written, which keeps the cost linear.
const ENCODED_PARTS_BYTES: usize = 16 << 10;
const FILTER_BITS: u32 = 18;

struct Pattern {
    head: Box<[u8]>,
    /// How many bytes must match before any white space.
    unbroken: usize,
    long: Option<Box<LongText>>,
}

struct LongText {
    value: Arc<[u8]>,
    encoding: Encoding,
    skipped: usize,
    rest: OnceLock<Vec<u8>>,
}

pub struct Patterns {
    /// Sorted by their heads.
    all: Vec<Pattern>,
    /// Whether a pattern may start with four bytes, by their hash.
    filter: Vec<u64>,
}

/// What starts at one place.
#[derive(Default)]
pub struct Found {
    /// The length of the longest match, or 0.
    pub length: usize,
    /// The patterns that go on beyond that.
    pub long: Vec<usize>,
    /// Whether more input could make a longer match.
    pub is_open: bool,
}

fn without_spaces(text: &[u8]) -> impl Iterator<Item = u8> {
    text.iter().copied().filter(|byte| !byte.is_ascii_whitespace())
}

fn filter_bit(start: [u8; 4]) -> (usize, u64) {
    let hash = u32::from_le_bytes(start).wrapping_mul(0x9e37_79b1) >> (32 - FILTER_BITS);
    (hash as usize / 64, 1 << (hash % 64))
}

impl Patterns {
    pub fn new<'a>(values: impl Iterator<Item = &'a [u8]>) -> Self {
        let mut patterns = Self { all: Vec::new(), filter: vec![0; 1 << (FILTER_BITS - 6)] };
        values.for_each(|value| patterns.add_value(value));
        patterns.all.sort_by(|one, other| one.head.cmp(&other.head));
        patterns.all.dedup_by(|later, kept| {
            let is_same = later.head == kept.head && later.long.is_none() && kept.long.is_none();
            kept.unbroken = if is_same { kept.unbroken.min(later.unbroken) } else { kept.unbroken };
            is_same
        });
        patterns
    }

    fn add_value(&mut self, stored: &[u8]) {
        // A value stored with `echo` ends in a line break, which most programs trim.
        let (value, is_small) = (stored.trim_ascii(), stored.len() <= ENCODED_PARTS_BYTES);
        if value.len() < SHORTEST {
            return;
        }
        let mut encodings = Encoding::all_for(stored);
        if stored != value {
            encodings.retain(|one| one.is_base64() || matches!(one, Encoding::Percent { .. }));
            self.add(stored, &encodings);
            encodings = Encoding::all_for(value);
        }
        self.add(value, &encodings);
        parts::lines(value).for_each(|line| self.add(line, &[Encoding::Plain]));
        if is_small {
            // These are the lines of `base64` and of `openssl`.
            for text in [stored, value].map(|text| data_encoding::BASE64.encode(text)) {
                let lines =
                    [64, 76].into_iter().flat_map(|columns| text.as_bytes().chunks(columns));
                lines
                    .filter(|line| line.len() >= UNBROKEN_BYTES)
                    .for_each(|line| self.add(line, &[Encoding::Plain]));
            }
        }
        let Some(strings) = parts::json_strings(value) else { return };
        // A pretty-printer breaks the line after each opening bracket.
        let inside = &value[value.iter().take_while(|byte| b"{[ \t\r\n".contains(byte)).count()..];
        if inside.len() >= UNBROKEN_BYTES {
            self.add_unbroken_for(SHORTEST, inside, &[Encoding::Plain]);
        }
        let as_written = [
            Encoding::Plain,
            Encoding::Json { also: "", only_ascii: false, upper: false, slash: false },
        ];
        for text in strings.iter().map(|text| text.as_bytes().trim_ascii()) {
            self.add(text, &if is_small { Encoding::all_for(text) } else { as_written.into() });
            parts::lines(text).for_each(|line| self.add(line, &[Encoding::Plain]));
        }
    }

    fn add(&mut self, value: &[u8], encodings: &[Encoding]) {
        self.add_unbroken_for(UNBROKEN_BYTES, value, encodings);
    }

    fn add_unbroken_for(&mut self, unbroken: usize, value: &[u8], encodings: &[Encoding]) {
        // No encoding makes a text shorter. The margin covers a cut character or group of base64.
        let mut filled = value.iter().enumerate().filter(|(_, byte)| !byte.is_ascii_whitespace());
        let cut = filled.nth(HEAD_BYTES + 16).map_or(value.len(), |(index, _)| index);
        let mut shared = None;
        for &encoding in encodings {
            let start = encoding.apply(&value[..cut]);
            // Base64 is wrapped at any place. If that is in its first symbols, the rest is masked.
            let (unbroken, most_skipped) =
                match encoding.is_base64() && start.len() >= UNBROKEN_BYTES {
                    true => (SHORTEST, SHORTEST - 1),
                    false => (unbroken, 0),
                };
            for skipped in 0..=most_skipped {
                let (text, (word, bit)) = match start[skipped..].first_chunk() {
                    Some(first) => (&start[skipped..], filter_bit(*first)),
                    None => continue,
                };
                self.filter[word] |= bit;
                let long = without_spaces(text).nth(HEAD_BYTES).map(|_| {
                    let value = shared.get_or_insert_with(|| Arc::<[u8]>::from(value)).clone();
                    Box::new(LongText { value, encoding, skipped, rest: OnceLock::new() })
                });
                let unbroken = text
                    .iter()
                    .take(unbroken)
                    .take_while(|byte| !byte.is_ascii_whitespace())
                    .count();
                self.all.push(Pattern {
                    head: without_spaces(text).take(HEAD_BYTES).collect(),
                    unbroken,
                    long,
                });
            }
        }
    }

    /// The first place from `from` on at which a pattern may start, or the end of `text`.
    pub fn next_start(&self, text: &[u8], from: usize) -> usize {
        let (rest, filter) = (&text[from..], &self.filter[..1 << (FILTER_BITS - 6)]);
        let may_start = |bytes: &[u8; 4]| {
            let (word, bit) = filter_bit(*bytes);
            filter[word] & bit != 0
        };
        from + rest.array_windows().position(may_start).unwrap_or(rest.len().saturating_sub(3))
    }

    pub fn find_at_start(&self, text: &[u8]) -> Found {
        let (mut found, mut range, mut matched) = (Found::default(), 0..self.all.len(), 0);
        let (mut first_gap, mut gap) = (usize::MAX, 0);
        for (index, byte) in text.iter().enumerate() {
            if byte.is_ascii_whitespace() {
                (first_gap, gap) = (first_gap.min(matched), gap + 1);
                if matched == 0 || gap > GAP_BYTES {
                    return found;
                }
                continue;
            }
            (range, matched, gap) = (self.narrow(range, matched, *byte), matched + 1, 0);
            let ended = range.clone().take_while(|index| self.all[*index].head.len() == matched);
            range.start += ended.clone().count();
            for pattern in ended.filter(|pattern| self.all[*pattern].unbroken <= first_gap) {
                found.length = index + 1;
                found.long.extend(self.all[pattern].long.is_some().then_some(pattern));
            }
            if range.is_empty() {
                return found;
            }
        }
        found.is_open = self.all[range].iter().any(|pattern| pattern.unbroken <= first_gap);
        found
    }

    /// Those of the patterns, which agree before `depth` and go on there, that have `byte` there.
    fn narrow(&self, range: Range<usize>, depth: usize, byte: u8) -> Range<usize> {
        let patterns = &self.all[range.clone()];
        let end_of = |holds: fn(&u8, &u8) -> bool| {
            range.start + patterns.partition_point(|pattern| holds(&pattern.head[depth], &byte))
        };
        end_of(u8::lt)..end_of(u8::le)
    }

    /// What follows the head of a long pattern.
    pub fn rest_of(&self, pattern: usize) -> &[u8] {
        let Some(long) = &self.all[pattern].long else { return &[] };
        long.rest.get_or_init(|| {
            without_spaces(&long.encoding.apply(&long.value))
                .skip(long.skipped + HEAD_BYTES)
                .collect()
        })
    }
}
