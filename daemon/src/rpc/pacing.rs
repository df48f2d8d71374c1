//! Spaces out the steps that keep an async worker busy for milliseconds, such as encoding a large value.
//!
//! Dozens can become ready together, and an ordinary call would wait behind all of them.

use std::sync::Arc;

use bursar_shared::{Result, api::Fetched, limits};
use tokio::sync::Mutex;

use crate::engine::Engine;

/// Returns to one caller at a time, each once every other task that is ready has had its turn.
pub async fn before_heavy_step() {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::const_new(());
    let _turn = ONE_AT_A_TIME.lock().await;
    tokio::task::yield_now().await;
}

pub async fn before_encoding(_: &Arc<Engine>, fetched: Fetched) -> Result<Fetched> {
    let bytes: usize = fetched.secrets.values().map(|one| one.value.expose().len()).sum();
    if bytes > limits::SMALL_FRAME_BYTES {
        before_heavy_step().await;
    }
    Ok(fetched)
}
