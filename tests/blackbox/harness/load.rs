//! Fills a vault quickly, for the benchmarks.

use std::thread;

use serde_json::Value;

use super::Connection;

/// Makes `count` calls over 32 connections, so that the daemon can commit them in groups.
pub fn in_parallel(
    count: usize,
    connect: impl Fn() -> Connection + Sync,
    call: impl Fn(usize) -> (&'static str, Value) + Sync,
) {
    const CONNECTIONS: usize = 32;
    thread::scope(|scope| {
        for first in 0..CONNECTIONS {
            let (connect, call) = (&connect, &call);
            scope.spawn(move || {
                let mut connection = connect();
                for (method, params) in (first..count).step_by(CONNECTIONS).map(call) {
                    connection.ok(method, params);
                }
            });
        }
    });
}
