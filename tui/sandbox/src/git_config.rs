//! Reads git's config files for the two settings that name other files: includes and `core.hooksPath`.

use std::{
    collections::{BTreeSet, VecDeque},
    env,
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

/// git refuses a config whose includes go deeper than this.
const INCLUDE_DEPTH: usize = 10;
/// A sandboxed command may have written the files, so their number and size are bounded.
const FILES: usize = 1_024;
const FILE_BYTES: u64 = 4 << 20;

#[derive(Default)]
pub struct GitConfig {
    /// The config files and those that they include, whether or not they exist.
    pub files: BTreeSet<PathBuf>,
    /// Each value of `core.hooksPath`. A relative one is counted from the top of a work tree.
    pub hook_folders: BTreeSet<PathBuf>,
}

impl GitConfig {
    /// The user's and the system's settings, which apply to every repository.
    pub fn global(home: &Path) -> Self {
        let named = |variable| env::var_os(variable).map(PathBuf::from);
        let usual =
            [home.join(".gitconfig"), home.join(".config/git/config"), "/etc/gitconfig".into()];
        let moved = [
            named("XDG_CONFIG_HOME").map(|folder| folder.join("git/config")),
            named("GIT_CONFIG_GLOBAL"),
            named("GIT_CONFIG_SYSTEM"),
        ];
        let moved = moved.into_iter().flatten().filter(|file| file.is_absolute());
        Self::read(usual.into_iter().chain(moved), home)
    }

    /// Every `includeIf` is followed, since its condition may come to hold later.
    pub fn read(files: impl IntoIterator<Item = PathBuf>, home: &Path) -> Self {
        let mut config = Self::default();
        let mut queue: VecDeque<_> = files.into_iter().map(|file| (file, 0)).collect();
        while let Some((file, depth)) = queue.pop_front().filter(|_| config.files.len() < FILES) {
            if !config.files.insert(file.clone()) {
                continue;
            }
            for (section, key, value) in settings(&text_of(&file)) {
                let path = value
                    .strip_prefix("~/")
                    .map_or_else(|| (&value).into(), |rest| home.join(rest));
                match (section.as_str(), key.as_str()) {
                    _ if value.is_empty() => {}
                    ("core", "hookspath") => drop(config.hook_folders.insert(path)),
                    ("include" | "includeif", "path") if depth < INCLUDE_DEPTH => {
                        queue.extend(file.parent().map(|folder| (folder.join(path), depth + 1)));
                    }
                    _ => {}
                }
            }
        }
        config
    }
}

/// Anything but a regular file reads as empty, since opening a pipe would block.
pub fn text_of(file: &Path) -> String {
    let mut bytes = Vec::new();
    if file.is_file() {
        let _ = File::open(file).and_then(|file| file.take(FILE_BYTES).read_to_end(&mut bytes));
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

/// Returns each setting's section, key and value. The first two are in lower case.
fn settings(text: &str) -> Vec<(String, String, String)> {
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    let (mut letters, mut section, mut found) =
        (text.chars().peekable(), String::new(), Vec::new());
    let is_name = |letter: &char| letter.is_ascii_alphanumeric() || *letter == '-';
    while let Some(first) = letters.next() {
        match first {
            '#' | ';' => drop(letters.find(|letter| *letter == '\n')),
            '[' => {
                section = std::iter::from_fn(|| letters.next_if(is_name)).collect();
                read_until(']', &mut letters);
            }
            _ if is_name(&first) => {
                let rest = std::iter::from_fn(|| letters.next_if(is_name));
                let key: String = [first].into_iter().chain(rest).collect();
                let line = read_until('\n', &mut letters);
                if let Some(value) = line.strip_prefix('=') {
                    found.push((section.to_lowercase(), key.to_lowercase(), value.to_owned()));
                }
            }
            _ => {}
        }
    }
    found
}

/// Reads up to an `end` that is not quoted. It undoes quotes and escapes, and leaves out a comment
/// and the space at each end and after a leading `=`.
fn read_until(end: char, letters: &mut impl Iterator<Item = char>) -> String {
    let (mut text, mut space) = (String::new(), String::new());
    let mut is_quoted = false;
    while let Some(letter) = letters.next() {
        match letter {
            _ if letter == '\n' || (letter == end && !is_quoted) => break,
            '#' | ';' if !is_quoted => {
                letters.find(|letter| *letter == '\n');
                break;
            }
            ' ' | '\t' if !is_quoted => space.extend((text.len() > 1).then_some(letter)),
            _ => {
                text.extend(space.drain(..));
                match (letter, (letter == '\\').then(|| letters.next()).flatten()) {
                    ('"', _) => is_quoted = !is_quoted,
                    (_, Some('\n')) => {}
                    (_, Some('n')) => text.push('\n'),
                    (_, Some('t')) => text.push('\t'),
                    (_, escaped) => text.push(escaped.unwrap_or(letter)),
                }
            }
        }
    }
    text
}

#[cfg(test)]
mod tests {
    #[test]
    fn settings_are_read_as_git_reads_them() {
        for (text, expected) in [
            ("[core]\n\thooksPath = .githooks\n", "core.hookspath=.githooks"),
            ("\u{feff}[Core] HooksPath=a b  # why\r\n", "core.hookspath=a b"),
            ("[core]\nbare\nhooksPath = \" a;b\" ; why", "core.hookspath= a;b"),
            ("[core]\nhooksPath = one\\\r\ntwo\\\"", "core.hookspath=onetwo\""),
            ("[includeIf \"gitdir:~/[a]#/\"] path = ../x", "includeif.path=../x"),
            ("# [core]\n; hooksPath = a\n[submodule \"a\"]\npath = b", "submodule.path=b"),
        ] {
            let found = super::settings(text).into_iter();
            let found: Vec<_> =
                found.map(|(section, key, value)| format!("{section}.{key}={value}")).collect();
            assert_eq!(found, [expected], "{text}");
        }
    }
}
