//! Routes to AWS and PostgreSQL, minted tokens, and the limits on what a route's key may do.

mod aws;
mod budgets;
mod console;
mod git;
mod held;
mod postgres;
pub mod postgres_server;
mod sandboxed;
mod settings;
mod tokens;

use crate::{harness::Cli, sandbox::SandboxSetup};

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/blackbox/keyless");

impl SandboxSetup {
    /// Stores a route with the command line, and grants it to the agent.
    #[track_caller]
    fn put_route(&mut self, name: &str, options: &str) {
        self.vault.log_in();
        self.bursar("route put").arg(name).args(options).ok();
        self.bursar("logout").ok();
        self.plain_script(name, "true").fails(75, "is waiting");
        self.approve_pending();
    }

    /// A shell script that has the route, and no sandbox. A client that ignores the route's URL is
    /// sent to a closed port, so that it stays on loopback.
    fn plain_script(&self, route: &str, script: &str) -> Cli {
        self.bursar("run -p shop --route")
            .arg(route)
            .args("-- sh -ec")
            .arg(script)
            .env("HTTPS_PROXY", "http://127.0.0.1:9")
    }
}
