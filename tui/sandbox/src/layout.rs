//! Checks the paths that a person has named, and plans what the sandbox shows.

use std::{
    fs,
    os::unix::fs::FileTypeExt,
    path::{Path, PathBuf},
};

use bursar_shared::{Code, Error, Result, error::OrFail};

use crate::{
    host,
    messages::{File, Mount, PROGRAM_FOLDER, Protection, Tree},
    network::RESOLVER,
    protection::Protections,
};

/// Every path is absolute.
#[derive(Default)]
pub struct Settings {
    pub folder: PathBuf,
    pub home: Option<PathBuf>,
    pub read: Vec<PathBuf>,
    pub write: Vec<PathBuf>,
    /// Those of the paths above that only a manifest names. They lift no protection.
    pub from_manifest: Vec<PathBuf>,
    /// Hidden wherever they are, and never to be named.
    pub secret: Vec<PathBuf>,
    /// A folder that is shown, writable, under a name in the home folder.
    pub state: Option<(PathBuf, &'static str)>,
}

pub struct Layout {
    pub home: PathBuf,
    pub folder: PathBuf,
    mounts: Vec<Mount>,
    links: Vec<(PathBuf, PathBuf)>,
    /// The current folder and the named paths, and whether each is writable.
    named: Vec<(PathBuf, bool)>,
    exempt: Vec<PathBuf>,

    secret: Vec<PathBuf>,
    private_files: host::PrivateFiles,
}

/// The sandbox has its own of these.
const OWN_FOLDERS: [&str; 4] = ["/proc", "/sys", "/dev", "/run/bursar"];
const TEMPORARY_FOLDERS: [&str; 2] = ["/tmp", "/var/tmp"];

fn refused(path: &Path, problem: &str) -> Error {
    Code::Usage.error(format!("the sandbox cannot show {}: {problem}", path.display()))
}

impl Layout {
    pub fn new(settings: &Settings) -> Result<Self> {
        let real_home = settings
            .home
            .as_ref()
            .and_then(|home| home.canonicalize().ok())
            .filter(|home| home.parent().is_some());
        let folder = settings.folder.canonicalize().or_fail("find the current folder")?;
        if real_home.as_ref().is_some_and(|home| home.starts_with(&folder))
            || folder.parent().is_none()
        {
            return Err(refused(
                &folder,
                "it holds your home folder, and the current folder is writable",
            )
            .hint("run the command in a project's own folder"));
        }
        let mut layout = Self {
            home: real_home.unwrap_or_else(|| "/run/home".into()),
            folder: folder.clone(),
            mounts: Vec::new(),
            links: Vec::new(),
            named: Vec::new(),
            exempt: vec![folder.clone()],
            private_files: host::PrivateFiles::start(),
            secret: settings.secret.iter().flat_map(|path| path.canonicalize()).collect(),
        };
        layout.links.extend(settings.home.clone().map(|home| (home, layout.home.clone())));
        for path in host::SYSTEM.iter().map(Path::new) {
            if let Ok(real) = path.canonicalize() {
                layout.show(path, real);
            }
        }
        for target in TEMPORARY_FOLDERS.map(PathBuf::from).into_iter().chain([layout.home.clone()])
        {
            layout.mounts.push(Mount { source: None, target, writable: true });
        }
        let writable: Vec<_> = settings
            .write
            .iter()
            .flat_map(|path| path.canonicalize())
            .chain([folder.clone()])
            .collect();
        for path in host::toolchains(&layout.home) {
            let Ok(real) = layout.resolve(&path, &writable) else { continue };
            let is_too_wide = layout
                .mounts
                .iter()
                .any(|mount| mount.source.is_none() && mount.target.starts_with(&real))
                || folder.starts_with(&real);
            if !is_too_wide && !writable.iter().any(|root| real.starts_with(root)) {
                layout.show(&path, real);
            }
        }
        let named = [&folder]
            .into_iter()
            .chain(&settings.write)
            .map(|path| (path, true))
            .chain(settings.read.iter().map(|path| (path, false)));
        for (path, is_writable) in named {
            let real = layout.resolve(path, &writable)?;
            layout.links.push((path.clone(), real.clone()));
            layout.exempt.extend((!settings.from_manifest.contains(path)).then(|| real.clone()));
            // What is named for both is writable. `--read .` still makes the current folder read-only.
            if !is_writable && real != folder && writable.contains(&real) {
                continue;
            }
            layout.mounts.push(Mount {
                source: Some(real.clone()),
                target: real.clone(),
                writable: is_writable,
            });
            layout.named.push((real, is_writable));
        }
        if let Some((source, name)) = &settings.state {
            let source =
                Some(source.canonicalize().or_fail(format_args!("find {}", source.display()))?);
            layout.mounts.push(Mount { source, target: layout.home.join(name), writable: true });
        }
        let program = std::env::current_exe().or_fail("find this program")?;
        layout.mounts.push(Mount {
            source: Some(program.clone()),
            target: Path::new(PROGRAM_FOLDER).join("bursar"),
            writable: false,
        });
        if !layout.is_from_host(&program) {
            layout.links.push((program, Path::new(PROGRAM_FOLDER).join("bursar")));
        }
        layout.mounts.sort_by_key(|mount| mount.target.components().count());
        layout.links.retain(|(link, to)| link != to);
        Ok(layout)
    }

    /// Shows a folder read-only, unless it is shown already.
    fn show(&mut self, path: &Path, real: PathBuf) {
        self.links.push((path.to_owned(), real.clone()));
        if !self.is_from_host(&real) {
            self.mounts.push(Mount { source: Some(real.clone()), target: real, writable: false });
        }
    }

    /// Returns where a path really is, if the sandbox may show that.
    fn resolve(&self, path: &Path, writable: &[PathBuf]) -> Result<PathBuf> {
        let real = path.canonicalize().map_err(|cause| {
            refused(path, &cause.to_string()).hint("create it first, or leave it out")
        })?;
        let is_writable = |path: &Path| {
            path.canonicalize().is_ok_and(|real| writable.iter().any(|root| real.starts_with(root)))
        };
        let leaves_by = |step: &&Path| {
            step.is_symlink()
                && step.parent().is_some_and(is_writable)
                && !real.starts_with(&self.folder)
        };
        if let Some(link) = path.ancestors().find(leaves_by) {
            return Err(refused(
                path,
                &format!("{} is a link that a sandboxed command could have made", link.display()),
            )
            .hint(format!("if you mean {}, name that", real.display())));
        }
        if self.secret.iter().any(|secret| real.starts_with(secret)) {
            return Err(refused(path, "it holds Bursar's own keys, logins or socket"));
        }
        if real.parent().is_none()
            || OWN_FOLDERS
                .iter()
                .any(|own| real.starts_with(own) || Path::new(own).starts_with(&real))
        {
            return Err(refused(path, "the sandbox has its own"));
        }
        if fs::metadata(&real).is_ok_and(|status| status.file_type().is_socket()) {
            return Err(refused(path, "it is a socket, which would lead out of the sandbox"));
        }
        real.to_str().ok_or_else(|| refused(path, "its name is not UTF-8"))?;
        Ok(real)
    }

    /// Whether the sandbox shows the host's file at this path, so that none can be made there.
    pub fn is_from_host(&self, path: &Path) -> bool {
        let covering = self.mounts.iter().filter(|mount| path.starts_with(&mount.target));
        covering
            .max_by_key(|mount| mount.target.components().count())
            .is_some_and(|mount| mount.source.is_some())
    }

    /// Looks through the named folders as they are now.
    pub fn protections(&self) -> Protections {
        Protections::find(&self.named, &self.exempt, &self.home)
    }

    pub fn tree(&self, protections: &Protections) -> Tree {
        let mut hidden = self.secret.clone();
        hidden.extend(self.private_files.current());
        // Root's files appear to be nobody's here, and ssh refuses to start if it includes one.
        hidden.push("/etc/ssh/ssh_config.d".into());
        hidden.retain(|path| {
            self.is_from_host(path) && !self.named.iter().any(|(named, _)| named.starts_with(path))
        });
        let protections =
            protections.with(hidden.into_iter().map(|path| (path, Protection::Hidden)));
        Tree {
            folder: self.folder.clone(),
            mounts: self.mounts.clone(),
            links: self.links.clone(),
            protections,
        }
    }

    /// The files that send every look-up to the sandbox's own resolver.
    pub fn resolver_files() -> [File; 2] {
        let name = nix::unistd::gethostname().unwrap_or_default();
        [
            File::replacing("/etc/resolv.conf", format!("nameserver {RESOLVER}\nsearch .\n")),
            File::replacing(
                "/etc/hosts",
                format!("127.0.0.1 localhost\n::1 localhost\n127.0.1.1 {}\n", name.display()),
            ),
        ]
    }
}
