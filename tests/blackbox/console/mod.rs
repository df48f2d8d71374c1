//! The console in a pseudo-terminal, against a real daemon.

mod alarms;
mod audit;
mod grants;
mod identity;
mod managing;
mod requests;
mod terminal;
mod unseal_and_login;

use crate::harness::{OWNER, PASSWORD, Terminal, Vault};

#[track_caller]
pub fn log_in(console: &mut Terminal) -> &mut Terminal {
    console.sees("Log in").enter(OWNER).enter(PASSWORD).sees("[1 Overview]")
}

/// A console at the overview, logged in as the owner.
#[track_caller]
pub fn logged_in(vault: &Vault) -> Terminal {
    let mut console = vault.bursar("").in_terminal();
    log_in(&mut console);
    console
}
