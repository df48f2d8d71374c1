//! What the benchmarks measure with: a load generator, and readings of times, memory and the disk.

pub mod http;
mod load_generator;

use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
    path::Path,
    time::{Duration, Instant},
};

pub use self::load_generator::{Client, Exchange, Framing, Run, run_clients};

#[derive(Default)]
pub struct Times(pub Vec<Duration>);

impl Times {
    pub fn of(samples: usize, mut work: impl FnMut()) -> Self {
        Self((0..samples).map(|_| timed(&mut work).1).collect())
    }

    /// Returns a percentile in milliseconds. Rank 50 is the median, and 100 the worst.
    pub fn percentile(&mut self, rank: usize) -> f64 {
        let index = (self.0.len() - 1) * rank / 100;
        self.0.select_nth_unstable(index).1.as_secs_f64() * 1e3
    }

    /// The median, the 99th percentile and the worst, as cells of a table.
    pub fn spread(&mut self) -> String {
        [50, 99, 100].map(|rank| format!("{:6.2}", self.percentile(rank))).join(" | ")
    }
}

pub fn timed<T>(work: impl FnOnce() -> T) -> (T, Duration) {
    let started = Instant::now();
    (work(), started.elapsed())
}

/// Returns `None` once the process has ended.
pub fn resident_megabytes(pid: impl std::fmt::Display) -> Option<f64> {
    megabytes(pid, "VmRSS")
}

/// Reads a size from the process's `status` file.
pub fn megabytes(pid: impl std::fmt::Display, field: &str) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))?;
    Some(line.trim_end_matches("kB").trim().parse::<f64>().ok()? * 1_024.0 / 1e6)
}

/// Returns a function that overwrites a page in `folder` and syncs it. No commit can be faster than
/// that.
pub fn page_syncer(folder: &Path) -> impl Fn() + use<> {
    let file: File = tempfile::tempfile_in(folder).unwrap();
    move || file.write_all_at(&[1; 4_096], 0).and_then(|()| file.sync_all()).unwrap()
}

/// The median of [`page_syncer`], in milliseconds.
pub fn sync_time(folder: &Path) -> f64 {
    Times::of(1_000, page_syncer(folder)).percentile(50)
}

/// Returns a value that differs for each path. It has 40 characters, as many API keys do.
pub fn value_of(path: &str) -> String {
    format!("{path:x>40}")
}

pub fn path(number: usize) -> String {
    format!("service-{:04}/key-{}", number / 10, number % 10)
}
