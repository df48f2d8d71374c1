//! `bursar demo`: a real daemon on a temporary folder, sample agents, and the console on top.

mod stage;
mod story;
mod traffic;

use std::io::{self, IsTerminal};

use bursar_shared::Result;

pub use self::stage::DEMO_DAEMON;
use self::stage::Stage;
use crate::{cli::Output, console};

pub fn run(settings: console::Settings, out: &Output) -> Result<()> {
    let stage = Stage::set_up()?;
    if !(io::stdin().is_terminal() && io::stdout().is_terminal()) {
        return story::play(&stage, out);
    }
    traffic::start(&stage);
    let demo = console::Demo {
        shares: stage.shares.clone(),
        owner: stage::OWNER,
        password: stage.password.clone(),
        as_agent: stage.second_terminal(),
    };
    console::run(
        stage.endpoint.clone(),
        console::Settings { demo: Some(demo), namespace: None, ..settings },
    )?;
    drop(stage);
    out.say("the demo's daemon is stopped, and its folder is removed");
    Ok(())
}
