//! The runner, a child of the daemon. It runs one command: a task, or a notification or anchor
//! command.

mod output;
mod process;
mod spawner;
mod waiting;

pub use self::process::{main, run};
