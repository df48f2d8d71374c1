//! Kills the daemon amid its work, again and again, and holds the vault to all that it answered.
//!
//! A seed chooses the work and the moments. It cannot choose how threads are scheduled, so a seed
//! that failed may need a few runs to fail again.

mod deeds;
mod old_schema;
mod rekey;
mod stage;
mod workers;

use std::collections::BTreeMap;

use self::stage::{Original, Stage};
use super::{seeded, setting};

/// What a kill is timed to. Writes, approvals and fetches go on beside all but a migration.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Scene {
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
    use Scene::*;
    let (mut rng, kills) = (seeded(), setting("BURSAR_KILLS", 28) as usize);
    let original = Original::make();
    let (mut tally, mut acknowledged, mut killed) = (BTreeMap::new(), 0, 0);
    while killed < kills {
        // Each copy of the original goes through every scene, so one crash meets what another left.
        // Its old rows are due at once, which puts pruning first.
        let mut scenes = [Pruning, Writes, Approvals, Fetches, Rotation, Migration, Rekey];
        rng.shuffle(&mut scenes[1..]);
        let mut stage = Stage::new(&original);
        for scene in scenes.into_iter().take(kills - killed) {
            killed += 1;
            println!("kill {killed}: {scene:?}");
            let found = stage.kill_during(scene, &mut rng);
            *tally.entry((scene, found)).or_insert(0) += 1;
            stage.recover();
        }
        acknowledged += stage.finish();
    }
    for ((scene, found), count) in tally {
        println!("{count:5} kills in {scene:?}: {found}");
    }
    println!("{acknowledged} acknowledged calls were checked");
    assert!(acknowledged >= kills, "the daemon was hardly at work");
}
