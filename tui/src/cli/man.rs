//! `bursar completions` and `man`, which are generated from the command definitions.

use std::path::Path;

use bursar_shared::{Result, error::OrFail};

use crate::present::Output;

pub fn completions(
    out: &Output,
    mut command: clap::Command,
    shell: clap_complete::Shell,
) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "bursar", &mut script);
    out.unless_unread(&script)
}

pub fn write_pages(out: &Output, folder: &Path, commands: [clap::Command; 2]) -> Result<()> {
    let write = |command| {
        std::fs::create_dir_all(folder).and_then(|()| clap_mangen::generate_to(command, folder))
    };
    commands
        .into_iter()
        .try_for_each(write)
        .or_fail(format_args!("write to {}", folder.display()))?;
    out.message(&format!("wrote the manual pages to {}", folder.display()));
    Ok(())
}
