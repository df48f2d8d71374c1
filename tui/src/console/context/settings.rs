//! The settings with which the console is started.

use std::time::Duration;

use bursar_shared::{names::Namespace, secret::SecretText};

pub struct Settings {
    pub idle_lock: Duration,
    pub namespace: Option<Namespace>,
    pub demo: Option<Demo>,
}

/// The demo's credentials, which its console shows and a real console never has.
pub struct Demo {
    pub shares: Vec<SecretText>,
    pub owner: &'static str,
    pub password: SecretText,
    /// The commands with which to act as an agent from a second terminal.
    pub as_agent: Vec<String>,
}
