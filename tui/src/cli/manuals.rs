//! `completions` and `man`, both made from the definitions of the commands.

use std::path::Path;

use bursar_shared::{Result, error::OrFail};

use super::Output;

pub fn completions(out: &Output, shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut super::command(), "bursar", &mut script);
    out.raw(&script)
}

pub fn man(out: &Output, folder: &Path, daemon: clap::Command) -> Result<()> {
    let write = |command| {
        std::fs::create_dir_all(folder).and_then(|()| clap_mangen::generate_to(command, folder))
    };
    write(super::command())
        .and_then(|()| write(daemon))
        .or_fail(format_args!("write to {}", folder.display()))?;
    out.say(&format!("wrote the manual pages to {}", folder.display()));
    Ok(())
}
