//! Finds the files from which git takes a repository's settings and hooks, wherever they are.

use std::{
    fs,
    path::{Component, Path, PathBuf},
};

use crate::git_config::{GitConfig, text_of};

/// The kernel follows no more links than this in one path.
const LINKS: usize = 40;
/// A hook manager may keep its scripts one folder down, as in `pre-commit.d`.
const HOOK_DEPTH: usize = 2;

/// The config files and the hook folders of the repository at `git`, which is a git folder or a
/// file that names one. Hooks run in `top`.
pub fn config_of(git: &Path, top: &Path, home: &Path, global: &GitConfig) -> GitConfig {
    let named_in = |file: &Path, prefix: &str| {
        let text = text_of(file);
        let name = text.strip_prefix(prefix)?.trim();
        Some(file.parent()?.join(name)).filter(|_| !name.is_empty())
    };
    let own = named_in(git, "gitdir:").unwrap_or_else(|| git.to_owned());
    let common = named_in(&own.join("commondir"), "").unwrap_or_else(|| own.clone());
    let GitConfig { files, hook_folders } =
        GitConfig::read([common.join("config"), own.join("config.worktree")], home);
    let named = hook_folders.iter().chain(&global.hook_folders).map(|folder| top.join(folder));
    // Husky's hooks in `.husky/_` run the scripts in the folder above.
    let named = named.map(|folder| match folder.parent() {
        Some(above) if folder.ends_with("_") => above.to_owned(),
        _ => folder,
    });
    GitConfig { files, hook_folders: named.chain([common.join("hooks")]).collect() }
}

/// The links among the hooks in a folder.
pub fn links_in(hooks: &Path) -> Vec<PathBuf> {
    let (mut folders, mut links) = (vec![(hooks.to_owned(), 1)], Vec::new());
    while let Some((folder, depth)) = folders.pop() {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            match entry.file_type() {
                Ok(kind) if kind.is_symlink() => links.push(entry.path()),
                Ok(kind) if kind.is_dir() && depth < HOOK_DEPTH => {
                    folders.push((entry.path(), depth + 1));
                }
                _ => {}
            }
        }
    }
    links
}

/// Returns each link on the way to an absolute path, and the real path if something is there.
pub fn follow(path: &Path) -> (Vec<PathBuf>, Option<PathBuf>) {
    let (mut links, mut real, mut rest) = (Vec::new(), PathBuf::new(), path.to_owned());
    while links.len() <= LINKS {
        let mut parts = rest.components();
        match parts.next() {
            None => return (links, real.exists().then_some(real)),
            Some(Component::ParentDir) => drop(real.pop()),
            Some(Component::CurDir) => {}
            Some(part) => real.push(part),
        }
        rest = match fs::read_link(&real) {
            Ok(target) => {
                links.push(real.clone());
                real.pop();
                target.join(parts.as_path())
            }
            Err(_) => parts.as_path().to_owned(),
        };
    }
    (links, None)
}
