//! The key holder's async runtime, and its signals.

use std::thread;

use bursar_shared::{Result, error::OrFail};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

pub fn new_runtime() -> Result<tokio::runtime::Runtime> {
    // The writer thread does most of the work of a call, so it is left a core of its own.
    let workers = thread::available_parallelism().map_or(1, |cores| cores.get() - 1).clamp(1, 4);
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder
        .worker_threads(workers)
        .max_blocking_threads(16)
        .on_thread_park(bursar_keys::scrub_stack)
        .on_thread_stop(bursar_keys::scrub_stack)
        .enable_all()
        .build()
        .or_fail("start threads")
}

pub fn stop_on_signals(stop: &CancellationToken) -> Result<()> {
    for kind in [SignalKind::terminate(), SignalKind::interrupt()] {
        let (mut arrivals, stop) = (signal(kind).or_fail("handle signals")?, stop.clone());
        tokio::spawn(async move { arrivals.recv().await.inspect(|()| stop.cancel()) });
    }
    // SIGHUP from a closed terminal must not seal the vault, and a file-size limit is handled like
    // a full disk.
    for kind in [SignalKind::hangup(), SignalKind::from_raw(nix::libc::SIGXFSZ)] {
        drop(signal(kind).or_fail("handle signals")?);
    }
    Ok(())
}
