//! Pinned commands: the config file fixes all about them, and an agent only names one.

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
        /// As a shell gives it, with 128 added to a signal's number; 124 if the time ran out.
        pub exit_code: u8,
        pub timed_out: bool,
    }
}

paged!(TaskList);
