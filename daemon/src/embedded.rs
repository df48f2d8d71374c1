//! The daemon inside another program.

use std::thread;

use bursar_config::Config;
use bursar_engine::Clocks;
use bursar_server::Startup;
use bursar_shared::{Result, api::MemoryLock};
use tokio_util::sync::CancellationToken;

use crate::child::launcher;

/// A daemon that runs on threads of the calling process.
#[non_exhaustive]
pub struct Daemon;

impl Daemon {
    /// Serves until `stop` returns, on the caller's clocks. Tests use it to move time.
    ///
    /// The process is neither hardened nor confined, and senders and command runners run as its
    /// threads. The other children are started from the calling executable, which must then call
    /// [`crate::main`].
    pub fn run_embedded(
        config: Config,
        clocks: Clocks,
        stop: impl FnOnce() + Send + 'static,
    ) -> Result<()> {
        let token = CancellationToken::new();
        let guard = token.clone().drop_guard();
        thread::spawn(move || {
            let _cancel_on_return = guard;
            stop();
        });
        let startup =
            Startup { config, memory_lock: MemoryLock::Keys, launcher: launcher::start_thread()? };
        bursar_server::run_embedded(startup, clocks, token)
    }
}
