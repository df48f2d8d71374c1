//! Writes audit rows out, a page at a time, for the command line and the console.

mod lines;
pub mod proof;
mod spreadsheet;

use std::{
    io::{BufWriter, Write},
    path::Path,
};

use bursar_shared::{
    Code, Result,
    api::{AuditChain, AuditExport, ExportFormat, ExportStart, Page, Paged},
    checkpoint::Checkpoint,
    client::Client,
    draft::Draft,
    error::OrFail,
    limits,
    methods::Method,
};
use serde::{Deserialize, Serialize};

use crate::present::text::count;

const FORMAT: &str = "bursar-audit";
const VERSION: u64 = 1;
const WRITING: &str = "write the export";

/// The first line of a JSON Lines export.
#[derive(Serialize, Deserialize)]
struct Header {
    format: String,
    version: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    checkpoint: Option<Checkpoint>,
    #[serde(skip_serializing_if = "Option::is_none")]
    not_provable: Option<String>,
}

#[derive(Serialize)]
pub struct Written {
    pub rows: u64,
    pub provable: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub not_provable: Option<String>,
}

impl Written {
    pub fn in_words(&self, place: impl std::fmt::Display) -> String {
        let proof = match &self.not_provable {
            Some(why) => format!("not provable, since {why}"),
            None => "provable with the public key".to_owned(),
        };
        format!("wrote {} ({proof}) to {place}", count(self.rows, "row"))
    }
}

/// The file appears whole or not at all, and never replaces another.
pub fn to_file(
    client: &mut Client,
    request: AuditExport,
    path: &Path,
    report: impl FnMut(u64, u64),
) -> Result<Written> {
    if path.symlink_metadata().is_ok() {
        return Err(Code::Failed
            .error(format!("{} exists already", path.display()))
            .hint("an export never replaces a file; choose another name"));
    }
    let mut draft = Draft::new(path)?;
    let written = export(client, request, draft.file(), report)?;
    draft.create().map(|()| written)
}

/// `report` is told how many rows are written, and at most how many there will be.
pub fn export(
    client: &mut Client,
    request: AuditExport,
    out: impl Write,
    mut report: impl FnMut(u64, u64),
) -> Result<Written> {
    let ExportStart { checkpoint, not_provable } = client.call(&request)?;
    let (mut out, mut rows) = (BufWriter::with_capacity(64 << 10, out), 0);
    let mut wrote = |left: u64| {
        rows += 1;
        if rows % u64::from(limits::PAGE_ITEMS) == 0 {
            report(rows, left.saturating_add(rows));
        }
    };
    let header = Header { format: FORMAT.into(), version: VERSION, checkpoint, not_provable };
    match (request.format, &header.checkpoint) {
        (ExportFormat::Csv, _) => {
            let mut sheet = spreadsheet::start(&mut out)?;
            each(client, request.filter, |row| {
                wrote(row.seq);
                sheet.write_record(spreadsheet::cells(&row)).or_fail(WRITING)
            })?;
            sheet.flush().or_fail(WRITING)?;
        }
        (ExportFormat::JsonLines, None) => {
            line(&mut out, &header)?;
            each(client, request.filter, |row| line(&mut out, &row).map(|()| wrote(row.seq)))?;
        }
        (ExportFormat::JsonLines, Some(Checkpoint { base_seq, seq, .. })) => {
            line(&mut out, &header)?;
            let range = AuditChain { after: *base_seq, through: *seq, limit: None, cursor: None };
            each(client, range, |row| {
                line(&mut out, &row).map(|()| wrote(seq.saturating_sub(row.seq)))
            })?;
        }
    }
    out.flush().or_fail(WRITING)?;
    Ok(Written { rows, provable: header.checkpoint.is_some(), not_provable: header.not_provable })
}

fn each<M: Method<Reply = Page<T>> + Paged, T>(
    client: &mut Client,
    mut list: M,
    mut visit: impl FnMut(T) -> Result<()>,
) -> Result<()> {
    list.seek(limits::PAGE_ITEMS, None);
    loop {
        let Page { items, next } = client.call(&list)?;
        items.into_iter().try_for_each(&mut visit)?;
        if next.is_none() {
            return Ok(());
        }
        list.seek(limits::PAGE_ITEMS, next);
    }
}

/// In ASCII, which no code page and no Unicode normalisation can change on the way to a verifier.
fn line(out: &mut impl Write, value: &impl Serialize) -> Result<()> {
    let json = serde_json::to_string(value).or_fail("encode a row")?;
    if json.bytes().fold(true, |so_far, byte| so_far & (byte <= b'~')) {
        return writeln!(out, "{json}").or_fail(WRITING);
    }
    let mut ascii = String::with_capacity(json.len());
    for unit in json.encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ b' '..=b'~') => ascii.push(byte.into()),
            _ => ascii += &format!("\\u{unit:04x}"),
        }
    }
    writeln!(out, "{ascii}").or_fail(WRITING)
}
