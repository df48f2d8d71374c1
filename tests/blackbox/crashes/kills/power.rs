//! Puts a folder on a disk that can lose its power. `volatile_disk.py` is the disk.

use std::{
    collections::BTreeMap,
    io::{BufRead, BufReader},
    path::Path,
    process::{Child, Command, Stdio},
    thread,
};

use fastrand::Rng;
use nix::sched::{CloneFlags, unshare};

const DISK: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/tests/blackbox/crashes/kills/volatile_disk.py");

#[derive(Clone, Copy, PartialEq)]
pub enum Disk {
    /// The machine's own. It keeps every write that a killed process has made.
    Ordinary,
    /// At a cut, it loses and tears what was not synced.
    Volatile,
    /// At a cut, it loses every write, synced or not.
    IgnoringSyncs,
}

pub struct Power {
    disk: Disk,
    rng: Rng,
    mounted: Option<Child>,
    /// How many unsynced writes to the database were kept, lost and torn.
    pub fates: BTreeMap<String, u64>,
}

impl Power {
    /// Only this thread, and the threads and processes that it starts later, see the disk.
    pub fn new(disk: Disk, rng: Rng) -> Self {
        if disk != Disk::Ordinary {
            unshare(CloneFlags::CLONE_NEWNS).unwrap();
            let private = Command::new("mount").args(["--make-rprivate", "/"]).status();
            assert!(private.unwrap().success());
        }
        Self { disk, rng, mounted: None, fates: BTreeMap::new() }
    }

    /// What `folder` holds now counts as synced.
    pub fn turn_on(&mut self, folder: &Path) {
        let mode = match self.disk {
            Disk::Ordinary => return,
            Disk::Volatile => "honest",
            Disk::IgnoringSyncs => "ignore-syncs",
        };
        assert!(self.mounted.is_none(), "the power is on already");
        let mut python = Command::new("python3");
        python.args(["-B", DISK]).arg(folder).args([&self.rng.u64(..).to_string(), mode]);
        let mut child = python.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        self.mounted = Some(child);
        assert_eq!(line, "mounted\n");
    }

    /// Leaves in the folder what survives. The daemon must have ended.
    pub fn cut(&mut self) {
        let Some(child) = self.mounted.take() else { return };
        let output = child.wait_with_output().unwrap();
        if thread::panicking() {
            return;
        }
        let fates: BTreeMap<String, u64> = serde_json::from_slice(&output.stdout).unwrap();
        fates.into_iter().for_each(|(fate, count)| *self.fates.entry(fate).or_default() += count);
    }
}
