//! The options of `bursar setup`.

use std::path::PathBuf;

use bursar_shared::{api::Preset, names::Subject};

#[derive(clap::Args)]
pub struct Setup {
    /// Show the plan, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// The service whose key the agent is to use: anthropic, openai, gemini, github, gitlab or npm [default: ask]
    #[arg(long, value_name = "SERVICE")]
    pub route: Option<Preset>,
    /// The name of the agent to add
    #[arg(long, value_name = "NAME", default_value = "coder")]
    pub agent: Subject,
    /// The name of the vault's owner
    #[arg(long, value_name = "NAME", default_value = "admin")]
    pub owner: Subject,
    /// How many shares to make
    #[arg(long, value_name = "N", default_value_t = 3)]
    pub shares: u8,
    /// How many of them open the vault
    #[arg(long, value_name = "M", default_value_t = 2)]
    pub threshold: u8,
    /// Write each share to a file of its own in this folder, and show none
    #[arg(long, value_name = "DIR")]
    pub share_dir: Option<PathBuf>,
    /// Make new shares for a vault that has never been unsealed
    #[arg(long)]
    pub replace: bool,
    /// The user of this machine who will run agents [default: you, or whoever ran sudo]
    #[arg(long, value_name = "NAME")]
    pub user: Option<String>,
}
