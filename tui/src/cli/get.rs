//! `bursar get`: prints one secret's value, as an agent.

use bursar_shared::{
    Result,
    api::{Encoded, Material},
};

use super::{
    fetch::{self, AccessArgs},
    session::Session,
};
use crate::project::Reference;

#[derive(clap::Args)]
pub struct Get {
    /// The secret, or PATH#FIELD for one field of its JSON
    path: Reference,
    #[command(flatten)]
    access: AccessArgs,
}

pub fn run(session: &Session, Get { path: reference, access }: Get) -> Result<()> {
    let fetched = fetch::references(session, &access, [&reference])?;
    let value = reference.value(&fetched)?;
    match fetched.secrets.get(&reference.path).filter(|_| session.out.json) {
        Some(whole) => session.out.json(&Material {
            value: Encoded::new(value),
            version: whole.version,
            not_sensitive: whole.not_sensitive,
        }),
        None => session.out.value(value.expose()),
    }
}
