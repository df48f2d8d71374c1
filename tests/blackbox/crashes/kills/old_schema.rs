//! Turns a vault into one of an earlier schema, so that the daemon has something to migrate.

use std::{fs, path::Path};

use rusqlite::Connection;

use crate::crashes::query_number;

pub fn migrations() -> Vec<String> {
    let folder = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/migrations")).unwrap();
    let mut files: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files.iter().map(|file| fs::read_to_string(file).unwrap()).collect()
}

/// The columns of schema 7 that these runs fill in.
const NEWER_GRANT_COLUMNS: &str = "command, process, approved_at, saved_login_uid";

/// Puts back the cells that [`downgrade`] left out, which their rows' MACs cover. A real old vault
/// has no such cells.
pub fn restore_newer_cells(migrated: &Connection, kept: &Path) {
    migrated.execute("ATTACH ? AS kept", [kept.to_str()]).unwrap();
    let cells =
        format!("SELECT {NEWER_GRANT_COLUMNS} FROM kept.grants AS old WHERE old.id = grants.id");
    migrated
        .execute(&format!("UPDATE main.grants SET ({NEWER_GRANT_COLUMNS}) = ({cells})"), [])
        .unwrap();
}

/// Leaves out what later migrations added, and moves the original to `kept`. A row's MAC skips null
/// columns, so a row that used none of the newer ones stays valid.
pub fn downgrade(file: &Path, kept: &Path, version: usize) {
    let draft = file.with_file_name("old.db");
    let old = Connection::open(&draft).unwrap();
    old.execute_batch("PRAGMA synchronous = OFF").unwrap();
    old.execute_batch(&migrations()[..version].concat()).unwrap();
    old.execute("ATTACH ? AS new", [file.to_str()]).unwrap();
    let copies = "SELECT format('INSERT INTO main.%s SELECT %s FROM new.%s;', t.name, group_concat(c.name ORDER BY cid), t.name)
                  FROM main.sqlite_schema t, pragma_table_info(t.name, 'main') c WHERE t.type = 'table' GROUP BY t.name";
    let copies: String = {
        let mut statement = old.prepare(copies).unwrap();
        statement
            .query_map([], |row| row.get::<_, String>(0))
            .unwrap()
            .map(Result::unwrap)
            .collect()
    };
    old.execute_batch(&copies).unwrap();
    old.pragma_update(None, "application_id", query_number(&old, "PRAGMA new.application_id"))
        .unwrap();
    old.pragma_update(None, "user_version", version).unwrap();
    old.execute_batch("DETACH new; PRAGMA journal_mode = WAL").unwrap();
    drop(old);
    fs::rename(file, kept).unwrap();
    fs::rename(draft, file).unwrap();
}
