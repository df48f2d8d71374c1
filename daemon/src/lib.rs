//! The entry point of `bursard`, which joins the key holder's crates to those of its children.
//!
//! The executable acts as the key holder, the launcher or a child, depending on the name that it is
//! started under.

pub mod child;
mod cli;
mod embedded;
mod takeover;

pub use bursar_config::Config;
pub use bursar_engine::Clocks;
pub use bursar_os::end_with_parent;
#[doc(hidden)]
pub use bursar_proxy::parsers as proxy_parsers;
#[doc(hidden)]
pub use bursar_service::backup::Backup;

pub use self::{
    cli::{command, main},
    embedded::Daemon,
};
