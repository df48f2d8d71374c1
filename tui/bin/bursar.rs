//! The entry point of the console and the command line.

use std::process::ExitCode;

/// Wipes each block as it is freed, which covers the copies that parsers and buffers make.
#[global_allocator]
static ALLOCATOR: zeroizing_alloc::ZeroAlloc<std::alloc::System> =
    zeroizing_alloc::ZeroAlloc(std::alloc::System);

fn main() -> ExitCode {
    // `bursar demo` starts this same executable as its daemon, so that it needs nothing installed.
    if std::env::args_os().next().is_some_and(|name| name == bursar_tui::DEMO_DAEMON) {
        bursar_daemon::end_with_parent();
        return bursar_daemon::main();
    }
    if std::env::args_os().next().is_some_and(|name| name == bursar_daemon::child::CHILD) {
        return bursar_daemon::main();
    }
    bursar_tui::main(bursar_daemon::command)
}
