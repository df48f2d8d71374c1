//! The forms that do not belong to a single screen's list.

pub mod answer;
pub mod dependents;
pub mod grant;
pub mod import;
pub mod init;
pub mod lockdown;
pub mod login;
pub mod new_decoy;
pub mod passphrase;
pub mod password;
pub mod replace;
pub mod route;
pub mod secret;
pub mod setup;
pub mod shares;
