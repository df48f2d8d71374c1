//! SQLite: opening it, typed queries, rows that carry a MAC, the row cache and the audit chain.
//! Each domain keeps its own SQL.

pub mod audit;
mod backup_file;
mod column;
mod copy;
mod db;
pub mod envelope;
mod file_watcher;
mod header;
mod open;
mod page;
mod record;
pub mod replica;
mod row_cache;
mod state_dir;

pub use self::{
    audit::{
        chain::Chain,
        index::{BLOCK_ROWS, Field},
        rows::StoredRow,
        tail::{ChainPosition, Tail},
    },
    backup_file::{BackupHead, CHUNK_BYTES, Preamble},
    column::{Column, Json, SqlParams},
    db::{Damage, Db, unavailable},
    envelope::Envelope,
    file_watcher::{DbFileWatcher, OpenFiles},
    header::Header,
    open::{SCHEMA, may_hold_a_vault, open_reader, open_writer},
    page::Pager,
    record::{Record, Stored},
    row_cache::RowCache,
    state_dir::StateDir,
};

pub use rusqlite::{Connection, Row};
