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
    /// A .env, JSON or YAML file, a Kubernetes Secret, or an export of Vault or Infisical; - for standard input
    file: PathBuf,
    /// Put this in front of each name, as it is: shop/ makes NAME into shop/NAME
    #[arg(long, value_name = "P", default_value = "")]
    prefix: String,
    /// Show the names and what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Give a path that exists a new version, if its value differs
    #[arg(long)]
    overwrite: bool,
    /// Store values that look encrypted, or like references to another store, as they are
    #[arg(long)]
    as_written: bool,
    /// The file's format [default: by its extension, or by how it starts]
    #[arg(long)]
    format: Option<Format>,
}

pub fn import(
    session: &Session,
    Import { file, prefix, dry_run, overwrite, as_written, format }: Import,
) -> Result<()> {
    let (variables, out) =
        (Variables::read(&file, &source::bytes(Some(&file), FILE_BYTES)?, format)?, &session.out);
    variables.warnings.iter().for_each(|warning| out.message(&format!("warning: {warning}")));
    let checked = if as_written { Ok(()) } else { variables.require_real_values() };
    let request = checked
        .and_then(|()| variables.request(&prefix, overwrite, dry_run))
        .map_err(|error| error.within(source::name(Some(&file))))?;
    let imported = session.operator()?.call(&request)?;
    out.document(&imported, |doc| crate::present::describe::import(doc, &imported))?;
    variables.advice_on_settings(&prefix).iter().for_each(|advice| out.message(advice));
    let changed = count(imported.changes.iter().filter(|one| !one.unchanged).count(), "secret");
    let blocked = imported.changes.iter().any(|one| one.change == Change::Exists);
    out.message(&match dry_run {
        true if blocked => "nothing was changed; paths that exist need --overwrite".to_owned(),
        true => "nothing was changed".to_owned(),
        false if file.is_file() => {
            format!("imported {changed}; the file still holds them in the clear")
        }
        false => format!("imported {changed}"),
    });
    Ok(())
}
