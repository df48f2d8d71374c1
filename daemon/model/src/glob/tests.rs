//! Stored policies were written for globset, so it is the reference for every answer here.

use bursar_shared::names::{Glob, SecretPath};
use globset::{GlobBuilder, GlobSet};
use proptest::{collection::vec, prelude::*, sample::select};

use super::{Patterns, Text};

/// Returns how many of the paths match, or `None` if the pattern is refused.
#[track_caller]
fn compare(pattern: &str, paths: &[SecretPath]) -> Option<usize> {
    let glob: Glob = pattern.parse().ok()?;
    let theirs = GlobBuilder::new(pattern).literal_separator(true).empty_alternates(true).build();
    let (ours, theirs) = (Patterns::compile(&[glob]), theirs.and_then(|one| GlobSet::new([one])));
    assert_eq!(ours.is_ok(), theirs.is_ok(), "whether {pattern} is valid");
    let (ours, theirs) = (ours.ok()?, theirs.ok()?);
    let matching = paths.iter().filter(|path| {
        let is_match = ours.first_match(&Text::path(path)).is_some();
        assert_eq!(is_match, theirs.is_match(path.as_str()), "whether {pattern} matches {path}");
        is_match
    });
    Some(matching.count())
}

/// Every text of up to `most` pieces.
fn all_texts(pieces: &[&str], most: usize) -> Vec<String> {
    let mut texts = vec![String::new()];
    for _ in 0..most {
        let longer = pieces.iter().flat_map(|one| texts.iter().map(move |text| text.clone() + one));
        texts = longer.chain([String::new()]).collect();
    }
    texts
}

fn valid_paths(texts: impl IntoIterator<Item = String>) -> Vec<SecretPath> {
    texts.into_iter().filter_map(|text| text.parse().ok()).collect()
}

#[test]
fn every_short_pattern() {
    let paths = valid_paths(all_texts(&["a", "b", ".", "/"], 4));
    let patterns = all_texts(&["a", "/", "*", "**", "?", "{", ",", "}", "[!a]"], 4);
    let matches: usize = patterns.iter().filter_map(|pattern| compare(pattern, &paths)).sum();
    assert!(matches > 10_000, "{matches}");
}

#[test]
fn every_short_set() {
    let paths = valid_paths(["a", "b", "c", "d", "-", "_", "0", "A", "a/b"].map(String::from));
    let sets = all_texts(&["a", "c", "-", "]", "!", "/"], 4);
    let matches: usize = sets.iter().filter_map(|set| compare(&format!("[{set}]"), &paths)).sum();
    assert!(matches > 1_000, "{matches}");
    for (set, matches) in [("[a-b-d]", 4), ("[a-d-b]", 2), ("a[.-0]b", 0), ("a[!c]b", 0)] {
        assert_eq!(compare(set, &paths), Some(matches), "{set}");
    }
}

#[test]
fn the_deepest_braces_and_the_longest_path() {
    let paths = valid_paths(["a".into(), "a".repeat(255), "a".repeat(256)]);
    let nested = |depth| "{".repeat(depth) + "a" + &"}".repeat(depth);
    assert_eq!((compare(&nested(100), &paths), compare(&nested(101), &paths)), (Some(1), None));
    for (piece, times, matches) in [("?", 256, 1), ("a", 256, 1), ("*?", 128, 2), ("{,a}", 64, 1)] {
        assert_eq!(compare(&piece.repeat(times), &paths), Some(matches), "{piece}");
    }
}

/// Pieces of a pattern, each with a text that it matches where it stands alone.
const PIECES: &[(&str, &str)] = &[
    ("a", "a"),
    ("b/", "b/"),
    (".x", ".x"),
    ("*", ""),
    ("*", "abababababababababababababababababababababababababababababababababa"),
    ("?", "b"),
    ("/**/", "/"),
    ("/**/", "/a/bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb/a/"),
    ("[a-c]", "c"),
    ("[!b]", "a"),
    ("{a,b/a}", "b/a"),
    ("{,{a*,?}b}", "aab"),
    ("{a/**/b,c}", "a/a/b"),
];

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_symbols(
        symbols in vec(select(&b"aab_-./@*?[]!{},"[..]), 1..12),
        texts in vec(vec(select(&b"aab_-./"[..]), 1..6), 200),
    ) {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        compare(&text(symbols), &valid_paths(texts.into_iter().map(text)));
    }

    /// The paths are one that fits the pattern, and that one with each byte left out or replaced.
    #[test]
    fn long_patterns_and_paths_that_nearly_match(
        start in select(&[("", ""), ("**/", ""), ("**/", "a/b/")][..]),
        middle in vec(select(PIECES), 1..20),
        end in select(&[("a", "a"), ("a*", "a"), ("a/**", "a/b/a")][..]),
    ) {
        let (pattern, fitting): (String, String) =
            [start].into_iter().chain(middle).chain([end]).unzip();
        let changed = (0..fitting.len()).flat_map(|at| {
            ["", "/", "c"].map(|byte| format!("{}{byte}{}", &fitting[..at], &fitting[at + 1..]))
        });
        compare(&pattern, &valid_paths(changed.chain([fitting.clone()])));
    }
}
