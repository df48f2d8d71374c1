//! SQLite: opening it, typed queries, and rows that carry a MAC. Each domain keeps its own SQL.

#[macro_use]
mod record;

mod column;
mod copy;
mod db;
pub mod hex;
mod lookout;
mod memo;
mod open;
mod page;

pub use self::{
    column::{Column, Json},
    db::{Damage, Db, Params, unavailable},
    lookout::{Lookout, OpenFiles, require_no_rescue},
    memo::Memo,
    open::{SCHEMA, may_hold_a_vault, open_reader, open_writer},
    page::Pager,
    record::{Record, Stored},
};
