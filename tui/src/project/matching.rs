//! Guesses which path a variable's name stands for.

use bursar_shared::names::SecretPath;

fn letters(text: &str) -> String {
    text.chars()
        .filter(char::is_ascii_alphanumeric)
        .map(|letter| letter.to_ascii_lowercase())
        .collect()
}

/// Returns the paths whose last parts spell the name, ignoring case and punctuation. Paths with a
/// part named like the project are preferred. If several remain, the user must choose.
pub fn candidates<'a>(name: &str, project: &str, paths: &'a [SecretPath]) -> Vec<&'a SecretPath> {
    let wanted = letters(name);
    let spells = |path: &&SecretPath| {
        let mut endings =
            std::iter::successors(Some(path.as_str()), |rest| Some(rest.split_once('/')?.1));
        endings.any(|ending| letters(ending) == wanted)
    };
    let all: Vec<_> = paths.iter().filter(spells).collect();
    let own: Vec<_> = all
        .iter()
        .copied()
        .filter(|path| path.as_str().split('/').any(|part| letters(part) == letters(project)))
        .collect();
    if own.is_empty() { all } else { own }
}
