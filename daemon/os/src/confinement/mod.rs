//! Confinement with Landlock and seccomp.

pub mod apply;
mod files;
pub mod profile;
mod system_calls;
