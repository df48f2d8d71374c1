//! The set-up as one document: exporting it, comparing it, and applying it in one transaction.

mod current;
mod grants;
mod handlers;
mod parts;
mod plan;
mod removal;
mod sections;
