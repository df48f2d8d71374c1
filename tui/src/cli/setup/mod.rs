//! `bursar setup`: takes a machine from nothing to a sandboxed agent. It shows its plan first, and
//! leaves out each step that is already done.

mod machine;
mod options;
mod plan;
mod system_files;
mod user;
mod vault;

use std::{
    io::{self, IsTerminal},
    process::ExitCode,
};

use bursar_shared::{Code, Result, api::Preset};

pub use self::options::Setup;
use self::{machine::Machine, plan::describe_plan, user::User, vault::VaultSetup};
use super::{input, session::Session};
use crate::present::{Document, Tone};

pub fn run(session: &Session, options: Setup) -> Result<ExitCode> {
    if !(options.dry_run || (input::is_interactive() && io::stdout().is_terminal()))
        || session.out.json
    {
        return Err(Code::Usage
            .error("the set-up needs a terminal, for the shares and the QR code, and has no JSON report")
            .hint("in a script, use `bursar init` and `bursar config apply`"));
    }
    let user = User::find(options.user.as_deref(), session)?;
    let machine = Machine::inspect(session, &user)?;
    if machine.needs_root() && !options.dry_run && !nix::unistd::geteuid().is_root() {
        session.out.message("The set-up needs root, so it starts again under sudo. It shows its plan before it changes anything.");
        return user.run_again_with_sudo(session);
    }
    let vault = VaultSetup { session, options: &options, user: &user };
    let steps = machine.steps(&user).into_iter().chain(vault.steps(machine.status.as_ref())?);
    let steps: Vec<_> = steps.collect();
    session.out.document(&(), |doc| describe_plan(doc, &steps))?;
    if options.dry_run {
        return Ok(ExitCode::SUCCESS);
    }
    if !["y", "yes"]
        .contains(&input::ask::<String>("\nGo ahead? [y/N]", "")?.to_lowercase().as_str())
    {
        return Err(Code::Failed.error("nothing was changed"));
    }
    let outcome = machine.apply(session, &user).and_then(|()| vault.apply());
    let route = outcome.map_err(|error| match error.hint {
        Some(_) => error,
        None => error.hint("what is done so far is kept; run `bursar setup` again to go on"),
    })?;
    session.out.document(&(), |doc| describe_next_steps(doc, &machine, &options, route))?;
    Ok(ExitCode::SUCCESS)
}

fn describe_next_steps(
    doc: &mut Document,
    machine: &Machine,
    options: &Setup,
    route: Option<Preset>,
) {
    let program = match route {
        Some(Preset::Anthropic) => "claude",
        Some(Preset::Openai) => "codex",
        Some(Preset::Gemini) => "gemini",
        _ => "bash",
    };
    let route = route.map(|route| format!(" --route {route}")).unwrap_or_default();
    let commands = |doc: &mut Document, purpose: &str, command: &str| {
        doc.blank();
        doc.paragraph(purpose, Tone::Plain);
        doc.indented(("    ", Tone::Plain), (command, Tone::Strong));
    };
    doc.paragraph("", Tone::Plain);
    doc.paragraph("Bursar is set up.", Tone::Good);
    if machine.adds_user_to_group() {
        commands(
            doc,
            "Until you next log in to this machine, run this first in each terminal, to join the group:",
            "newgrp bursar",
        );
    }
    commands(
        doc,
        "In a project's folder, start an agent in the sandbox:",
        &format!("bursar run --sandbox{route} --wait -- {program}"),
    );
    commands(
        doc,
        &format!(
            "In a second terminal, log in to the console as {}, and approve it with 2, a, Enter and your authenticator's code:",
            options.owner
        ),
        "bursar",
    );
    commands(doc, machine.advice_after_reboot(), "bursar unseal");
}
