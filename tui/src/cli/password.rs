//! `bursar password` and `recover`: change your own password, or replace an owner's lost one.

use std::path::PathBuf;

use bursar_shared::{
    Code, Result,
    api::{AuthChangePassword, AuthRecover},
    methods::MethodId,
    names::Subject,
};

use super::{
    input,
    session::{self, Session},
    share_input,
};

#[derive(clap::Args)]
pub struct ChangePassword {
    /// Read the current password from a file
    #[arg(long, value_name = "FILE")]
    current_file: Option<PathBuf>,
    /// Read the new password from a file
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct Recover {
    /// The owner whose password is lost
    name: Subject,
    /// Files that hold shares, or folders of such files [default: a hidden prompt, or standard input]
    #[arg(value_name = "FILE_OR_DIR")]
    sources: Vec<PathBuf>,
    /// Read the new password from a file
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
}

fn require_one_on_stdin(both_on_stdin: bool) -> Result<()> {
    if both_on_stdin && !input::is_interactive() {
        return Err(Code::Usage
            .error("standard input can carry only one secret")
            .hint("give the new password with --password-file"));
    }
    Ok(())
}

pub fn change(
    session: &Session,
    ChangePassword { current_file, password_file }: ChangePassword,
) -> Result<()> {
    require_one_on_stdin(current_file.is_none() && password_file.is_none())?;
    let mut client = session.operator()?;
    let current = input::password(current_file.as_deref(), "current password: ")?;
    let password = input::new_password(password_file.as_deref())?;
    session.out.done(
        &client.call(&AuthChangePassword { current, password })?,
        "your password is changed, and your other logins have ended",
    )
}

pub fn recover(session: &Session, Recover { name, sources, password_file }: Recover) -> Result<()> {
    require_one_on_stdin(sources.is_empty() && password_file.is_none())?;
    let mut client = session.connect()?;
    client.require_served(MethodId::AuthRecover)?;
    session::open_vault_id(&mut client)?;
    let password = input::new_password(password_file.as_deref())?;
    let given = share_input::collect(session, &mut client, sources)?;
    let done = client.call(&AuthRecover { name: name.clone(), password, shares: given })?;
    session.out.done(
        &done,
        &format!("{name} can log in with the new password; an alarm records the recovery"),
    )
}
