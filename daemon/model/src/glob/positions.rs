//! A text to be matched, and sets of positions in it.

use std::{
    array,
    cell::{Cell, OnceCell},
    ops::{BitAnd, BitOr, Not},
};

use bursar_shared::{
    limits,
    names::{SecretPath, Subject},
};

/// A text of `n` bytes has `n + 1` positions. No name is longer than the longest path.
const WORDS: usize = limits::PATH_BYTES / 64 + 1;
/// Paths, names and patterns hold only ASCII.
const SYMBOLS: usize = 128;
/// Making a text's table costs about as much as this many scans of the text.
const SCANS_BEFORE_TABLE: u8 = 16;

/// Bit `i` stands for the position before byte `i`.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Positions([u64; WORDS]);

impl Positions {
    pub fn only(position: usize) -> Self {
        Self(array::from_fn(|word| u64::from(word == position / 64) << (position % 64)))
    }

    pub fn is_empty(self) -> bool {
        self.0.iter().all(|word| *word == 0)
    }

    /// Moves each position that is in `allowed` forward by one byte, and drops the others.
    pub fn past_one(self, allowed: Self) -> Self {
        (self & allowed).plus(self & allowed)
    }

    /// Adds every position that is reached by passing over bytes in `allowed`.
    pub fn past_any_number(self, allowed: Self) -> Self {
        // The carry of the addition runs from a position to the end of its run of allowed bytes,
        // and flips each bit on its way.
        let sum = (self & allowed).plus(allowed);
        self | (sum & !allowed) | (allowed & !sum)
    }

    /// Adds the two as numbers.
    fn plus(self, other: Self) -> Self {
        let (mut sum, mut carry) = (self, false);
        for (word, other) in sum.0.iter_mut().zip(other.0) {
            (*word, carry) = word.carrying_add(other, carry);
        }
        sum
    }
}

impl BitAnd for Positions {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(array::from_fn(|word| self.0[word] & other.0[word]))
    }
}

impl BitOr for Positions {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(array::from_fn(|word| self.0[word] | other.0[word]))
    }
}

impl Not for Positions {
    type Output = Self;

    fn not(self) -> Self {
        Self(self.0.map(|word| !word))
    }
}

/// A path or a name. One value serves for all the patterns that it is matched against.
pub struct Text<'a> {
    bytes: &'a [u8],
    /// For each symbol, the positions of the bytes that are less than it. It is made only for a
    /// text that meets many steps.
    below: OnceCell<Vec<Positions>>,
    scans: Cell<u8>,
}

impl<'a> Text<'a> {
    pub fn path(path: &'a SecretPath) -> Self {
        Self::new(path.as_str())
    }

    pub fn name(name: &'a Subject) -> Self {
        Self::new(name.as_str())
    }

    fn new(text: &'a str) -> Self {
        Self { bytes: text.as_bytes(), below: OnceCell::new(), scans: Cell::new(0) }
    }

    pub fn bytes(&self) -> &[u8] {
        self.bytes
    }

    /// The positions of the bytes from `first` to `last`.
    pub fn within(&self, first: u8, last: u8) -> Positions {
        if self.scans.get() < SCANS_BEFORE_TABLE {
            self.scans.update(|scans| scans + 1);
            let mut found = Positions::default();
            for (word, bytes) in found.0.iter_mut().zip(self.bytes.chunks(64)) {
                let is_within = |byte| u64::from((first..=last).contains(byte));
                *word = bytes.iter().rev().fold(0, |bits, byte| bits << 1 | is_within(byte));
            }
            return found;
        }
        let below = self.below.get_or_init(|| {
            let mut below = vec![Positions::default(); SYMBOLS + 1];
            for (position, byte) in self.bytes.iter().enumerate() {
                below[usize::from(*byte) + 1].0[position / 64] |= 1 << (position % 64);
            }
            (1..=SYMBOLS).for_each(|symbol| below[symbol] = below[symbol] | below[symbol - 1]);
            below
        });
        below[usize::from(last) + 1] & !below[usize::from(first)]
    }
}
