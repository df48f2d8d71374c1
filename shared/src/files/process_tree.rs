//! Which processes descend from which, as Linux's `/proc` has it.

use std::fs;

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};

/// The fields of `/proc/PID/stat` that follow the process's name, beginning with its state.
pub fn stat_after_name(pid: Pid) -> Option<String> {
    let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
    // The process chooses its own name, brackets included, so count from the last bracket.
    Some(str::from_utf8(stat.rsplit(|byte| *byte == b')').next()?).ok()?.to_owned())
}

pub fn parent_of(pid: Pid) -> Option<Pid> {
    let parent = stat_after_name(pid)?.split_whitespace().nth(1)?.parse().ok();
    parent.filter(|parent| *parent > 0).map(Pid::from_raw)
}

/// This process's descendants, without those in `except` and theirs.
pub fn descendants(except: &[Pid]) -> Vec<Pid> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let mut others: Vec<_> = entries
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok().map(Pid::from_raw))
        .filter(|pid| !except.contains(pid))
        .filter_map(|pid| Some((pid, parent_of(pid)?)))
        .collect();
    let (mut found, mut parents) = (Vec::new(), vec![Pid::this()]);
    while let Some(next) = parents.pop() {
        for (child, _) in others.extract_if(.., |(_, parent)| *parent == next) {
            found.push(child);
            parents.push(child);
        }
    }
    found
}

/// Signals the [`descendants`] as they are now. One that is forked meanwhile is missed.
pub fn signal_descendants(except: &[Pid], signal: Signal) {
    descendants(except).into_iter().for_each(|pid| _ = kill(pid, signal));
}
