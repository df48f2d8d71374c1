//! Kills the daemon repeatedly while it works, and checks that the vault keeps everything that it
//! acknowledged.
//!
//! A seed chooses the work and the moments. It cannot choose how threads are scheduled, so a seed
//! that failed may need a few runs to fail again.

mod kill_run;
mod old_schema;
mod operations;
mod rekey;
mod workers;

use std::collections::BTreeMap;

use self::kill_run::{BaseVault, KillRun};
use super::{number_from_env, seeded_rng};

/// The work that a kill is timed to interrupt. Writes, approvals and fetches also run in the
/// background, except during a migration.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Workload {
    Pruning,
    Writes,
    Approvals,
    Fetches,
    Rotation,
    Migration,
    Rekey,
}

#[test]
fn all_that_was_acknowledged_outlasts_sigkill() {
    use Workload::*;
    let (mut rng, kills) = (seeded_rng(), number_from_env("BURSAR_KILLS", 28) as usize);
    let base = BaseVault::make();
    let (mut counts, mut acknowledged, mut killed) = (BTreeMap::new(), 0, 0);
    while killed < kills {
        // Each copy of the base vault goes through every workload, so each crash starts from what
        // the earlier ones left. Its old rows are due for pruning at once, so pruning comes first.
        let mut workloads = [Pruning, Writes, Approvals, Fetches, Rotation, Migration, Rekey];
        rng.shuffle(&mut workloads[1..]);
        let mut run = KillRun::new(&base);
        for workload in workloads.into_iter().take(kills - killed) {
            killed += 1;
            println!("kill {killed}: {workload:?}");
            let found = run.kill_during(workload, &mut rng);
            *counts.entry((workload, found)).or_insert(0) += 1;
            run.recover();
        }
        acknowledged += run.finish();
    }
    for ((workload, found), count) in counts {
        println!("{count:5} kills in {workload:?}: {found}");
    }
    println!("{acknowledged} acknowledged calls were checked");
    assert!(acknowledged >= kills, "the daemon was hardly at work");
}
