//! What a vault survives: SIGKILL at any moment, a full disk, lost and damaged files, a wrong clock.

mod clock;
mod corruption;
mod deletion;
mod full_disk;
mod kills;
mod reserve;
mod unstored;

use std::{env, fs, path::Path};

use fastrand::Rng;

/// Reads a number from the environment, to choose a longer run or another seed.
fn number_from_env(name: &str, default: u64) -> u64 {
    env::var(name).map_or(default, |text| text.parse().unwrap_or_else(|_| panic!("{name}={text}")))
}

fn seeded_rng() -> Rng {
    let seed = number_from_env("BURSAR_SEED", 1);
    println!("BURSAR_SEED={seed}");
    Rng::with_seed(seed)
}

/// Makes `to` a copy of a state directory, without its logs.
fn copy_state(from: &Path, to: &Path) {
    let _ = fs::remove_dir_all(to);
    bursar_shared::private_file::folder(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        if entry.path().is_file() {
            fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
        }
    }
}

#[track_caller]
fn query_number(database: &rusqlite::Connection, sql: &str) -> u64 {
    database.query_row(sql, [], |row| row.get(0)).unwrap()
}
