//! `bursar accept-rows`, which ends a lockdown.

use std::path::PathBuf;

use bursar_shared::{
    Code, Result,
    api::{SysAcceptRows, SysStatus},
    methods::MethodId,
};

use super::{
    session::{self, Session},
    share_input,
};

#[derive(clap::Args)]
pub struct AcceptRows {
    /// Files that hold shares, or folders of such files [default: a hidden prompt, or standard input]
    #[arg(value_name = "FILE_OR_DIR")]
    sources: Vec<PathBuf>,
}

pub fn accept_rows(session: &Session, AcceptRows { sources }: AcceptRows) -> Result<()> {
    let mut client = session.connect()?;
    client.require_served(MethodId::SysAcceptRows)?;
    session::open_vault_id(&mut client)?;
    if !client.call(&SysStatus {})?.locked_down {
        return Err(Code::Conflict
            .error("the vault is not locked down")
            .hint("there is nothing to accept"));
    }
    session.out.message("Every grant, token, agent and operator that the vault now lists will count again. Revoke what should not, before you give a share.");
    let shares = share_input::collect(session, &mut client, sources)?;
    session.out.done(
        &client.call(&SysAcceptRows { shares })?,
        "the lockdown has ended, and an alarm records it",
    )
}
