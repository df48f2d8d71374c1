//! SQLite: opening it, typed queries, rows that carry a MAC, the row cache and the audit chain.
//! Each domain keeps its own SQL.

pub mod audit;
mod backup_file;
mod column;
mod copy;
mod db;
pub mod envelope;
mod fields;
mod file_watcher;
mod header;
mod inventory;
mod inventory_entries;
mod open;
mod page;
mod record;
pub mod replica;
mod row_cache;
mod state_dir;
mod table;
pub mod wal_pin;

pub use self::{
    audit::{
        chain::{Chain, InventoryAtUnseal},
        index::{BLOCK_ROWS, Field},
        rows::StoredRow,
        tail::{ChainPosition, Tail},
    },
    backup_file::{BackupHead, CHUNK_BYTES, Preamble},
    column::{Column, Json, SqlParams},
    db::{Change, Damage, Db, unavailable},
    envelope::Envelope,
    file_watcher::{DbFileWatcher, OpenFiles},
    header::Header,
    inventory::checks::CheckCursor,
    inventory_entries::{Inventory, InventoryView},
    open::{SCHEMA, may_hold_a_vault, open_reader, open_writer},
    page::Pager,
    record::{Record, Stored},
    row_cache::RowCache,
    state_dir::StateDir,
    table::Table,
};

pub use rusqlite::{Connection, Row};
