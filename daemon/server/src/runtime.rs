//! The key holder's async runtime, and its signals.

use std::thread;

use bursar_shared::{Result, error::OrFail};
use tokio::signal::unix::{Signal, SignalKind, signal};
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

/// Returns the stream of SIGHUPs.
pub fn stop_on_signals(stop: &CancellationToken) -> Result<Signal> {
    for kind in [SignalKind::terminate(), SignalKind::interrupt()] {
        let (mut arrivals, stop) = (signal(kind).or_fail("handle signals")?, stop.clone());
        tokio::spawn(async move { arrivals.recv().await.inspect(|()| stop.cancel()) });
    }
    // A file-size limit is handled like a full disk.
    drop(signal(SignalKind::from_raw(nix::libc::SIGXFSZ)).or_fail("handle signals")?);
    signal(SignalKind::hangup()).or_fail("handle signals")
}
