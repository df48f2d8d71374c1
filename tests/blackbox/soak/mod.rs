//! Rounds of mixed work with the daemon's children killed at random, over which memory, descriptors
//! and processes must stay flat.
//!
//! `BURSAR_SOAK_SECONDS` is how long it goes on. Without it, only the fewest rounds are made.

mod usage;
mod workload;

use std::{
    env, thread,
    time::{Duration, Instant},
};

use fastrand::Rng;

use self::{usage::Usage, workload::Workload};

/// Each quarter of the run needs a few samples.
const FEWEST_ROUNDS: usize = 12;
/// A round is followed by a rest that is this many times as long, to leave the processors to others.
const REST: u32 = 2;

#[test]
#[ignore = "needs user namespaces, curl and the Python servers"]
fn memory_descriptors_and_processes_stay_flat() {
    let seconds = env::var("BURSAR_SOAK_SECONDS").map_or(0, |text| text.parse().unwrap());
    let (mut workload, mut rng) = (Workload::start(), Rng::with_seed(1));
    let (end, mut samples) = (Instant::now() + Duration::from_secs(seconds), Vec::new());
    while samples.len() < FEWEST_ROUNDS || Instant::now() < end {
        let started = Instant::now();
        workload.round(samples.len(), &mut rng);
        let usage = Usage::at_rest(workload.vault());
        println!("round {}: {usage}", samples.len());
        samples.push(usage);
        thread::sleep(
            (started.elapsed() * REST).min(end.saturating_duration_since(Instant::now())),
        );
    }
    println!("{} rounds: {:?}", samples.len(), workload.counts);
    workload.assert_sound();
    assert_eq!(usage::grown(&samples), [""; 0]);
}
