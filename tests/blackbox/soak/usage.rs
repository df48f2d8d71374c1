//! What a daemon and its children hold, and whether that has grown.

use std::{fmt, fs};

use crate::harness::{Vault, contains, status, wait_for};

/// Each figure's name, and by how much it may grow. Caches fill, and the allocator keeps some of
/// what is freed.
const FIGURES: [(&str, u64); 7] = [
    ("key holder kB", 2_048),
    ("launcher kB", 256),
    ("children kB", 1_024),
    ("key holder descriptors", 0),
    ("launcher descriptors", 0),
    ("children descriptors", 0),
    ("processes", 0),
];

/// In fewer rounds than this the key holder is still warming up, so it may grow by this much more.
/// glibc gives threads separate heaps, and each keeps up to about 4 MB that was freed in it.
const WARMING_ROUNDS: usize = 400;
const WARMING_KILOBYTES: u64 = 6_144;

/// In the order of [`FIGURES`].
pub struct Usage([u64; FIGURES.len()]);

impl Usage {
    /// Waits until only the proxy and the gateway are left of the children.
    pub fn at_rest(vault: &Vault) -> Self {
        let (daemon, launcher) = (vault.pid().as_raw().cast_unsigned(), vault.launcher());
        wait_for("the daemon has two children", || {
            let children = Some(vault.children()).filter(|children| children.len() == 2)?;
            let sum =
                |of: fn(u32) -> Option<u64>| children.iter().copied().map(of).sum::<Option<_>>();
            Some(Self([
                kilobytes(daemon)?,
                kilobytes(launcher)?,
                sum(kilobytes)?,
                descriptors(daemon)?,
                descriptors(launcher)?,
                sum(descriptors)?,
                processes_naming(vault) + [launcher].iter().chain(&children).count() as u64,
            ]))
        })
    }
}

/// The heap and the stacks. The executable's pages come and go as the kernel sees fit.
fn kilobytes(pid: u32) -> Option<u64> {
    status(pid, "RssAnon")?.trim_end_matches(" kB").parse().ok()
}

fn descriptors(pid: u32) -> Option<u64> {
    Some(fs::read_dir(format!("/proc/{pid}/fd")).ok()?.count() as u64)
}

/// The daemon, the workload's commands and what they leave behind all have the vault's folder in
/// their arguments or environment, whoever their parent has become. The launcher and its children do not.
fn processes_naming(vault: &Vault) -> u64 {
    let folder = vault.root.as_os_str().as_encoded_bytes();
    let names_it = |process: &fs::DirEntry| {
        let read = |file| fs::read(process.path().join(file)).unwrap_or_default();
        contains(&read("cmdline"), folder) || contains(&read("environ"), folder)
    };
    fs::read_dir("/proc").unwrap().flatten().filter(names_it).count() as u64
}

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(FIGURES.iter().map(|figure| figure.0).zip(self.0)).finish()
    }
}

/// Returns the figures whose least value in the last quarter of the samples is too far above their
/// median in the second. The first quarter is for warming up, and the least value leaves out what
/// was about to be freed.
pub fn grown(samples: &[Usage]) -> Vec<&'static str> {
    let (quarter, mut grown) = (samples.len() / 4, Vec::new());
    for (index, (name, allowed)) in FIGURES.into_iter().enumerate() {
        let is_warming = index == 0 && samples.len() < WARMING_ROUNDS;
        let allowed = allowed + if is_warming { WARMING_KILOBYTES } else { 0 };
        let sorted = |first: usize| {
            let mut values =
                Vec::from_iter(samples[first..][..quarter].iter().map(|one| one.0[index]));
            values.sort_unstable();
            values
        };
        let (early, late) = (sorted(quarter), sorted(samples.len() - quarter));
        let spread = |values: &[u64]| [values[0], values[quarter / 2], values[quarter - 1]];
        println!("{name}, least, median and most: {:?}, then {:?}", spread(&early), spread(&late));
        grown.extend((late[0] > early[quarter / 2] + allowed).then_some(name));
    }
    grown
}

#[test]
fn a_steady_leak_counts_as_growth_and_warming_up_or_a_peak_does_not() {
    let sample = |round: u64| {
        let (warming, peak) = (round.min(3) * 9_000, u64::from(round == 11) * 50);
        Usage([warming, 100 * round, 0, 30 + round / 6, peak, 0, 4])
    };
    let samples = Vec::from_iter((0..12).map(sample));
    assert_eq!(grown(&samples), ["launcher kB", "key holder descriptors"]);
}
