//! The kinds of file that both the console and the command line read or write.

pub mod audit_export;
pub mod backup;
pub mod new_shares;
pub mod output_file;
pub mod setup;
pub mod ssh_key;
pub mod variables;
