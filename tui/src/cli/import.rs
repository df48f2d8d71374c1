//! `bursar import`: stores the variables of a .env, JSON or YAML file as secrets.

use std::path::PathBuf;

use bursar_shared::{Result, api::Change, source};

use super::session::Session;
use crate::{
    files::variables::{FILE_BYTES, Format, Variables},
    present::text::count,
};

#[derive(clap::Args)]
pub struct Import {
    /// A .env, flat JSON or flat YAML file; - for standard input
    file: PathBuf,
    /// Put this in front of each name, as it is: shop/ makes NAME into shop/NAME
    #[arg(long, value_name = "P", default_value = "")]
    prefix: String,
    /// Show the names and what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Give a path that exists a new version
    #[arg(long)]
    overwrite: bool,
    /// The file's format [default: by its extension]
    #[arg(long)]
    format: Option<Format>,
}

pub fn import(
    session: &Session,
    Import { file, prefix, dry_run, overwrite, format }: Import,
) -> Result<()> {
    let (variables, out) =
        (Variables::read(&file, &source::bytes(Some(&file), FILE_BYTES)?, format)?, &session.out);
    variables.warnings.iter().for_each(|warning| out.message(&format!("warning: {warning}")));
    let request = variables
        .request(&prefix, overwrite, dry_run)
        .map_err(|error| error.within(file.display()))?;
    let imported = session.operator()?.call(&request)?;
    out.document(&imported, |doc| crate::present::describe::import(doc, &imported))?;
    let blocked = imported.changes.iter().any(|one| one.change == Change::Exists);
    out.message(&match dry_run {
        true if blocked => "nothing was changed; paths that exist need --overwrite".to_owned(),
        true => "nothing was changed".to_owned(),
        false => format!(
            "imported {}; the file still holds them in the clear",
            count(imported.changes.len(), "secret")
        ),
    });
    Ok(())
}
