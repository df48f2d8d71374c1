//! Operators: the people who log in with a password.

mod accounts;
mod manage;
mod passwords;
