//! Spaces out the steps whose time grows with a frame's size, such as encoding a large value.
//!
//! Hundreds can become ready together, and an ordinary call would wait behind all of them.

use bursar_shared::limits;
use tokio::sync::Mutex;

/// A step over fewer bytes takes no longer than waiting for a turn would.
const TRIFLING_BYTES: usize = 8 << 10;

/// Returns to one caller at a time, each once every other task that is ready has had its turn.
/// Small frames have a queue of their own, so that large ones never hold them up.
pub async fn before_step_over(bytes: usize) {
    static QUEUES: [Mutex<()>; 2] = [const { Mutex::const_new(()) }; 2];
    if bytes >= TRIFLING_BYTES {
        let _turn = QUEUES[usize::from(bytes > limits::SMALL_FRAME_BYTES)].lock().await;
        tokio::task::yield_now().await;
    }
}

/// A short frame can hold hundreds of calls, and refusing one takes about as long as encoding 1 KiB.
pub async fn before_batch(calls: usize) {
    before_step_over(calls << 10).await;
}
