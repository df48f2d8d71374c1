//! What a sandboxed command finds in its environment and its empty home folder: enough for its
//! tools to work, the routes' placeholders where those tools look, and decoys where they do not.

use std::{collections::BTreeMap, env, ffi::OsString, fs, path::Path};

use bursar_sandbox::File;
use bursar_shared::{
    Result,
    api::{HostPort, Placement, RunDecoy, RunRoute},
    error::OrFail,
    fake_credentials,
    names::EnvName,
};

/// The variables that a sandbox inherits. Any other may hold a credential, whatever its name.
#[rustfmt::skip]
const INHERITED: &[&str] = &[
    "USER", "LOGNAME", "SHELL", "LANG", "LANGUAGE", "TZ", "EDITOR", "VISUAL", "PAGER", "CI",
    "TERM", "COLORTERM", "TERM_PROGRAM", "TERM_PROGRAM_VERSION", "COLUMNS", "LINES", "NO_COLOR",
    "FORCE_COLOR", "CLICOLOR", "CLICOLOR_FORCE",
    "LC_ALL", "LC_CTYPE", "LC_COLLATE", "LC_MESSAGES", "LC_MONETARY", "LC_NUMERIC", "LC_TIME",
    "GIT_AUTHOR_NAME", "GIT_AUTHOR_EMAIL", "GIT_COMMITTER_NAME", "GIT_COMMITTER_EMAIL",
    "JAVA_HOME", "GOROOT", "RUSTUP_HOME", "RUSTUP_TOOLCHAIN", "NVM_DIR", "PYENV_ROOT", "PYENV_VERSION",
    "VIRTUAL_ENV", "CONDA_PREFIX", "NODE_ENV", "AWS_REGION", "AWS_DEFAULT_REGION",
];

pub fn inherited_variables(also: &[EnvName]) -> impl Iterator<Item = (OsString, OsString)> {
    let names = INHERITED.iter().copied().chain(also.iter().map(EnvName::as_str));
    names.filter_map(|name| Some((name.into(), env::var_os(name)?)))
}

/// The text of each file, by its path in the home folder.
#[derive(Default)]
pub struct HomeFiles(BTreeMap<&'static str, String>);

impl HomeFiles {
    fn append(&mut self, path: &'static str, text: &str) {
        self.0.entry(path).or_default().push_str(text);
    }

    /// Each is for a profile or a host that no tool chooses by itself, so only a program that reads
    /// these files for what they hold will ever send one.
    pub fn plant_decoys(&mut self) -> Result<Vec<RunDecoy>> {
        let ((aws_id, aws_secret), npm) =
            (fake_credentials::aws_key()?, fake_credentials::npm_token()?);
        let (github, password) =
            (fake_credentials::github_token()?, fake_credentials::symbols(32, "")?);
        let planted = [
            (
                ".aws/credentials",
                format!(
                    "[prod-admin]\naws_access_key_id = {aws_id}\naws_secret_access_key = {aws_secret}\n"
                ),
                vec![aws_id, aws_secret],
            ),
            (".npmrc", format!("//npm.corp.internal/:_authToken={npm}\n"), vec![npm]),
            (
                ".git-credentials",
                format!("https://deploy:{github}@git.corp.internal\n"),
                vec![github],
            ),
            (".pgpass", format!("db.corp.internal:5432:*:admin:{password}\n"), vec![password]),
        ];
        let mut decoys = Vec::new();
        for (path, text, values) in planted {
            self.append(path, &text);
            let place: bursar_shared::names::Claim =
                format!("~/{path}").parse().or_fail("name a decoy")?;
            decoys.extend(
                values
                    .into_iter()
                    .map(|value| RunDecoy { place: place.clone(), value: value.into() }),
            );
        }
        Ok(decoys)
    }

    /// git and pip read `.netrc`, and npm reads `.npmrc`. None of them reads a key's variable.
    pub fn add_placeholders(&mut self, routes: &[RunRoute]) {
        let mut by_host = BTreeMap::<_, Vec<_>>::new();
        for RunRoute { route, placeholder } in routes
            .iter()
            .filter(|opened| !matches!(opened.route.auth, Placement::Aws | Placement::Postgres))
        {
            for (url, _) in route.upstreams() {
                let place = url.split_once(':').map_or(url, |(_, rest)| rest);
                self.append(".npmrc", &format!("{place}/:_authToken={}\n", placeholder.expose()));
                HostPort::of_url(url).into_iter().for_each(|host| {
                    by_host.entry(host.host().to_owned()).or_default().push(placeholder.expose())
                });
            }
        }
        // `.netrc` knows no ports or paths, so it cannot tell two routes to one host apart.
        for (host, placeholders) in
            by_host.iter().filter(|(_, all)| all.iter().all(|one| *one == all[0]))
        {
            self.append(
                ".netrc",
                &format!("machine {host} login bursar password {}\n", placeholders[0]),
            );
        }
    }

    /// Copies the person's name, address and ignored patterns for git, and nothing else of a file
    /// that may hold tokens.
    pub fn add_git_settings(&mut self, home: &Path) {
        const IGNORE: &str = ".config/git/ignore";
        let mut ignore = home.join(IGNORE);
        for file in [".config/git/config", ".gitconfig"] {
            let (text, mut is_user) =
                (fs::read_to_string(home.join(file)).unwrap_or_default(), false);
            for line in text.trim_start_matches('\u{feff}').lines().map(str::trim) {
                if line.starts_with('[') {
                    is_user = line.to_ascii_lowercase().starts_with("[user]");
                }
                let key = line.split('=').next().unwrap_or_default().trim().to_ascii_lowercase();
                if is_user && (key == "name" || key == "email") {
                    self.append(".gitconfig", &format!("[user]\n\t{line}\n"));
                } else if let Some((_, path)) =
                    line.split_once('=').filter(|_| key == "excludesfile")
                {
                    ignore = home.join(path.trim().trim_matches('"').trim_start_matches("~/"));
                }
            }
        }
        self.append(IGNORE, &fs::read_to_string(ignore).unwrap_or_default());
    }

    pub fn add_known_hosts(&mut self, home: &Path) {
        const FILE: &str = ".ssh/known_hosts";
        self.append(FILE, &fs::read_to_string(home.join(FILE)).unwrap_or_default());
    }

    pub fn into_files(self, home: &Path) -> impl Iterator<Item = File> {
        self.0.into_iter().map(|(path, text)| File::new(home.join(path), text))
    }
}
