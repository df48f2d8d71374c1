//! Finds what must be hidden or read-only in the folders that the sandbox shows, and afterwards
//! what the command has put where a protected file would be.

use std::{
    collections::{BTreeMap, BTreeSet},
    ffi::{OsStr, OsString},
    fs::{self, DirEntry},
    os::unix::fs::{FileTypeExt, MetadataExt},
    path::{Path, PathBuf},
};

use crate::{git_config::GitConfig, git_hooks, messages::Protection};

const MANIFEST: &str = "bursar.toml";
/// Large folders that tools fill. They go by name alone, since a command could add any other mark.
const NOT_SEARCHED: [&str; 5] = ["node_modules", "target", ".venv", "venv", "__pycache__"];
/// A file with one of these as a part of its name describes variables, and does not set them.
const ENV_EXAMPLES: [&str; 6] = ["example", "sample", "template", "dist", "schema", "ts"];
const VAULT: &str = "vault.db";
/// In a git folder, these name programs that git runs, or say where to find the files that do.
const GIT_SETTINGS: [&str; 4] = ["config", "config.worktree", "commondir", "hooks"];
const SET_ASIDE_SUFFIX: &str = ".untrusted";

#[derive(Default)]
pub struct Protections {
    roots: Vec<(PathBuf, bool)>,
    /// The paths that keep the access that a person gave them on the command line.
    exempt: Vec<PathBuf>,
    home: PathBuf,
    global_git_config: GitConfig,

    found: BTreeMap<PathBuf, Protection>,
    /// Each file that would run or widen access later, with what it points to if it is a link.
    trusted: BTreeMap<PathBuf, Option<PathBuf>>,
    git_folders: BTreeSet<PathBuf>,
    /// The folders that could not be listed.
    unreadable: BTreeSet<PathBuf>,
}

fn is_env_file(name: &OsStr) -> bool {
    let name = name.to_string_lossy();
    (name.starts_with(".env.") || name.ends_with(".env") || name == ".envrc")
        && !name.split(['.', '-', '_']).any(|part| ENV_EXAMPLES.contains(&part))
}

/// Whether the name alone shows that the sandbox would not give this access to the path.
pub fn is_protected_by_name(path: &Path, writes: bool) -> bool {
    let is_git_setting = path.ancestors().any(|folder| folder.ends_with(".git") && folder != path);
    path.file_name().is_some_and(is_env_file)
        || (writes && (path.ends_with(MANIFEST) || is_git_setting))
}

impl Protections {
    /// Each root is a real path, and says whether it is writable.
    pub(crate) fn find(roots: &[(PathBuf, bool)], exempt: &[PathBuf], home: &Path) -> Self {
        let mut protections = Self {
            roots: roots.to_vec(),
            exempt: exempt.to_vec(),
            home: home.to_owned(),
            global_git_config: GitConfig::global(home),
            ..Self::default()
        };
        for file in protections.global_git_config.files.clone() {
            protections.add_with_links(&file);
        }
        // A repository that starts above a folder may keep its hooks in that folder.
        let above = roots.iter().flat_map(|(root, _)| root.ancestors().skip(1));
        for top in
            above.collect::<BTreeSet<_>>().into_iter().filter(|top| top.join(".git").exists())
        {
            protections.add_repository(&top.join(".git"));
        }
        let mut folders: Vec<_> =
            roots.iter().map(|(root, _)| root.clone()).filter(|root| root.is_dir()).collect();
        while let Some(folder) = folders.pop() {
            if folder.ends_with(".git") {
                protections.add_git_folder(&folder);
                continue;
            }
            for entry in protections.list(&folder) {
                let (name, Ok(kind)) = (entry.file_name(), entry.file_type()) else { continue };
                if kind.is_dir() {
                    folders.extend(
                        (!NOT_SEARCHED.iter().any(|skipped| name == *skipped))
                            .then(|| entry.path()),
                    );
                } else if name == MANIFEST {
                    protections.add_trusted(entry.path());
                } else if name == ".git" {
                    protections.add_trusted(entry.path());
                    protections.add_repository(&entry.path());
                } else if name == VAULT
                    && folder.metadata().is_ok_and(|status| status.mode() & 0o777 == 0o700)
                {
                    // A daemon with its own --state-dir may keep its vault here.
                    for path in [folder.clone(), entry.path()] {
                        protections.add(&path, Protection::Hidden);
                    }
                } else if kind.is_socket() || (is_env_file(&name) && entry.path().is_file()) {
                    protections.add(&entry.path(), Protection::Hidden);
                }
            }
        }
        protections
    }

    /// A folder that cannot be listed is hidden whole, because its owner could open it again inside.
    fn list(&mut self, folder: &Path) -> Vec<DirEntry> {
        fs::read_dir(folder).and_then(Iterator::collect).unwrap_or_else(|_| {
            self.found.insert(folder.to_owned(), Protection::Hidden);
            self.unreadable.insert(folder.to_owned());
            Vec::new()
        })
    }

    fn is_writable(&self, path: &Path) -> bool {
        self.roots.iter().any(|(root, is_writable)| *is_writable && path.starts_with(root))
    }

    /// A link is followed only within the named folders.
    fn add(&mut self, path: &Path, protection: Protection) {
        let real = match path.canonicalize() {
            Ok(real) => real,
            Err(cause) if cause.kind() == std::io::ErrorKind::PermissionDenied => path.to_owned(),
            Err(_) => return,
        };
        if self.roots.iter().any(|(root, _)| real.starts_with(root)) && !self.exempt.contains(&real)
        {
            let entry = self.found.entry(real).or_insert(protection);
            *entry = protection.max(*entry);
        }
    }

    fn add_trusted(&mut self, path: PathBuf) {
        if self.is_writable(&path) {
            self.add(&path, Protection::ReadOnly);
            self.trusted.insert(path.clone(), fs::read_link(path).ok());
        }
    }

    /// Covers the folders of submodules and work trees too.
    fn add_git_folder(&mut self, folder: &Path) {
        self.git_folders.insert(folder.to_owned());
        let has_config = folder.join("config").is_file();
        // Any other folder here is a part of a submodule's name, which may be any word.
        let is_repository =
            has_config || folder.ends_with(".git") || folder.join("commondir").is_file();
        if has_config && self.is_writable(folder) {
            // A mount needs something to cover.
            let _ = fs::create_dir(folder.join("hooks"));
        }
        if is_repository {
            self.add_repository(folder);
        }
        for entry in self.list(folder) {
            let (name, is_folder) =
                (entry.file_name(), entry.file_type().is_ok_and(|kind| kind.is_dir()));
            if GIT_SETTINGS.iter().any(|setting| name == *setting) && (is_repository || !is_folder)
            {
                self.add_trusted(entry.path());
            } else if is_folder && (!is_repository || name == "modules" || name == "worktrees") {
                self.add_git_folder(&entry.path());
            }
        }
    }

    /// Adds the repository's config files and hook folders, and what the links among its hooks lead to.
    fn add_repository(&mut self, git: &Path) {
        let top = git.parent().filter(|_| git.ends_with(".git")).unwrap_or(git);
        let config = git_hooks::config_of(git, top, &self.home, &self.global_git_config);
        for file in &config.files {
            self.add_with_links(file);
        }
        for folder in &config.hook_folders {
            let real = self.add_with_links(folder);
            for link in real.iter().flat_map(|real| git_hooks::links_in(real)) {
                self.add_with_links(&link);
            }
        }
    }

    /// Returns the real path, unless it is exempt. A link cannot be made read-only, so each one on
    /// the way is recorded, and is set aside if it has changed by the end.
    fn add_with_links(&mut self, path: &Path) -> Option<PathBuf> {
        let (links, real) = git_hooks::follow(path);
        for link in links {
            if self.is_writable(&link) {
                self.trusted.insert(link.clone(), fs::read_link(link).ok());
            }
        }
        real.filter(|real| !self.exempt.contains(real))
            .inspect(|real| self.add_trusted(real.clone()))
    }

    /// These protections and `more`, with the folders above each pinned. A folder comes before
    /// what is in it.
    pub(crate) fn with(
        &self,
        more: impl Iterator<Item = (PathBuf, Protection)>,
    ) -> Vec<(OsString, Protection)> {
        let mut all = self.found.clone();
        all.extend(more);
        let inner_roots = self.roots.iter().map(|(root, _)| root);
        let above = all
            .keys()
            .chain(inner_roots)
            .flat_map(|path| path.ancestors().skip(1))
            .filter(|folder| self.is_writable(folder));
        let above: Vec<_> = above
            .filter(|folder| self.roots.iter().all(|(root, _)| root != folder))
            .map(Path::to_owned)
            .collect();
        above.into_iter().for_each(|folder| _ = all.entry(folder).or_insert(Protection::Pinned));
        all.into_iter().map(|(path, protection)| (path.into(), protection)).collect()
    }

    /// Call this once the command has ended. A mount cannot stop a file from being created, so this
    /// renames each new one that would take effect by itself. It returns what to tell the person.
    pub fn set_aside_new_files(&self) -> Vec<String> {
        let now = Self::find(&self.roots, &self.exempt, &self.home);
        let is_new_repository =
            |folder: &&PathBuf| folder.ends_with(".git") && !self.git_folders.contains(*folder);
        // A `.git` that is a file or a link leads git to a folder of any name.
        let pointers = now.trusted.keys().filter(|path| !self.trusted.contains_key(*path));
        let new_repositories: Vec<_> =
            now.git_folders.iter().chain(pointers).filter(is_new_repository).collect();
        let mut messages: Vec<_> = new_repositories
            .iter()
            .map(|folder| format!("{} is new; git runs what its hooks and config name, so read them before you use git there", folder.display()))
            .collect();
        let closed = now.unreadable.difference(&self.unreadable);
        messages.extend(closed.map(|folder| {
            format!(
                "{} can no longer be listed, so what is in it was not checked",
                folder.display()
            )
        }));
        for (path, _) in
            now.trusted.iter().filter(|(path, link)| self.trusted.get(*path) != Some(link))
        {
            let is_in_known_git_folder =
                path.parent().is_some_and(|folder| self.git_folders.contains(folder));
            let is_in_new_repository = new_repositories
                .iter()
                .any(|folder| folder.parent().is_some_and(|top| path.starts_with(top)));
            let is_named_by_config =
                !is_in_new_repository && !path.components().any(|part| part.as_os_str() == ".git");
            if path.ends_with(MANIFEST)
                || self.trusted.contains_key(path)
                || is_in_known_git_folder
                || is_named_by_config
            {
                messages.push(set_aside(path));
            }
        }
        messages
    }
}

fn set_aside(path: &Path) -> String {
    let name_with = |count: usize| {
        let mut name = path.as_os_str().to_owned();
        name.push(SET_ASIDE_SUFFIX.repeat(count));
        PathBuf::from(name)
    };
    let free = (1..16)
        .map(name_with)
        .find(|name| name.symlink_metadata().is_err())
        .unwrap_or_else(|| name_with(1));
    match fs::rename(path, &free) {
        Ok(()) => format!(
            "{} appeared during the run, and could run programs or widen access; it is now {}, for you to read",
            path.display(),
            free.display()
        ),
        Err(cause) => format!(
            "{} appeared during the run, and could run programs or widen access; remove it, since it cannot be renamed: {cause}",
            path.display()
        ),
    }
}
