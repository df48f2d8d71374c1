//! The libFuzzer entry point. `tests/fuzz/run` copies it for each target, and fills in the name.

#![no_main]

use std::sync::{LazyLock, Mutex};

use bursar_fuzz::{FuzzTarget, TARGET_NAME::Target};

static TARGET: LazyLock<Mutex<Target>> = LazyLock::new(|| Target::new().into());

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    TARGET.lock().unwrap().run(input);
});
