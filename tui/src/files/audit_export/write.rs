//! Writes an export of the audit log, fetching one page of rows at a time.

use std::{
    io::{BufWriter, Write},
    path::Path,
};

use bursar_shared::{
    Code, Result,
    api::{AuditChain, AuditExport, AuditSearch, ExportFormat, ExportStart, Page, Paged},
    checkpoint::Checkpoint,
    client::Client,
    draft::Draft,
    error::OrFail,
    limits,
    methods::Method,
};
use serde::Serialize;

use super::{
    chain_pages,
    header::{FORMAT, Header, VERSION},
    spreadsheet,
};
use crate::present::text::count;

const WRITING: &str = "write the export";

#[derive(Serialize)]
pub struct ExportSummary {
    pub rows: u64,
    pub provable: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub not_provable: Option<String>,
}

impl ExportSummary {
    pub fn describe(&self, place: impl std::fmt::Display) -> String {
        let proof = match &self.not_provable {
            Some(why) => format!("not provable, since {why}"),
            None => "provable with the public key".to_owned(),
        };
        format!("wrote {} ({proof}) to {place}", count(self.rows, "row"))
    }
}

/// Writes the file atomically, and never replaces an existing one.
pub fn to_file(
    client: &mut Client,
    format: ExportFormat,
    search: AuditSearch,
    path: &Path,
    report: &mut dyn FnMut(u64, u64),
) -> Result<ExportSummary> {
    if path.symlink_metadata().is_ok() {
        return Err(Code::Failed
            .error(format!("{} exists already", path.display()))
            .hint("an export never replaces a file; choose another name"));
    }
    let mut draft = Draft::new(path)?;
    let written = to_stream(client, format, search, draft.file(), report)?;
    draft.create().map(|()| written)
}

/// `report` receives the number of rows written, and an upper bound on the total.
pub fn to_stream(
    client: &mut Client,
    format: ExportFormat,
    search: AuditSearch,
    out: &mut dyn Write,
    report: &mut dyn FnMut(u64, u64),
) -> Result<ExportSummary> {
    let mut filter = search.filter.clone();
    let has_words = !search.text.is_empty() || search.about.is_some();
    if has_words || !filter.conditions().is_empty() {
        // A filter that is not understood is refused before anything is written.
        client.call(&AuditSearch { limit: Some(1), ..search.clone() })?;
    }
    if has_words {
        // `audit.export` knows no free text, and must still learn that the rows are filtered.
        filter.actor.get_or_insert_with(|| "*".into());
    }
    let ExportStart { checkpoint, not_provable } = client.call(&AuditExport { format, filter })?;
    let (mut out, mut rows) = (BufWriter::with_capacity(64 << 10, out), 0);
    let mut wrote = |left: u64| {
        rows += 1;
        if rows % u64::from(limits::PAGE_ITEMS) == 0 {
            report(rows, left.saturating_add(rows));
        }
    };
    let header = Header { format: FORMAT.into(), version: VERSION, checkpoint, not_provable };
    match (format, &header.checkpoint) {
        (ExportFormat::Csv, _) => {
            let mut writer = spreadsheet::start(&mut out).or_fail(WRITING)?;
            for_each_row(client, search, |row| {
                wrote(row.seq);
                writer.write_record(spreadsheet::cells(&row)).or_fail(WRITING)
            })?;
            writer.flush().or_fail(WRITING)?;
        }
        (ExportFormat::JsonLines, None) => {
            write_line(&mut out, &header)?;
            for_each_row(client, search, |row| {
                write_line(&mut out, &row).map(|()| wrote(row.seq))
            })?;
        }
        (ExportFormat::JsonLines, Some(Checkpoint { base_seq, seq, .. })) => {
            write_line(&mut out, &header)?;
            let range = AuditChain { after: *base_seq, through: *seq, limit: None, cursor: None };
            let mut left = seq.saturating_sub(*base_seq);
            chain_pages::for_each_row(client, range, |json| {
                left = left.saturating_sub(1);
                write_json(&mut out, json).map(|()| wrote(left))
            })?;
        }
    }
    out.flush().or_fail(WRITING)?;
    Ok(ExportSummary {
        rows,
        provable: header.checkpoint.is_some(),
        not_provable: header.not_provable,
    })
}

fn for_each_row<M: Method<Reply = Page<T>> + Paged, T>(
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

fn write_line(out: &mut impl Write, value: &impl Serialize) -> Result<()> {
    write_json(out, &serde_json::to_string(value).or_fail("encode a row")?)
}

/// Writes one line of JSON in pure ASCII, which no code page or Unicode normalisation can change on
/// its way to a verifier.
fn write_json(out: &mut impl Write, json: &str) -> Result<()> {
    if json.is_ascii() && !json.contains('\x7f') {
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
