//! Spaces out the steps whose time grows with a frame's size, such as encoding a large value.
//!
//! Hundreds can become ready together, and an ordinary call would wait behind all of them.

use bursar_shared::limits;
use tokio::sync::Mutex;

/// A step over fewer bytes than this is not queued, since queueing would take as long as the step.
const MIN_PACED_BYTES: usize = 8 << 10;

/// Lets callers proceed one at a time, each after every other ready task has run. Small frames have
/// their own queue, so that large ones never delay them.
pub async fn pace_by_size(bytes: usize) {
    static QUEUES: [Mutex<()>; 2] = [const { Mutex::const_new(()) }; 2];
    if bytes >= MIN_PACED_BYTES {
        let _guard = QUEUES[usize::from(bytes > limits::SMALL_FRAME_BYTES)].lock().await;
        tokio::task::yield_now().await;
    }
}

/// Paces a batch by its number of calls. A short frame can hold hundreds, and refusing one takes
/// about as long as encoding 1 KiB.
pub async fn before_batch(calls: usize) {
    pace_by_size(calls << 10).await;
}
