//! Which process a caller is, which it descends from, and the command line that it shows.

use std::{
    fs::{self, File},
    io::Read,
    sync::LazyLock,
};

use bursar_shared::{limits, process_tree::stat_after_name, secret::SecretBytes};
use nix::unistd::Pid;

/// A caller deeper than this below a run is not recognised as part of it.
const MOST_ANCESTORS: usize = 32;

static BOOT_ID: LazyLock<String> = LazyLock::new(|| {
    fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default().trim().to_owned()
});

/// What is known of a local caller beyond its audit rows. It stays in memory, because a command
/// line may hold a secret.
#[derive(Debug, Default)]
pub struct CallerProcess {
    /// The caller and then its ancestors.
    pub lineage: Vec<ProcessId>,
    /// The first bytes of its arguments, each of which ends in a zero byte.
    pub arguments: Option<SecretBytes>,
}

/// Names one process for ever, which a pid alone does not.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ProcessId {
    pub pid: i32,
    /// Clock ticks from the machine's start to the process's.
    started: u64,
}

impl ProcessId {
    /// Returns the process with this pid and its parent's pid, unless it has ended.
    fn read(pid: i32) -> Option<(Self, i32)> {
        let after_name = stat_after_name(Pid::from_raw(pid))?;
        let mut fields = after_name.split_whitespace();
        fields.next().filter(|state| !matches!(*state, "Z" | "X"))?;
        let parent = fields.next()?.parse().ok()?;
        Some((Self { pid, started: fields.nth(17)?.parse().ok()? }, parent))
    }

    /// The form in which it is stored.
    pub fn text(self) -> String {
        format!("{}:{}:{}", self.pid, self.started, *BOOT_ID)
    }

    /// Whether the process that [`Self::text`] named still runs. This reads `/proc`, so it blocks.
    pub fn is_running(text: &str) -> bool {
        let pid = text.split(':').next().and_then(|pid| pid.parse().ok());
        pid.and_then(Self::read).is_some_and(|(process, _)| process.text() == text)
    }
}

impl CallerProcess {
    pub(crate) fn read(pid: i32) -> Self {
        let family =
            std::iter::successors(ProcessId::read(pid), |(_, parent)| ProcessId::read(*parent));
        let mut arguments = Vec::with_capacity(limits::NOTE_BYTES + 1);
        let read = File::open(format!("/proc/{pid}/cmdline"))
            .and_then(|file| file.take(limits::NOTE_BYTES as u64).read_to_end(&mut arguments));
        Self {
            lineage: family.map(|(process, _)| process).take(1 + MOST_ANCESTORS).collect(),
            arguments: matches!(read, Ok(1..)).then(|| arguments.into()),
        }
    }

    /// Whether the caller is the process that [`ProcessId::text`] named, or descends from it.
    pub fn is_within(&self, run: &str) -> bool {
        self.lineage.iter().any(|process| process.text() == run)
    }
}
