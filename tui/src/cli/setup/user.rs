//! The user for whom the machine is set up, who is not root when the set-up runs under sudo.

use std::{
    env,
    os::unix::process::CommandExt,
    path::PathBuf,
    process::{Command, ExitCode, Stdio},
};

use bursar_shared::{Code, Result, agent_key::PublicKey, error::OrFail, names::Subject};
use nix::unistd::{self, Gid, Uid, geteuid};

use crate::{auth::home::Home, cli::session::Session};

pub struct User {
    pub name: String,
    pub uid: Uid,
    pub gid: Gid,
    /// The folder for the user's agent keys.
    pub home: Home,
}

impl User {
    pub fn find(name: Option<&str>, session: &Session) -> Result<Self> {
        let by_sudo = env::var("SUDO_USER").ok().filter(|_| geteuid().is_root());
        let name = name.or(by_sudo.as_deref());
        let found = name.map_or_else(|| unistd::User::from_uid(geteuid()), unistd::User::from_name);
        let Some(unistd::User { name, uid, gid, dir, .. }) = found.or_fail("look the user up")?
        else {
            return match name {
                Some(name) => Err(Code::Usage
                    .error(format!("this machine has no user {name}"))
                    .hint("name one with --user")),
                // A container may run as a uid that has no account.
                None => Ok(Self {
                    name: geteuid().to_string(),
                    uid: geteuid(),
                    gid: unistd::getegid(),
                    home: session.home()?,
                }),
            };
        };
        let home = match session.named_home() {
            Some(home) => Home(home),
            None if uid == geteuid() => session.home()?,
            None => Home(dir.join(".config/bursar")),
        };
        Ok(Self { name, uid, gid, home })
    }

    /// sudo clears the environment, so what the variables chose is passed as options.
    pub fn run_again_with_sudo(&self, session: &Session) -> Result<ExitCode> {
        let mut sudo = Command::new("sudo");
        sudo.arg("--").arg(own_program()?).args(env::args_os().skip(1));
        let is_given = |option: &str| {
            env::args_os().any(|word| word.as_encoded_bytes().starts_with(option.as_bytes()))
        };
        if !is_given("--home") {
            sudo.arg("--home").arg(&self.home.0);
        }
        if let Some(namespace) =
            session.namespace().filter(|_| !is_given("--namespace") && !is_given("-n"))
        {
            sudo.args(["--namespace", namespace.as_str()]);
        }
        let cause = sudo.exec();
        Err(Code::Failed
            .error(format!("cannot run sudo: {cause}"))
            .hint(format!("as root, run `bursar setup --user {}`", self.name)))
    }

    /// Returns the agent's public key, and makes its key first if there is none. The user's own uid
    /// does that, so that a link in their folder cannot make root write anywhere.
    pub fn agent_key(&self, agent: &Subject) -> Result<PublicKey> {
        let subcommand = if self.home.key_path(agent).exists() { "public-key" } else { "keygen" };
        // The user may be unable to reach the path of this program, but can run it by this name.
        let mut command = Command::new("/proc/self/exe");
        command
            .arg0("bursar")
            .args(["agent", subcommand, agent.as_str(), "--home"])
            .arg(&self.home.0)
            .env_clear();
        if self.uid != geteuid() {
            command.uid(self.uid.as_raw()).gid(self.gid.as_raw());
        }
        let output = command
            .stdin(Stdio::null())
            .output()
            .or_fail(format_args!("run bursar as {}", self.name))?;
        String::from_utf8_lossy(&output.stdout).trim().parse().map_err(|_| {
            let said = String::from_utf8_lossy(&output.stderr);
            Code::Failed.error(format!(
                "cannot make the agent's key: {}",
                said.lines().next().unwrap_or_default().trim_start_matches("error: ")
            ))
        })
    }
}

pub fn own_program() -> Result<PathBuf> {
    env::current_exe().or_fail("find this program's file")
}
