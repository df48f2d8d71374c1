//! The console in a pseudo-terminal, against a real daemon.

mod alarms;
mod audit;
mod grants;
mod identity;
mod lists;
mod managing;
mod navigation;
mod requests;
mod terminal;
mod unseal_and_login;

use crate::harness::{OWNER, PASSWORD, Terminal, Vault, key};

#[track_caller]
pub fn log_in(console: &mut Terminal) -> &mut Terminal {
    // The form may hold the last login's name, with the cursor below it.
    console
        .sees("Log in")
        .press(key::UP)
        .press(key::CTRL_U)
        .enter(OWNER)
        .enter(PASSWORD)
        .sees("[Overview]")
}

/// A console at the overview, logged in as the owner.
#[track_caller]
pub fn logged_in(vault: &Vault) -> Terminal {
    let mut console = vault.bursar("").in_terminal();
    log_in(&mut console);
    console
}
