//! Writes audit rows out as JSON Lines, a page at a time, for the command line and the console.

use std::io::{BufWriter, Write};

use bursar_shared::{
    Result,
    api::{AuditQuery, Paged},
    client::Client,
    error::OrFail,
    escape::visible_json,
    limits,
};

/// Returns how many rows were written. `report` is told the same as it goes.
pub fn export(
    client: &mut Client,
    mut query: AuditQuery,
    out: impl Write,
    mut report: impl FnMut(u64, u64),
) -> Result<u64> {
    let (mut out, mut written) = (BufWriter::new(out), 0);
    query.seek(limits::PAGE_ITEMS, None);
    loop {
        let page = client.call(&query)?;
        for row in &page.items {
            let line = serde_json::to_string(row).or_fail("encode a row")?;
            writeln!(out, "{}", visible_json(&line)).or_fail("write the export")?;
            written += 1;
        }
        report(written, written + page.items.last().map_or(0, |row| row.seq.saturating_sub(1)));
        if page.next.is_none() {
            return out.flush().or_fail("write the export").map(|()| written);
        }
        query.seek(limits::PAGE_ITEMS, page.next);
    }
}
