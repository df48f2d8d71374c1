//! The layers, as tables. A new crate or ordered folder is added here.

/// A folder, and its modules from lowest to highest. Each may import only those before it.
pub type FolderOrder = (&'static str, &'static [&'static str]);

#[rustfmt::skip]
pub const FOLDER_ORDERS: &[FolderOrder] = &[
    ("shared/src", &["protocol", "proofs", "text", "files", "client"]),
    ("daemon/service/src", &[
        "sender", "commands", "oidc", "state", "request", "records", "device_flow",
        "notify", "alarms", "audit", "seal", "policies", "second_factor", "attestation",
        "namespaces", "grants",
        "identity", "secrets", "decoys", "broker", "requests", "runs", "enrolment", "sso", "backup",
        "replica", "discovery", "health", "reload", "metrics", "gate", "setup", "housekeeping", "dispatch", "start",
    ]),
    ("tui/src", &["present", "auth", "files", "project", "launch", "console", "demo", "cli"]),
    ("tui/src/console", &["widgets", "context", "screens", "app", "runtime"]),
];

/// The process that a crate's code runs in.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// Runs in the process that holds the keys, and must not use a network.
    KeyHolder,
    /// Runs in other processes too, so it must not reach the keys or the store.
    Keyless,
    /// Joins crates of both kinds into one program.
    EntryPoint,
}

/// A package, its role, and the workspace crates that it may depend on, without their `bursar-` prefix.
pub const CRATES: &[(&str, Role, &str)] = &[
    ("bursar-shared", Role::Keyless, ""),
    ("bursar-os", Role::Keyless, "shared"),
    ("bursar-ipc", Role::Keyless, "shared os"),
    ("bursar-config", Role::KeyHolder, "shared os ipc"),
    ("bursar-keys", Role::KeyHolder, "shared os ipc config"),
    ("bursar-store", Role::KeyHolder, "shared os ipc config keys"),
    ("bursar-model", Role::KeyHolder, "shared os ipc config keys store"),
    ("bursar-engine", Role::KeyHolder, "shared os ipc config keys store model"),
    ("bursar-service", Role::KeyHolder, "shared os ipc config keys store model engine"),
    ("bursar-server", Role::KeyHolder, "shared os ipc config keys store model engine service"),
    ("bursar-gateway", Role::Keyless, "shared os ipc"),
    ("bursar-proxy", Role::Keyless, "shared os ipc"),
    ("bursar-sender", Role::Keyless, "shared os ipc"),
    ("bursar-runner", Role::Keyless, "shared os ipc"),
    (
        "bursar-daemon",
        Role::EntryPoint,
        "shared os ipc config keys store model engine service server gateway proxy sender runner",
    ),
    ("bursar-sandbox", Role::Keyless, "shared"),
    ("bursar-tui", Role::Keyless, "shared sandbox"),
    ("bursar", Role::EntryPoint, "shared daemon tui"),
];

/// No keyless crate may reach these, even through other crates.
pub const KEY_CRATES: &[&str] = &["bursar-keys", "bursar-store", "rusqlite"];

/// No crate of the key holder may name these as dependencies.
pub const NETWORK_CRATES: &[&str] =
    &["axum", "hyper", "hyper-util", "lettre", "minijinja", "reqwest", "rustls", "tokio-rustls"];

/// The package and feature that add the HTTP client. No crate of the key holder may turn it on.
pub const HTTP_FEATURE: (&str, &str) = ("bursar-shared", "http");

pub const DAEMON: &str = "bursar-daemon";

/// The daemon may not reach these, even through other crates.
pub const TERMINAL_CRATES: &[&str] = &["crossterm", "ratatui"];
