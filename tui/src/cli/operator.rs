//! `bursar operator`: manages operators and their roles.

use std::path::PathBuf;

use bursar_shared::{
    Result,
    api::{
        OperatorAdd, OperatorDisable, OperatorEnable, OperatorList, OperatorPin, OperatorRemove,
        OperatorResetFactors, OperatorResetPassword, OperatorSetRole, SsoDisable, SsoEnable,
        SsoList,
    },
    names::{self, Subject},
    scope::Role,
};

use super::{input, session::Session};
use crate::present::identity::{operator_status, person_status, roles};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Create an account; its first password comes from a prompt, standard input or a file
    Add {
        /// The operator's name
        name: Subject,
        /// owner, admin, approver, developer or auditor
        #[arg(long)]
        role: Role,
        /// Give the role in every namespace, and over the vault itself
        #[arg(long)]
        vault_wide: bool,
        /// Accept the account only from this user, by name or uid
        #[arg(long, value_name = "USER", value_parser = crate::auth::user::uid)]
        uid: Option<u32>,
        /// Read the password from a file, and not from a prompt or standard input
        #[arg(long, value_name = "FILE")]
        password_file: Option<PathBuf>,
    },
    /// List the operators who have a role in the namespace
    List {
        /// List the people who sign on through an issuer instead, with their devices
        #[arg(long)]
        sso: bool,
    },
    /// Give or change a role in the namespace; with no role, take it away
    SetRole {
        /// The operator's name
        name: Subject,
        /// owner, admin, approver, developer or auditor
        role: Option<Role>,
        /// The role across the vault, and not the one in the namespace
        #[arg(long)]
        vault_wide: bool,
    },
    /// Accept an account only from one uid; with no uid, from any
    Pin {
        /// The operator's name
        name: Subject,
        /// A user's name or uid
        #[arg(value_name = "USER", value_parser = crate::auth::user::uid)]
        uid: Option<u32>,
    },
    /// Stop an account, its logins and its API keys
    Disable(Person),
    /// Let a disabled account log in again
    Enable(Person),
    /// Set another operator's password, and end their logins
    ResetPassword {
        /// The operator's name
        name: Subject,
        /// Read the password from a file, and not from a prompt or standard input
        #[arg(long, value_name = "FILE")]
        password_file: Option<PathBuf>,
    },
    /// Remove the second factors of an operator who has lost them, and end their logins
    ResetFactors {
        /// The operator's name
        name: Subject,
    },
    /// Remove an account and revoke its tokens
    #[command(alias = "delete")]
    Remove {
        /// The operator's name
        name: Subject,
    },
}

#[derive(clap::Args)]
pub struct Person {
    /// An operator, or sso:ISSUER:NAME for a person who signs on through an issuer
    #[arg(value_parser = account_or_sign_on)]
    name: Who,
    /// For such a person: in the whole vault, and not only in the namespace
    #[arg(long)]
    vault_wide: bool,
}

#[derive(Clone)]
enum Who {
    Account(Subject),
    SignOn(String),
}

fn account_or_sign_on(text: &str) -> Result<Who, String> {
    if text.starts_with("sso:") {
        Ok(Who::SignOn(text.into()))
    } else {
        text.parse().map(Who::Account).map_err(|rule| format!("{rule}"))
    }
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let (mut client, out) = (session.operator()?, &session.out);
    let (done, operator) = match command {
        Command::Add { name, role, vault_wide, uid, password_file } => {
            let password = input::new_password(password_file.as_deref())?;
            ("added", client.call(&OperatorAdd { name, password, role, vault_wide, uid })?)
        }
        Command::List { sso: true } => {
            let people = client.list(SsoList::default(), usize::MAX)?;
            return out.table(
                &people,
                "nobody has signed on lately",
                ["NAME", "STATUS", "ROLES", "DEVICES"],
                |person| {
                    [
                        person.name.clone(),
                        person_status(person).0,
                        roles(&person.memberships),
                        names::join(person.devices.iter().map(|login| login.device.as_str()), ", "),
                    ]
                },
            );
        }
        Command::Disable(Person { name: Who::SignOn(name), vault_wide }) => {
            let person = client.call(&SsoDisable { name, vault_wide })?;
            return out.done(&person, &format!("{} is {}", person.name, person_status(&person).0));
        }
        Command::Enable(Person { name: Who::SignOn(name), vault_wide }) => {
            let person = client.call(&SsoEnable { name, vault_wide })?;
            return out.done(&person, &format!("{} is {}", person.name, person_status(&person).0));
        }
        Command::List { sso: false } => {
            return out.table(
                &client.list(OperatorList::default(), usize::MAX)?,
                "no operators",
                ["NAME", "STATUS", "UID", "ROLES"],
                |operator| {
                    let uid = operator.uid.map_or_else(|| "any".to_owned(), |uid| uid.to_string());
                    [
                        operator.name.to_string(),
                        operator_status(operator).0,
                        uid,
                        roles(&operator.memberships),
                    ]
                },
            );
        }
        Command::SetRole { name, role, vault_wide } => {
            ("changed", client.call(&OperatorSetRole { name, role, vault_wide })?)
        }
        Command::Pin { name, uid } => (
            if uid.is_some() { "pinned" } else { "unpinned" },
            client.call(&OperatorPin { name, uid })?,
        ),
        Command::Disable(Person { name: Who::Account(name), .. }) => {
            ("disabled", client.call(&OperatorDisable { name })?)
        }
        Command::ResetFactors { name } => {
            ("removed the factors of", client.call(&OperatorResetFactors { name })?)
        }
        Command::Enable(Person { name: Who::Account(name), .. }) => {
            ("enabled", client.call(&OperatorEnable { name })?)
        }
        Command::ResetPassword { name, password_file } => {
            let password = input::new_password(password_file.as_deref())?;
            ("reset the password of", client.call(&OperatorResetPassword { name, password })?)
        }
        Command::Remove { name } => {
            return out.done(
                &client.call(&OperatorRemove { name: name.clone() })?,
                &format!("removed {name}"),
            );
        }
    };
    out.done(&operator, &format!("{done} {} ({})", operator.name, roles(&operator.memberships)))
}
