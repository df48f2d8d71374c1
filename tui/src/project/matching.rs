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
/// An import stores the name right below `import_prefix`, so that path wins over any other.
pub fn candidates<'a>(
    name: &str,
    project: &str,
    import_prefix: Option<&str>,
    paths: &'a [SecretPath],
) -> Vec<&'a SecretPath> {
    let is_imported = |path: &&SecretPath| {
        import_prefix.and_then(|prefix| path.as_str().strip_prefix(prefix)) == Some(name)
    };
    if let Some(path) = paths.iter().find(is_imported) {
        return vec![path];
    }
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
