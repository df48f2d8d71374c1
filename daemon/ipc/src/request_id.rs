//! The id by which a caller finds a call's audit row. The gateway gives one to its own refusals too.

use std::sync::{
    LazyLock,
    atomic::{AtomicU64, Ordering},
};

pub fn new_request_id() -> String {
    // A counter from a random start: unique, and it cannot fail.
    static NEXT: LazyLock<AtomicU64> =
        LazyLock::new(|| getrandom::u64().unwrap_or_default().into());
    format!("{:016x}", NEXT.fetch_add(1, Ordering::Relaxed))
}
