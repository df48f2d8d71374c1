//! SQLite: opening it, typed queries, and rows that carry a MAC. Each domain keeps its own SQL.

#[macro_use]
mod record;

mod column;
mod db;
mod open;
mod page;

pub use self::{
    column::{Column, Json},
    db::{Damage, Db, Params, unavailable},
    open::{open_reader, open_writer},
    page::Pager,
    record::{Record, Stored},
};
