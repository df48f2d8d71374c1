//! The id by which a caller finds a call's audit row. The gateway also gives its own refusals an
//! id.

use std::sync::{
    LazyLock,
    atomic::{AtomicU64, Ordering},
};

pub fn new_request_id() -> String {
    // A counter with a random start gives unique ids and cannot fail.
    static NEXT: LazyLock<AtomicU64> =
        LazyLock::new(|| getrandom::u64().unwrap_or_default().into());
    format!("{:016x}", NEXT.fetch_add(1, Ordering::Relaxed))
}
