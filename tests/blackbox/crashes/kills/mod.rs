//! Kills the daemon repeatedly while it works, with or without a power cut, and checks that the vault
//! keeps everything that it acknowledged.
//!
//! A seed chooses the work and the moments. It cannot choose how threads are scheduled, so a seed
//! that failed may need a few runs to fail again.

mod facts;
mod kill_run;
mod old_schema;
mod operations;
mod power;
mod rekey;
mod sequences;
mod workers;

use std::{collections::BTreeMap, fs, thread};

use fastrand::Rng;

use self::{
    kill_run::{BaseVault, KillRun},
    power::{Disk, Power},
    workers::Work,
};
use super::{number_from_env, seeded_rng};
use crate::harness::Vault;

/// The work that a kill is timed to interrupt.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Workload {
    Pruning,
    Writes,
    Approvals,
    Fetches,
    Rotation,
    Migration,
    Rekey,
    Requests,
    StandingGrants,
    Factors,
    Routes,
    SetUps,
    SecretSettings,
}

/// The workloads that one copy of the base vault goes through, and what runs beside them except
/// during a migration. There are two series, because an old schema cannot hold what a sequence makes.
const SERIES: [(&[Workload], &[Work]); 2] = {
    use Workload::*;
    use workers::{approve, fetch, write};
    [
        (
            &[Pruning, Writes, Approvals, Fetches, Rotation, Migration, Rekey],
            &[write, approve, fetch],
        ),
        (
            &[
                Pruning,
                Requests,
                StandingGrants,
                Factors,
                Routes,
                SetUps,
                SecretSettings,
                Rotation,
                Rekey,
            ],
            &[write, sequences::any, fetch],
        ),
    ]
};

/// Returns how many unsynced writes to the database were kept, lost and torn.
fn kill_repeatedly(disk: Disk, kills: usize, mut rng: Rng) -> BTreeMap<String, u64> {
    let (base, mut power) = (BaseVault::make(), Power::new(disk, rng.fork()));
    let (mut counts, mut acknowledged, mut killed) = (BTreeMap::new(), 0, 0);
    for (workloads, background) in SERIES.into_iter().cycle() {
        // Each crash starts from what the earlier ones left. The base vault's old rows are due for
        // pruning at once, so pruning comes first.
        let mut workloads = workloads.to_vec();
        rng.shuffle(&mut workloads[1..]);
        let mut run = KillRun::new(&base, &mut power, background);
        for workload in workloads.into_iter().take(kills - killed) {
            killed += 1;
            println!("{}: kill {killed}: {workload:?}", thread::current().name().unwrap());
            let found = run.kill_during(workload, &mut rng);
            *counts.entry((workload, found)).or_insert(0) += 1;
            run.recover();
        }
        acknowledged += run.finish();
        if killed == kills {
            break;
        }
    }
    for ((workload, found), count) in counts {
        println!("{count:5} kills in {workload:?}: {found}");
    }
    println!("{acknowledged} acknowledged calls were checked");
    assert!(acknowledged >= kills, "the daemon was hardly at work");
    power.fates
}

#[test]
fn all_that_was_acknowledged_outlasts_sigkill() {
    // One vault leaves the machine idle while it waits for the daemon's timers.
    let [kills, vaults] = [("BURSAR_KILLS", 32), ("BURSAR_VAULTS", 1)]
        .map(|(name, default)| number_from_env(name, default) as usize);
    assert!(kills > 0 && vaults > 0, "BURSAR_KILLS and BURSAR_VAULTS must be at least 1");
    println!("BURSAR_KILLS={kills} BURSAR_VAULTS={vaults}");
    let mut rng = seeded_rng();
    thread::scope(|scope| {
        for number in 1..=vaults {
            let own_rng = rng.fork();
            let run = move || kill_repeatedly(Disk::Ordinary, kills.div_ceil(vaults), own_rng);
            thread::Builder::new()
                .name(format!("vault {number}"))
                .spawn_scoped(scope, run)
                .unwrap();
        }
    });
}

#[test]
#[ignore = "needs root, /dev/fuse and Python"]
fn all_that_was_acknowledged_outlasts_a_power_cut() {
    let cuts = number_from_env("BURSAR_POWER_CUTS", 32) as usize;
    let fates = kill_repeatedly(Disk::Volatile, cuts, seeded_rng());
    println!("the database's unsynced writes: {fates:?}");
    assert!(fates.contains_key("lost") || fates.contains_key("torn"), "no cut did any damage");
}

#[test]
#[ignore = "needs root, /dev/fuse and Python"]
#[should_panic(expected = "acknowledged, and then lost")]
fn the_checks_fail_after_a_power_cut_on_a_disk_that_ignores_syncs() {
    let (base, mut rng) = (BaseVault::make(), seeded_rng());
    let mut power = Power::new(Disk::IgnoringSyncs, rng.fork());
    let mut run = KillRun::new(&base, &mut power, &[]);
    // A kill can come before the first reply, and then there is nothing to lose.
    for _ in 0..5 {
        run.kill_during(Workload::Fetches, &mut rng);
        run.recover();
    }
}

#[test]
#[ignore = "needs root, /dev/fuse and Python"]
fn a_new_vault_outlasts_a_power_cut_with_the_folders_that_were_made_for_it() {
    let mut power = Power::new(Disk::Volatile, seeded_rng());
    for _ in 0..8 {
        let mut vault = Vault::stopped("");
        let disk = vault.root.join("disk");
        vault.state_dir = disk.join("lib/bursar");
        fs::create_dir(&disk).unwrap();
        power.turn_on(&disk);
        vault.start();
        vault.init(2, 3);
        vault.kill();
        power.cut();
        vault.start();
        vault.unseal();
    }
}
