//! The daemon's child processes, as /proc shows them.

use std::fs;

use super::Vault;

impl Vault {
    /// The daemon's one direct child, which starts all the others.
    pub fn launcher(&self) -> u32 {
        let direct = children_of(self.pid().as_raw().cast_unsigned());
        assert_eq!(direct.len(), 1, "{direct:?}");
        direct[0]
    }

    /// The gateway, the proxy, senders and runners.
    pub fn children(&self) -> Vec<u32> {
        children_of(self.launcher())
    }
}

fn children_of(parent: u32) -> Vec<u32> {
    let is_child = |pid: &u32| status(*pid, "PPid") == Some(parent.to_string());
    let entries = fs::read_dir("/proc").unwrap().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).filter(is_child).collect()
}

/// One line of `/proc/PID/status`.
pub fn status(pid: u32, field: &str) -> Option<String> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    status
        .lines()
        .find_map(|line| Some(line.strip_prefix(field)?.strip_prefix(':')?.trim().to_owned()))
}

pub fn has_ended(pid: u32) -> bool {
    status(pid, "State").is_none_or(|state| state.starts_with('Z'))
}
