//! `bursar factor`: enrols, lists and removes your own second factors.

use std::{
    io::{self, IsTerminal, Write},
    path::{Path, PathBuf},
};

use bursar_shared::{
    Code, Result,
    api::{
        FactorAdd, FactorConfirm, FactorKind, FactorList, FactorRemove, NewFactor, RecoveryCodes,
    },
    client::Client,
    decode,
    error::OrFail,
    names::Name,
    secret::SecretText,
};

use super::{input, session::Session};
use crate::{
    auth::ssh_signer::{Signer, read_public_key},
    present::{Output, TimeFormatter, factor, wants_colour},
};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Enrol an authenticator app, or an SSH key; from then on, widening access needs it
    Add {
        /// Enrol the SSH key whose public half is in this file; your ssh-agent must hold it
        #[arg(long, value_name = "FILE")]
        ssh: Option<PathBuf>,
        /// Read your password from a file, and not from a prompt or standard input
        #[arg(long, value_name = "FILE")]
        password_file: Option<PathBuf>,
    },
    /// Finish enrolling an authenticator app; the code comes from a prompt or standard input
    Confirm {
        /// The factor's id, as `bursar factor add` or `list` shows it
        id: Name,
    },
    /// List your factors
    List,
    /// Remove one of your factors
    Remove {
        /// The factor's id, as `bursar factor add` or `list` shows it
        id: Name,
    },
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let (mut client, out, times) = (session.operator()?, &session.out, TimeFormatter::local());
    match command {
        Command::Add { ssh: Some(file), password_file } => {
            add_ssh_key(&mut client, out, &file, password_file.as_deref())
        }
        Command::Add { ssh: None, password_file } => {
            add_totp(&mut client, out, input::password(password_file.as_deref(), "password: ")?)
        }
        Command::Confirm { id } => confirm_totp(&mut client, out, id),
        Command::List => out.table(
            &client.list(FactorList::default(), usize::MAX)?,
            "you have no second factor; enrol one with `bursar factor add`",
            ["ID", "KIND", "LAST USE", "RECOVERY CODES", "WHAT"],
            |one| {
                [
                    one.id.to_string(),
                    one.kind.to_string(),
                    one.last_used_at.map_or_else(|| "never".into(), |last| times.age(last)),
                    one.recovery_codes_left.to_string(),
                    factor::what(one).to_owned(),
                ]
            },
        ),
        Command::Remove { id } => out.done(
            &client.call(&FactorRemove { id: id.clone() })?,
            &format!("removed the factor {id}"),
        ),
    }
}

pub fn add_totp(client: &mut Client, out: &Output, password: SecretText) -> Result<()> {
    let new = client.call(&FactorAdd { kind: FactorKind::Totp, password, public_key: None })?;
    let NewFactor { id, uri: Some(uri), .. } = &new else {
        return Err(Code::Failed.error("the daemon's reply has no URI"));
    };
    if !input::is_interactive() || !io::stderr().is_terminal() {
        out.message(&format!(
            "give this to your authenticator, and then run `bursar factor confirm {id}`"
        ));
        return if out.json { out.json(&new) } else { out.line(uri.expose()) };
    }
    let (light_on_dark, reset) = if wants_colour() { ("\x1b[97;40m", "\x1b[0m") } else { ("", "") };
    for line in factor::qr_code(uri) {
        writeln!(io::stderr(), "{light_on_dark}{line}{reset}").or_fail("draw the QR code")?;
    }
    out.message(&format!(
        "scan this with your authenticator, or type in {}",
        factor::typed_secret(uri)
    ));
    loop {
        match confirm_totp(client, out, id.clone()) {
            Err(error) if error.code == Code::Forbidden => out.error(&error),
            outcome => return outcome,
        }
    }
}

fn confirm_totp(client: &mut Client, out: &Output, id: Name) -> Result<()> {
    let code = match input::is_interactive() {
        true => input::hidden("the code that it shows: ")?,
        false => decode::single_line(input::value(None)?.expose())?,
    };
    print_recovery_codes(out, &client.call(&FactorConfirm { id, code: Some(code), signed: None })?)
}

fn add_ssh_key(
    client: &mut Client,
    out: &Output,
    file: &Path,
    password_file: Option<&Path>,
) -> Result<()> {
    let public_key = read_public_key(file)?;
    let signer = Signer::find(std::slice::from_ref(&public_key))
        .map_err(|error| error.hint("load the key with `ssh-add`"))?;
    if !public_key.starts_with("sk-") {
        out.message(factor::SSH_AGENT_WARNING);
    }
    let password = input::password(password_file, "password: ")?;
    let new = client.call(&FactorAdd {
        kind: FactorKind::Ssh,
        password,
        public_key: Some(public_key),
    })?;
    out.message("signing with the key; touch it if it blinks");
    let signed = Some(signer.sign(new.statement.unwrap_or_default())?);
    print_recovery_codes(out, &client.call(&FactorConfirm { id: new.id, code: None, signed })?)
}

fn print_recovery_codes(out: &Output, codes: &RecoveryCodes) -> Result<()> {
    if out.json {
        return out.json(codes);
    }
    out.message(&format!("The factor is in force. {}", factor::RECOVERY_NOTE));
    codes.recovery_codes.iter().try_for_each(|code| out.line(code.expose()))
}
