//! Checks that the crates and modules depend on each other only as `rules.rs` allows.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

mod checker_tests;
mod circles;
mod crates;
mod imports;
mod modules;
mod order;
mod rules;

use std::{path::PathBuf, sync::LazyLock};

use crates::Workspace;
use imports::Import;

static WORKSPACE: LazyLock<Workspace> =
    LazyLock::new(|| Workspace::read(&PathBuf::from(env!("CARGO_MANIFEST_DIR"))));

/// The imports between the files of each library and binary. None leads from one crate to another.
static IMPORTS: LazyLock<Vec<Import>> = LazyLock::new(|| {
    let imports_of = |root_file| imports::of_crate(&WORKSPACE.root, root_file);
    WORKSPACE.root_files().flat_map(imports_of).collect()
});

#[track_caller]
fn assert_none(violations: Vec<String>) {
    assert!(violations.is_empty(), "{} found:\n\n{}\n", violations.len(), violations.join("\n"));
}

#[test]
fn each_crate_uses_only_the_crates_below_it() {
    assert_none(WORKSPACE.forbidden_workspace_dependencies());
}

#[test]
fn only_the_key_holder_reaches_the_keys_and_the_store() {
    assert_none(WORKSPACE.key_access_outside_the_key_holder());
}

#[test]
fn the_key_holder_names_no_network_crate() {
    assert_none(WORKSPACE.network_code_in_the_key_holder());
}

#[test]
fn the_daemon_reaches_no_terminal_crate() {
    assert_none(WORKSPACE.terminal_code_in_the_daemon());
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    assert_none(circles::between_files(&IMPORTS));
}

#[test]
fn no_folders_import_each_other_in_a_circle() {
    assert_none(circles::between_folders(&IMPORTS));
}

#[test]
fn no_ordered_folder_imports_upward() {
    let check = |order| order::violations(&WORKSPACE.root, order, &IMPORTS);
    assert_none(rules::FOLDER_ORDERS.iter().flat_map(check).collect());
}
