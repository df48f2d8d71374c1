//! The `[backup]` table of the config.

use std::{fs, time::Duration};

use serde_json::{Value, json};

use super::restored;
use crate::{
    harness::{Vault, text, wait_for, wait_until},
    key_management::rekey,
};

const CONFIG: &str = "[backup]\nfolder = 'kept'\nevery = '6h'\nkeep = 2";
const EVERY: Duration = Duration::from_hours(6);

fn backup_names(vault: &Vault) -> Vec<String> {
    let files = fs::read_dir(vault.root.join("kept")).into_iter().flatten().flatten();
    let mut names: Vec<_> = files.map(|file| file.file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

fn schedule_rows(vault: &Vault) -> Vec<(String, String)> {
    let sql = "SELECT action, outcome FROM audit_log WHERE action = 'backup.schedule'";
    let database = vault.database();
    let mut statement = database.prepare(sql).unwrap();
    statement.query_map([], |row| row.try_into()).unwrap().map(Result::unwrap).collect()
}

fn wait_for_runs(vault: &Vault, count: usize) {
    wait_until("the schedule has run", || schedule_rows(vault).len() >= count);
    assert_eq!(schedule_rows(vault).len(), count);
}

#[test]
fn the_last_few_are_kept_and_other_files_are_left_alone() {
    let mut vault = Vault::with_clock_and_config(CONFIG).opened();
    wait_for_runs(&vault, 1);
    let own = format!("{}.keep-for-ever", backup_names(&vault)[0]);
    fs::write(vault.root.join("kept").join(&own), "").unwrap();
    // The daemon reads the time of the last backup from the folder, so a restart does not cause
    // another.
    vault.restart();
    vault.unseal();
    vault.owner().put("later", "value");
    for count in 2..=3 {
        vault.advance(EVERY);
        wait_for_runs(&vault, count);
    }
    let left = backup_names(&vault);
    assert!(
        left.len() == 3
            && left[0] == own
            && left[1].contains("-000002-")
            && left[2].contains("-000003-"),
        "{left:?}"
    );
    let copy = restored(&vault, &vault.root.join("kept").join(&left[2]));
    copy.owner().lists("secret.list", json!({}), json!([{"path": "later"}]));

    let mut owner = vault.owner();
    rekey(&mut vault, &mut owner, 1, 1);
    wait_for_runs(&vault, 4);
    restored(&vault, &vault.root.join("kept").join(backup_names(&vault).pop().unwrap()));
}

#[test]
fn a_failure_is_shown_recorded_and_tried_again() {
    let vault = Vault::with_clock_and_config(CONFIG);
    fs::write(vault.root.join("kept"), "a file in the folder's place").unwrap();
    let vault = vault.opened();
    let warnings = || vault.connect().ok("sys.status", json!({}))["warnings"].clone();
    let warning = wait_for("status warns", || warnings().get(0).cloned());
    assert!(text(&warning).contains("the scheduled backup failed"), "{warning}");
    wait_for_runs(&vault, 1);

    fs::remove_file(vault.root.join("kept")).unwrap();
    vault.advance(Duration::from_mins(5));
    wait_until("the warning goes", || warnings() == Value::Array(Vec::new()));
    let outcomes: Vec<_> = schedule_rows(&vault).into_iter().map(|(_, outcome)| outcome).collect();
    assert_eq!(
        (outcomes, backup_names(&vault).len()),
        (vec!["error".to_owned(), "ok".to_owned()], 1)
    );
}
