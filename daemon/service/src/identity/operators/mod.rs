//! Operators: the people who log in with a password.

mod accounts;
mod factors;
mod manage;
mod passwords;
mod step_up;
