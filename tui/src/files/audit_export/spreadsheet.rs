//! Writes audit rows as CSV in which a spreadsheet cannot take any cell for a formula.

use std::io::Write;

use bursar_shared::{api::AuditRow, chain::canonical, escape::visible};

const TITLES: [&str; 22] = [
    "seq",
    "time",
    "namespace",
    "actor",
    "action",
    "outcome",
    "paths",
    "count",
    "sealed",
    "detail",
    "request_id",
    "uid",
    "pid",
    "exe",
    "exe_sha256",
    "cwd",
    "address",
    "claimed_reason",
    "claimed_hostname",
    "claimed_git_commit",
    "claimed_os",
    "claimed_binary_sha256",
];

pub fn start<W: Write>(mut out: W) -> csv::Result<csv::Writer<W>> {
    // Without a byte-order mark, Excel reads the file in a legacy code page.
    out.write_all("\u{feff}".as_bytes())?;
    let mut builder = csv::WriterBuilder::new();
    builder.quote_style(csv::QuoteStyle::Always).terminator(csv::Terminator::CRLF);
    let mut writer = builder.from_writer(out);
    writer.write_record(TITLES)?;
    Ok(writer)
}

pub fn cells(row: &AuditRow) -> [String; TITLES.len()] {
    fn or_empty(text: &Option<impl ToString>) -> String {
        text.as_ref().map(ToString::to_string).unwrap_or_default()
    }
    let AuditRow { caller, claims, .. } = row;
    [
        row.seq.to_string(),
        row.time.to_string(),
        or_empty(&row.namespace),
        row.actor.clone(),
        row.action.clone(),
        row.outcome.clone(),
        row.paths.join(" "),
        row.count.to_string(),
        row.sealed.to_string(),
        if row.detail.is_empty() { String::new() } else { canonical(&row.detail) },
        row.request_id.clone(),
        or_empty(&caller.uid),
        or_empty(&caller.pid),
        or_empty(&caller.exe),
        or_empty(&caller.exe_sha256),
        or_empty(&caller.cwd),
        or_empty(&caller.address),
        or_empty(&row.reason),
        or_empty(&claims.hostname),
        or_empty(&claims.git_commit),
        or_empty(&claims.os),
        or_empty(&claims.binary_sha256),
    ]
    .map(|text| defuse_formulas(&text))
}

/// Puts `'` wherever a formula could begin: at the start, and after a `;`, where a spreadsheet that
/// is set to semicolons starts a new cell. Line ends and tabs become escapes.
fn defuse_formulas(text: &str) -> String {
    let parts = visible(text);
    let parts = parts.split(';').map(|part| {
        let start = part.trim_start_matches(|first: char| first.is_whitespace() || first == '"');
        let is_formula = start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        format!("{}{part}", if is_formula { "'" } else { "" })
    });
    parts.collect::<Vec<_>>().join(";")
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_formula_survives_and_other_text_is_left_alone() {
        let cases = [
            ("=1+1", "'=1+1"),
            (" @SUM(A1)", "' @SUM(A1)"),
            ("-2", "'-2"),
            ("＋1", "'＋1"),
            ("a;=1;\"+1", "a;'=1;'\"+1"),
            ("\t=1\r\n=2", "\\t=1\\r\\n=2"),
            ("grüße; a=b, c", "grüße; a=b, c"),
        ];
        for (text, cell) in cases {
            assert_eq!(super::defuse_formulas(text), cell);
        }
    }
}
