//! `login`, `logout` and `whoami`.

use std::path::{Path, PathBuf};

use bursar_shared::{
    Result,
    api::{AuthLogin, AuthLogout, AuthWhoami, Done, SysStatus},
    names::Subject,
};

use super::{Session, input, session};
use crate::{claims::claims, present::identity};

#[derive(clap::Args)]
pub struct Login {
    /// The operator's name
    name: Option<Subject>,
    /// Read the password from a file, and not from a prompt or standard input
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
}

pub fn ask(name: Option<Subject>, password_file: Option<&Path>) -> Result<AuthLogin> {
    let name = name.map_or_else(|| input::ask("operator's name", "`bursar login NAME`"), Ok)?;
    let password = input::password(password_file, "password: ")?;
    Ok(AuthLogin {
        name: Some(name),
        password: Some(password),
        claims: claims(),
        ..AuthLogin::default()
    })
}

pub fn login(session: &Session, arguments: Login) -> Result<()> {
    let mut client = session.connect()?;
    let file = session.home()?.login(&session::open_vault_id(&mut client)?);
    let login = ask(arguments.name, arguments.password_file.as_deref())?;
    let name = login.name.as_ref().map_or("", Subject::as_str);
    file.save(|| Ok(client.call(&login)?.tokens))?;
    let message = format!(
        "logged in as {name}; until `bursar logout`, any program that runs as you can use this login"
    );
    session.out.done(&serde_json::json!({ "subject": name }), &message)
}

pub fn logout(session: &Session) -> Result<()> {
    let mut client = session.connect()?;
    let file = session.home()?.login(&client.call(&SysStatus {})?.vault_id.unwrap_or_default());
    if !file.exists() {
        return session.out.done(&Done {}, "you were not logged in");
    }
    match session::resume(&mut client, &file).and_then(|()| client.call(&AuthLogout {})) {
        // A login that the daemon refuses, or that a seal has ended, is over already.
        Err(error) if !error.code.is_refusal() && error.code != bursar_shared::Code::Sealed => {
            return Err(error);
        }
        _ => file.remove()?,
    }
    session.out.done(&Done {}, "logged out")
}

pub fn whoami(session: &Session, choice: &session::AsAgent) -> Result<()> {
    let me = session.anyone(choice)?.call(&AuthWhoami {})?;
    session.out.sheet(&me, |sheet| {
        sheet.field(me.kind.as_str(), &me.subject);
        me.memberships.iter().for_each(|held| sheet.field("role", identity::role(held)));
        for (namespace, scopes) in &me.scopes {
            sheet.field(namespace.as_str(), identity::scopes(scopes));
        }
    })
}
