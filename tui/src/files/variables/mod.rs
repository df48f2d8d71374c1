//! Reads names and values from a .env, JSON or YAML file. No error or warning quotes a value.

mod dotenv;
mod list;
mod read;
mod structured;
mod tree;
mod values;

pub use self::{
    list::{Variable, Variables},
    read::{FILE_BYTES, Format},
};
