//! `bursar demo`: runs the console against a real daemon in a temporary folder, with sample agents.

pub mod sample_agent;
mod sandbox;
mod traffic;
mod vault;
mod walkthrough;

use std::io::{self, IsTerminal};

use bursar_shared::Result;

use self::vault::DemoVault;
use crate::{console, present::Output};

pub use self::vault::DEMO_DAEMON;

pub fn run(settings: console::Settings, out: &Output) -> Result<()> {
    let vault = DemoVault::set_up()?;
    if !(io::stdin().is_terminal() && io::stdout().is_terminal()) {
        return walkthrough::run(&vault, out);
    }
    traffic::start(&vault);
    let demo = console::Demo {
        shares: vault.shares.clone(),
        owner: vault::OWNER,
        password: vault.password.clone(),
        as_agent: vault.agent_commands(),
    };
    console::run(
        vault.endpoint.clone(),
        console::Settings { demo: Some(demo), namespace: None, ..settings },
    )?;
    drop(vault);
    out.message("the demo's daemon is stopped, and its folder is removed");
    Ok(())
}
