//! Finds secrets in a stream without changing or delaying it.

use aho_corasick::AhoCorasick;

use super::encodings::Encoding;
use crate::{Result, error::OrFail, secret::SecretBytes};

#[derive(Clone)]
pub struct Detector {
    automaton: AhoCorasick,
    /// For each of the automaton's patterns, the index of the secret that it is a form of.
    owners: std::sync::Arc<[usize]>,
    /// The end of the stream so far, in which a secret may have begun.
    tail: Vec<u8>,
}

impl Detector {
    pub fn new(secrets: &[SecretBytes]) -> Result<Self> {
        let forms = secrets.iter().enumerate().flat_map(|(index, secret)| {
            Encoding::all_for(secret.expose())
                .into_iter()
                .map(move |one| (index, one.apply(secret.expose())))
        });
        let (owners, patterns): (Vec<_>, Vec<_>) = forms.unzip();
        let automaton = AhoCorasick::new(patterns).or_fail("prepare the search for decoys")?;
        Ok(Self { automaton, owners: owners.into(), tail: Vec::new() })
    }

    /// Returns the index of a secret that is in this complete text.
    pub fn find(&self, text: &[u8]) -> Option<usize> {
        self.owners.get(self.automaton.find(text)?.pattern().as_usize()).copied()
    }

    /// Returns the index of a secret that ends in this chunk of the stream.
    pub fn feed(&mut self, chunk: &[u8]) -> Option<usize> {
        let overlap = self.automaton.max_pattern_len();
        self.tail.extend_from_slice(&chunk[..chunk.len().min(overlap)]);
        let found = self.find(&self.tail).or_else(|| self.find(chunk));
        match chunk.len().checked_sub(overlap) {
            Some(start) => self.tail = chunk[start..].to_vec(),
            None => drop(self.tail.drain(..self.tail.len().saturating_sub(overlap))),
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_found_wherever_the_stream_is_cut() {
        let secrets =
            [b"first-secret-value".to_vec().into(), b"second-secret-value".to_vec().into()];
        let (detector, padding) = (Detector::new(&secrets).unwrap(), "x".repeat(300));
        for (middle, expected) in [("second-secret-value", Some(1)), ("second-secret-valuX", None)]
        {
            let text = format!("{padding}{middle}{padding}");
            for size in 1..text.len() {
                let mut detector = detector.clone();
                assert_eq!(
                    text.as_bytes().chunks(size).find_map(|chunk| detector.feed(chunk)),
                    expected,
                    "{size}"
                );
            }
        }
    }
}
