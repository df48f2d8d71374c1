//! Tasks: commands that the config file defines completely, and that an agent can only run by name.

use crate::names::{Name, Note, Project, SecretPath};

params! {
    #[derive(Default)]
    pub struct TaskList {
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct TaskRun {
        pub name: Name,
        pub project: Project,
        pub reason: Option<Note>,
    }
}

keywords! {
    pub enum OutputStream {
        Stdout = "stdout",
        Stderr = "stderr",
    }
}

replies! {
    pub struct TaskInfo {
        pub name: Name,
        pub description: Option<Note>,
        pub paths: Vec<SecretPath>,
        pub timeout_seconds: u64,
        /// The command, its user and its folder, in words. Only with `secrets:inspect`.
        pub runs: Option<String>,
    }

    pub struct TaskEnding {
        /// The exit code as a shell reports it: 128 plus the signal's number after a signal, and
        /// 124 after a time-out.
        pub exit_code: u8,
        pub timed_out: bool,
    }
}

paged!(TaskList);
