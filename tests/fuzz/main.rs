//! Replays the seed inputs of each fuzz target. The script `run` fuzzes the same targets.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

mod targets;

use std::{
    fs,
    path::{Path, PathBuf},
};

use targets::FuzzTarget;

fn entries_of(folder: &str) -> Vec<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fuzz").join(folder);
    let mut paths: Vec<_> = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path()).collect();
    paths.sort();
    paths
}

fn replay(name: &str, mut target: impl FuzzTarget) {
    let seeds = entries_of(&format!("seeds/{name}"));
    assert!(!seeds.is_empty(), "{name} has no seed");
    for seed in seeds {
        println!("{}", seed.display());
        let checked = target.run(&fs::read(&seed).unwrap());
        assert!(checked > 0, "{} reaches none of the target's checks", seed.display());
    }
}

macro_rules! replay_tests {
    ($($name:ident),*) => {
        $(#[test]
        fn $name() {
            replay(stringify!($name), targets::$name::Target::new());
        })*

        #[test]
        fn every_folder_of_seeds_is_replayed() {
            let folders = entries_of("seeds");
            let names: Vec<_> = folders.iter().map(|folder| folder.file_name().unwrap()).collect();
            assert_eq!(names, [$(stringify!($name)),*]);
        }
    };
}

replay_tests!(aws, backups, dotenv, frames, git, postgres, shares, tokens);
