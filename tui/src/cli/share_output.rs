//! The options with which `init` and `rekey` plan new shares and deliver them.

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
};

use bursar_shared::{
    Code, Result,
    api::{Holder, Shares},
    error::OrFail,
    escape::visible_json,
};
use crossterm::{
    cursor::MoveTo,
    execute,
    terminal::{
        Clear, ClearType, EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode,
        enable_raw_mode,
    },
};

use super::input;
use crate::{
    files::new_shares::{self, ShareFiles},
    present::Output,
};

#[derive(clap::Args)]
pub struct SharePlanArgs {
    /// How many shares to make [default: one for each holder, else 5]
    #[arg(long, value_name = "N")]
    shares: Option<u8>,
    /// How many of them open the vault
    #[arg(long, value_name = "M", default_value_t = 3)]
    pub threshold: u8,
    /// Who holds the next share; with an age or SSH public key, or its file, the share is encrypted to it
    #[arg(long = "holder", value_name = "NAME[=KEY_OR_FILE]")]
    holders: Vec<String>,
}

impl SharePlanArgs {
    pub fn shares(&self) -> u8 {
        let named = u8::try_from(self.holders.len()).ok().filter(|count| *count > 0);
        self.shares.or(named).unwrap_or(5)
    }

    pub fn holders(&self) -> Result<Vec<Holder>> {
        self.holders.iter().map(|text| new_shares::parse_holder(text)).collect()
    }
}

#[derive(clap::Args)]
pub struct ShareOutputArgs {
    /// Write each share to a file of its own in this folder, and print none
    #[arg(long, value_name = "DIR")]
    pub share_dir: Option<PathBuf>,
    /// Show each share on a screen of its own, which is cleared before the next
    #[arg(long, conflicts_with_all = ["share_dir", "json"])]
    pub one_at_a_time: bool,
}

/// A destination for new shares that has been checked to be usable.
pub enum ShareOutput {
    Files(ShareFiles),
    Screens,
    Printed,
}

impl ShareOutputArgs {
    pub fn open(&self, count: u8, holders: &[Holder]) -> Result<ShareOutput> {
        match &self.share_dir {
            Some(folder) => ShareFiles::reserve(folder, count, holders).map(ShareOutput::Files),
            None if !self.one_at_a_time => {
                Output::require_real_stdout("the shares").map(|()| ShareOutput::Printed)
            }
            None if input::is_interactive() && io::stdout().is_terminal() => {
                let fits = new_shares::require_unencrypted(holders);
                fits.map(|()| ShareOutput::Screens).map_err(|error| error.hint("use --share-dir"))
            }
            None => {
                Err(Code::Usage.error("--one-at-a-time needs a terminal").hint("use --share-dir"))
            }
        }
    }
}

impl ShareOutput {
    /// Writes out the shares. A broken pipe is an error here, unlike for a report, because the
    /// shares would be lost.
    pub fn deliver(self, out: &Output, made: &Shares) -> Result<()> {
        match self {
            Self::Files(files) => {
                let files = files.write(made)?;
                let report = serde_json::json!({
                    "vault_id": made.vault_id, "generation": made.generation, "threshold": made.threshold, "files": files,
                });
                out.done(&report, &format!("wrote {} share files", files.len()))
            }
            Self::Screens => {
                // In raw mode Ctrl-C is an ordinary key, so it cannot end the program while a share
                // is on the screen.
                enable_raw_mode().or_fail("take the terminal")?;
                let shown = execute!(io::stdout(), EnterAlternateScreen)
                    .or_fail("write to the terminal")
                    .and_then(|()| {
                        (0..made.shares.len()).try_for_each(|index| show(out, made, index))
                    });
                let _ = execute!(io::stdout(), Clear(ClearType::All), LeaveAlternateScreen);
                let _ = disable_raw_mode();
                shown
            }
            Self::Printed if out.json => {
                let json = zeroize::Zeroizing::new(
                    serde_json::to_string_pretty(made).or_fail("encode the shares")?,
                );
                out.raw(format!("{}\n", visible_json(&json)).as_bytes())
            }
            Self::Printed => made.shares.iter().enumerate().try_for_each(|(index, share)| {
                if !made.holders.is_empty() {
                    out.line(&format!("# {}", new_shares::title(made, index)))?;
                }
                out.raw(format!("{}\n", share.expose()).as_bytes())
            }),
        }
    }
}

/// Shows a blank screen and then the share, so that the previous holder can leave first.
fn show(out: &Output, made: &Shares, index: usize) -> Result<()> {
    execute!(io::stdout(), Clear(ClearType::All), MoveTo(0, 0)).or_fail("write to the terminal")?;
    out.line(&new_shares::title(made, index))?;
    await_enter(out, "press Enter when only its holder can see the screen")?;
    let share = made.shares.get(index).map_or("", |share| share.expose());
    out.raw(format!("\r\n\n{share}\r\n\n").as_bytes())?;
    await_enter(out, "save it, then press Enter; it is not shown again")
}

fn await_enter(out: &Output, prompt: &str) -> Result<()> {
    const CTRL_C: u8 = 3;
    const CTRL_D: u8 = 4;
    out.raw(format!("\r{prompt}").as_bytes())?;
    let mut key = [0];
    loop {
        match (nix::unistd::read(io::stdin(), &mut key), key) {
            (Ok(1), [b'\r' | b'\n']) => return Ok(()),
            (Ok(0), _) | (Ok(_), [CTRL_C | CTRL_D]) => {
                return Err(Code::Failed.error("it was stopped before every share was shown"));
            }
            (read, _) => drop(read.or_fail("read from the terminal")?),
        }
    }
}
