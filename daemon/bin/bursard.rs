//! The daemon's entry point.

/// Wipes each block as it is freed, which covers the copies that parsers and buffers make.
#[global_allocator]
static ALLOCATOR: zeroizing_alloc::ZeroAlloc<std::alloc::System> =
    zeroizing_alloc::ZeroAlloc(std::alloc::System);

fn main() -> std::process::ExitCode {
    bursar_daemon::main()
}
