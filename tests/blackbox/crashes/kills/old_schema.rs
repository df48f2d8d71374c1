//! Turns a vault into one of an earlier schema, so that the daemon has something to migrate.

use std::{collections::BTreeSet, fs, path::Path};

use rusqlite::Connection;

use crate::crashes::query_number;

pub fn migrations() -> Vec<String> {
    let folder = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/migrations")).unwrap();
    let mut files: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files.iter().map(|file| fs::read_to_string(file).unwrap()).collect()
}

/// Puts back what [`downgrade`] left out: the columns and tables that are newer than `version`. The
/// rows' MACs and the inventory cover those, and a real old vault has none of them.
pub fn restore_newer_cells(migrated: &Connection, kept: &Path, version: usize) {
    let old = Connection::open_in_memory().unwrap();
    old.execute_batch(&migrations()[..version].concat()).unwrap();
    let columns = |database: &Connection| -> BTreeSet<(String, String)> {
        let sql = "SELECT t.name, c.name FROM sqlite_schema t, pragma_table_info(t.name) c WHERE t.type = 'table'";
        let mut statement = database.prepare(sql).unwrap();
        statement.query_map([], |row| row.try_into()).unwrap().map(Result::unwrap).collect()
    };
    let (older, all) = (columns(&old), columns(migrated));
    migrated.execute("ATTACH ? AS kept", [kept.to_str()]).unwrap();
    for (table, column) in all.difference(&older) {
        let sql = match older.iter().any(|(known, _)| known == table) {
            // The MAC tells the rows apart, and shows that the migration kept each.
            true => format!(
                "UPDATE main.{table} SET {column} = (SELECT {column} FROM kept.{table} AS old WHERE old.mac = {table}.mac)"
            ),
            // The migration builds this index itself.
            false if table == "grant_paths" => continue,
            false => format!("REPLACE INTO main.{table} SELECT * FROM kept.{table}"),
        };
        migrated.execute(&sql, []).unwrap();
    }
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
