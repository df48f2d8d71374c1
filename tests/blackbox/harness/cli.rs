//! Runs the real `bursar` with an environment that points only at one test's vault.

use std::{
    collections::BTreeMap,
    ffi::{OsStr, OsString},
    fs,
    io::Write,
    os::unix::process::CommandExt,
    path::PathBuf,
    process::{Child, Command, Stdio},
    thread,
};

use serde_json::Value;
use tempfile::NamedTempFile;

use super::{OWNER, PASSWORD, Terminal, Vault, wait_for, wait_until};

/// A command line that has not been run yet. It runs in the vault's temporary folder.
#[derive(Clone)]
#[must_use]
pub struct Cli {
    pub(super) words: Vec<OsString>,
    pub(super) environment: BTreeMap<OsString, OsString>,
    pub(super) folder: PathBuf,
    stdin: Vec<u8>,
    uid: Option<u32>,
}

/// A command that is still running. It is killed on drop.
pub struct Job {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

#[derive(Debug)]
pub struct Outcome {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Vault {
    /// `BURSAR_HOME` for this vault's commands.
    pub fn home(&self) -> PathBuf {
        self.root.join("home")
    }

    /// Returns `bursar` with these arguments, split at white space. Use [`Cli::arg`] for an
    /// argument that contains some.
    pub fn bursar(&self, arguments: &str) -> Cli {
        self.program(env!("CARGO_BIN_EXE_bursar")).args(arguments)
    }

    /// Another program, such as a shell, in the environment that `bursar` gets.
    pub fn program(&self, program: impl AsRef<OsStr>) -> Cli {
        let words = vec![program.as_ref().to_owned()];
        Cli {
            words,
            environment: BTreeMap::new(),
            folder: self.root.clone(),
            stdin: Vec::new(),
            uid: None,
        }
        .env("BURSAR_SOCKET", &self.socket)
        .env("BURSAR_HOME", self.home())
        .env("HOME", &self.root)
        .env("PATH", std::env::var_os("PATH").unwrap_or_default())
    }

    /// Saves the owner's login, for the commands that follow.
    #[track_caller]
    pub fn log_in(&self) {
        self.bursar("login").arg(OWNER).stdin(PASSWORD).ok();
    }

    /// Makes a key in [`Self::home`] and registers it, so that `get` and `run` act as that agent.
    #[track_caller]
    pub fn enrol(&self, owner: &mut super::Connection, name: &str) {
        let key = self.bursar("agent keygen").arg(name).ok().text();
        owner.ok("agent.add", serde_json::json!({"name": name, "public_key": key.trim()}));
    }
}

impl Cli {
    pub fn arg(mut self, word: impl AsRef<OsStr>) -> Self {
        self.words.push(word.as_ref().to_owned());
        self
    }

    /// More arguments, split at white space.
    pub fn args(self, words: &str) -> Self {
        words.split_whitespace().fold(self, Self::arg)
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.environment.insert(name.into(), value.as_ref().to_owned());
        self
    }

    /// Sets the folder that it runs in.
    pub fn folder(mut self, path: impl Into<PathBuf>) -> Self {
        self.folder = path.into();
        self
    }

    /// Sets the command's standard input, which is empty by default.
    pub fn stdin(mut self, bytes: impl AsRef<[u8]>) -> Self {
        self.stdin = bytes.as_ref().to_vec();
        self
    }

    /// Runs it as this user and group, which needs root. This has no effect on a command in a
    /// terminal.
    pub fn uid(mut self, uid: u32) -> Self {
        self.uid = Some(uid);
        self
    }

    /// Returns a plain `Command`, for a test that manages the pipes itself.
    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.words[0]);
        command.args(&self.words[1..]).current_dir(&self.folder);
        command.env_clear().envs(&self.environment);
        if let Some(uid) = self.uid {
            command.uid(uid).gid(uid);
        }
        command
    }

    #[track_caller]
    pub fn spawn(self) -> Job {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        let mut command = self.command();
        command.stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap());
        let mut child = command.stdin(Stdio::piped()).spawn().expect("start the command");
        let mut pipe = child.stdin.take().unwrap();
        // A command may end without reading its input.
        thread::spawn(move || _ = pipe.write_all(&self.stdin));
        Job { child, stdout, stderr }
    }

    /// Starts it in a pseudo-terminal of 120 by 40.
    #[track_caller]
    pub fn in_terminal(self) -> Terminal {
        Terminal::start(&self, 120, 40)
    }

    #[track_caller]
    pub fn run(self) -> Outcome {
        self.spawn().finish()
    }

    #[track_caller]
    pub fn ok(self) -> Outcome {
        self.run().exits(0)
    }

    /// Runs a command that must exit with `code`, print nothing, and write `message` to standard
    /// error.
    #[track_caller]
    pub fn fails(self, code: i32, message: &str) -> Outcome {
        let outcome = self.run().exits(code).says(message);
        assert!(outcome.stdout.is_empty(), "it failed, yet printed {}", outcome.text());
        outcome
    }

    /// Runs a command with `--json`, which must succeed, and returns the JSON that it prints.
    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_slice(&self.arg("--json").ok().stdout).expect("one JSON text")
    }
}

impl Job {
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stderr).unwrap()).into_owned()
    }

    /// Waits until standard error holds `message`.
    #[track_caller]
    pub fn says(&mut self, message: &str) {
        wait_until(&format!("the command says {message:?}"), || {
            let ended = self.child.try_wait().unwrap().is_some();
            let said = self.stderr();
            assert!(said.contains(message) || !ended, "it ended without {message:?}:\n{said}");
            said.contains(message)
        });
    }

    #[track_caller]
    pub fn finish(mut self) -> Outcome {
        let code = wait_for("the command ends", || self.child.try_wait().unwrap()).code();
        Outcome { code, stdout: fs::read(&self.stdout).unwrap(), stderr: self.stderr() }
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

impl Outcome {
    /// Standard output.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into_owned()
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "\n{}{}", self.text(), self.stderr);
        self
    }

    /// Checks standard error.
    #[track_caller]
    pub fn says(self, message: &str) -> Self {
        assert!(self.stderr.contains(message), "expected {message:?} in:\n{}", self.stderr);
        self
    }

    /// Checks standard output.
    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(self.text().contains(text), "expected {text:?} in:\n{}", self.text());
        self
    }
}
