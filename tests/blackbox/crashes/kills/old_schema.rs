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

/// Leaves out what later migrations added. A row's MAC skips null columns, so it stays valid.
pub fn downgrade(file: &Path, version: usize) {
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
    fs::rename(draft, file).unwrap();
}
