//! `bursar render`: fills a template with secrets.

use std::path::{Path, PathBuf};

use bursar_shared::{Result, api::Fetched, decode, error::OrFail, limits, source};

use super::{
    fetch::{self, AccessArgs},
    session::Session,
};
use crate::{
    files::output_file::OutputFile,
    project::{Reference, SCHEME, template},
};

#[derive(clap::Args)]
pub struct Render {
    /// A file, or bursar://PATH for a template that is stored in the vault
    template: PathBuf,
    /// Write this file, whole and with mode 0600, and not standard output; its owner is kept, and a link is followed
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    access: AccessArgs,
}

pub fn render(session: &Session, Render { template: place, output, access }: Render) -> Result<()> {
    // Check that the file can be written before fetching, so that a single-use grant is not wasted.
    let path = output.unwrap_or_else(|| "-".into());
    OutputFile::new(&path)?;
    let within = |error: bursar_shared::Error| error.within(place.display());
    let source = decode::text(&read(session, &access, &place)?).map_err(within)?;
    let references = template::references(source.expose()).map_err(within)?;
    let fetched = match references.is_empty() {
        true => Fetched::default(),
        false => fetch::references(session, &access, &references)?,
    };
    let filled = template::render(source.expose(), fetched).map_err(within)?;
    match OutputFile::new(&path)? {
        OutputFile::StandardOutput => return session.out.value(filled.expose().as_bytes()),
        file => file.write(filled.expose().as_bytes())?,
    }
    session.out.done(&serde_json::json!({ "file": path }), &format!("wrote {}", path.display()))
}

fn read(session: &Session, access: &AccessArgs, place: &Path) -> Result<Vec<u8>> {
    let Some(stored) = place.to_str().filter(|place| place.starts_with(SCHEME)) else {
        return Ok(source::bytes(Some(place), limits::VALUE_BYTES)?.to_vec());
    };
    let reference: Reference = stored.parse().or_fail("read the template's path")?;
    Ok(reference.value(&fetch::references(session, access, [&reference])?)?.expose().to_vec())
}
