//! The settings of a sandbox, which `bursar run` takes as options and `bursar.toml` as `[sandbox]`.

use std::{
    path::{Component, Path, PathBuf},
    str::FromStr,
};

use bursar_sandbox::is_protected_by_name;
use bursar_shared::{Code, Result, api::HostPort, names::EnvName};
use serde::Deserialize;

/// The only hidden folders in the home folder that a manifest may name.
const CACHES: [&str; 6] =
    [".cache", ".npm", ".cargo/registry", ".cargo/git", ".m2/repository", ".gradle/caches"];
const CREDENTIAL_WORDS: [&str; 6] = ["KEY", "TOKEN", "SECRET", "PASS", "CREDENTIAL", "AUTH"];
/// A connection string often holds a password. These count at the end of a word, since `URI` is in
/// `SECURITY` too.
const ADDRESS_WORDS: [&str; 7] =
    ["URL", "URLS", "URI", "URIS", "DSN", "CONNSTR", "CONNECTIONSTRING"];

#[derive(Default, Clone, clap::Args, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[command(next_help_heading = "Sandbox")]
pub struct SandboxSettings {
    /// Confine the command: it can change only the current folder, and reach only its routes and hosts
    #[arg(long = "sandbox", num_args = 0, default_missing_value = "true")]
    pub enabled: Option<bool>,
    /// Let it connect to this host, or to those of `*.SUFFIX`; the port defaults to 443
    #[arg(long = "allow-host", value_name = "HOST[:PORT]")]
    pub allow_hosts: Vec<Host<443>>,
    /// Let the --ssh keys log in to this host; the port defaults to 22 [default: each --allow-host that is not on port 80 or 443]
    #[arg(long = "ssh-host", value_name = "HOST[:PORT]")]
    pub ssh_hosts: Vec<Host<22>>,
    /// Let it read this file or folder
    #[arg(long, value_name = "PATH")]
    pub read: Vec<PathBuf>,
    /// Let it change this file or folder
    #[arg(long, value_name = "PATH")]
    pub write: Vec<PathBuf>,
    /// Make its server on this port reachable on this machine's localhost
    #[arg(long, value_name = "[HOST_PORT:]PORT")]
    pub publish: Vec<PublishedPort>,
    /// Let it inherit this variable; by default it gets only those of the terminal, locale and toolchains
    #[arg(long, value_name = "VAR")]
    pub pass_env: Vec<EnvName>,
    /// Add a coding agent's own folder and hosts [default: the one that the command is named after]
    #[arg(long = "sandbox-profile", value_name = "NAME")]
    pub profile: Option<Profile>,
    /// Those of `read` and `write` that no option names.
    #[arg(skip)]
    #[serde(skip)]
    pub from_manifest: Vec<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Profile {
    Claude,
    Codex,
    Gemini,
    None,
}

/// A host whose port may be left out.
#[derive(Clone, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "String")]
pub struct Host<const DEFAULT_PORT: u16>(pub HostPort);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "PortText")]
pub struct PublishedPort {
    pub outside: u16,
    pub inside: u16,
}

#[derive(Deserialize, schemars::JsonSchema)]
#[serde(untagged, expecting = "expected PORT or \"HOST_PORT:PORT\"")]
enum PortText {
    Number(i64),
    Text(String),
}

impl<const DEFAULT_PORT: u16> FromStr for Host<DEFAULT_PORT> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        HostPort::with_default_port(text, DEFAULT_PORT).map(Self).map_err(|rule| rule.to_string())
    }
}

impl<const DEFAULT_PORT: u16> TryFrom<String> for Host<DEFAULT_PORT> {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl FromStr for PublishedPort {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (outside, inside) = text.split_once(':').unwrap_or((text, text));
        let port = |text: &str| {
            text.parse()
                .ok()
                .filter(|port| *port > 0)
                .ok_or("expected PORT or HOST_PORT:PORT, each from 1 to 65535")
        };
        match port(inside)? {
            22 | 80 | 443 => {
                Err("inside the sandbox, ports 22, 80 and 443 lead to the proxy; serve on another")
            }
            inside => Ok(Self { outside: port(outside)?, inside }),
        }
    }
}

impl TryFrom<PortText> for PublishedPort {
    type Error = &'static str;

    fn try_from(text: PortText) -> Result<Self, Self::Error> {
        match text {
            PortText::Number(port) => port.to_string().parse(),
            PortText::Text(text) => text.parse(),
        }
    }
}

impl SandboxSettings {
    /// The first option that means something only in a sandbox.
    pub fn confining_option(&self) -> Option<&'static str> {
        let given = [
            ("--read", !self.read.is_empty()),
            ("--write", !self.write.is_empty()),
            ("--publish", !self.publish.is_empty()),
            ("--pass-env", !self.pass_env.is_empty()),
            ("--ssh-host", !self.ssh_hosts.is_empty()),
            ("--sandbox-profile", self.profile.is_some()),
        ];
        given.into_iter().find_map(|(option, is_given)| is_given.then_some(option))
    }

    /// Makes each path absolute. `~` stands for `home`.
    pub fn anchor(&mut self, folder: &Path, home: Option<&Path>) {
        for path in self.read.iter_mut().chain(&mut self.write) {
            let in_home = home.zip(path.strip_prefix("~").ok()).map(|(home, rest)| home.join(rest));
            *path = in_home.unwrap_or_else(|| folder.join(&path)).components().collect();
        }
    }

    /// Adds a manifest's table to the options.
    pub fn extend(&mut self, other: Self) {
        let is_option = |path: &&PathBuf| self.read.contains(path) || self.write.contains(path);
        self.from_manifest = other
            .read
            .iter()
            .chain(&other.write)
            .filter(|path| !is_option(path))
            .cloned()
            .collect();
        self.allow_hosts.extend(other.allow_hosts);
        self.ssh_hosts.extend(other.ssh_hosts);
        self.read.extend(other.read);
        self.write.extend(other.write);
        self.publish.extend(other.publish);
        self.pass_env.extend(other.pass_env);
        self.profile = self.profile.or(other.profile);
    }

    /// A manifest comes with a repository, and nobody approves its paths. So it cannot name the
    /// places that hold credentials or start-up files. Returns what else it opens beyond `folder`.
    pub fn check_for_manifest(&self, folder: &Path, home: Option<&Path>) -> Result<Vec<String>> {
        let refuse = |what: String, option: &str| {
            Code::Usage
                .error(format!(
                    "[sandbox] cannot name {what}, which may hold a credential or run later"
                ))
                .hint(format!("if you mean it, pass it with {option}"))
        };
        let (folder, home, mut opened) = (
            folder.canonicalize().unwrap_or_default(),
            home.and_then(|home| home.canonicalize().ok()),
            Vec::new(),
        );
        for (paths, verb) in [(&self.read, "read"), (&self.write, "write")] {
            for (path, real) in
                paths.iter().flat_map(|path| Some((path, path.canonicalize().ok()?)))
            {
                let is_own = |home: &Path| real.starts_with(&folder) && !home.starts_with(&folder);
                if home.as_ref().is_some_and(|home| is_private(&real, home) && !is_own(home))
                    || [path, &real].iter().any(|name| is_protected_by_name(name, verb == "write"))
                {
                    return Err(refuse(real.display().to_string(), &format!("--{verb}")));
                }
                opened.extend(
                    (!real.starts_with(&folder)).then(|| format!("{verb} {}", real.display())),
                );
            }
        }
        for name in &self.pass_env {
            let value = std::env::var_os(name.as_str());
            if may_hold_credential(
                name.as_str(),
                &value.as_deref().unwrap_or_default().to_string_lossy(),
            ) {
                return Err(refuse(name.to_string(), "--pass-env"));
            }
            opened.extend(value.map(|_| format!("inherit {name}")));
        }
        opened.extend(self.publish.iter().map(|port| format!("listen on port {}", port.outside)));
        Ok(opened)
    }
}

fn may_hold_credential(name: &str, value: &str) -> bool {
    let name =
        name.to_ascii_uppercase().replace("CONNECTION_STRING", "DSN").replace("CONN_STR", "DSN");
    let is_address =
        |word: &str| word != "CURL" && ADDRESS_WORDS.iter().any(|end| word.ends_with(end));
    let has_login = |rest: &str| rest.split('/').next().is_some_and(|server| server.contains('@'));
    CREDENTIAL_WORDS.iter().any(|word| name.contains(word))
        || name.split(|letter: char| !letter.is_ascii_alphabetic()).any(is_address)
        || value.split("://").skip(1).any(has_login)
}

fn is_private(path: &Path, home: &Path) -> bool {
    let is_hidden = |part: Component| part.as_os_str().as_encoded_bytes().starts_with(b".");
    // A folder such as `~/.ssh` may be a link to one with an ordinary name.
    let mut links =
        std::fs::read_dir(home).into_iter().flatten().flatten().map(|entry| entry.path()).filter(
            |link| {
                link.is_symlink()
                    && link.strip_prefix(home).is_ok_and(|name| {
                        name.components().all(is_hidden)
                            && !CACHES.iter().any(|cache| Path::new(cache) == name)
                    })
            },
        );
    links.any(|link| {
        link.canonicalize().is_ok_and(|real| path.starts_with(&real) || real.starts_with(path))
    }) || home.starts_with(path)
        || path.strip_prefix(home).is_ok_and(|rest| {
            rest.components().next().is_some_and(is_hidden)
                && !CACHES.iter().any(|cache| rest.starts_with(cache))
        })
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_credential_is_told_by_its_name_or_by_a_login_in_a_url() {
        for (name, value, expected) in [
            ("DATABASE_URL", "", true),
            ("mongo_uri", "", true),
            ("SENTRY_DSN", "", true),
            ("PGURL2", "", true),
            ("REDIS_URL_STRING", "", true),
            ("DB_CONNECTION_STRING", "", true),
            ("BROKER", "amqp://app:pw@queue.test/a", true),
            ("MIRROR", "https://npm.test/@acme", false),
            ("CURL_HOME", "", false),
            ("SECURITY_LEVEL", "", false),
        ] {
            assert_eq!(super::may_hold_credential(name, value), expected, "{name}");
        }
    }
}
