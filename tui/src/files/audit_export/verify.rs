//! Verifies an export with only the vault's public key, and reads anchor files.

use std::path::Path;

use bursar_shared::{
    Code, Result,
    agent_key::PublicKey,
    api::{ChainRow, Comparison, Verdict},
    checkpoint::Checkpoint,
    time::Time,
};
use serde::Serialize;
use serde_json::Value;

use super::{
    header::{FORMAT, Header, VERSION},
    json_lines::{JsonLines, parse},
};

/// The result of verifying a log or an export.
#[derive(Serialize)]
pub struct Verification {
    #[serde(flatten)]
    pub verdict: Verdict,
    /// When the export was signed. The result does not cover later rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signed_at: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub anchor: Option<Comparison>,
}

/// Reads an anchor file's checkpoints, checks that `key` signed each, and sorts them by row.
pub fn read_anchor(path: &Path, key: &PublicKey) -> Result<Vec<Checkpoint>> {
    let (mut lines, mut anchored) = (JsonLines::open(path)?, Vec::new());
    while let Some(line) = lines.text()? {
        let checkpoint: Checkpoint = parse(&line).map_err(|problem| {
            lines.error(format!("this is not a checkpoint: {problem}")).hint(
                "name the file that anchor_file or anchor_command fills; delete a line that a crash cut short",
            )
        })?;
        let place = format!("{}, line {}", path.display(), lines.number);
        checkpoint.check(key).map_err(|error| error.within(place))?;
        anchored.push(checkpoint);
    }
    if anchored.is_empty() {
        return Err(Code::Failed
            .error(format!("{} holds no checkpoint, so it proves nothing", path.display()))
            .hint("`bursar status` says whether checkpoints are reaching their anchor"));
    }
    anchored.sort_by_key(|checkpoint| checkpoint.seq);
    Ok(anchored)
}

fn read_header(lines: &mut JsonLines, key: &PublicKey) -> Result<Checkpoint> {
    const AGAIN: &str = "with audit:read across the vault, run `bursar audit export -o FILE` with no filter and no namespace";
    let line = lines.text()?.unwrap_or_default();
    // Check the version before parsing the header, because another version may have other fields.
    let untyped: Value = parse(&line).unwrap_or_default();
    if untyped["format"] != FORMAT {
        return Err(lines.error("this is not the header of a JSON Lines export").hint(AGAIN));
    }
    if let Some(version) = untyped["version"].as_u64().filter(|version| *version != VERSION) {
        return Err(lines
            .error(format!(
                "the export has format version {version}, and this release reads {VERSION}"
            ))
            .hint("verify it with the release that wrote it"));
    }
    let header: Header = parse(&line)
        .map_err(|problem| lines.error(format!("the header was changed: {problem}")).hint(AGAIN))?;
    let checkpoint = header.checkpoint.ok_or_else(|| {
        let why = header.not_provable.as_deref().unwrap_or("it has no checkpoint");
        lines.error(format!("this export is not provable, since {why:.80}")).hint(AGAIN)
    })?;
    checkpoint.check(key).map(|()| checkpoint)
}

/// A bad row's sequence number, and what is wrong with it.
type Fault = (u64, String);

struct ChainVerifier<'a> {
    signed: &'a Checkpoint,
    /// The anchored checkpoints that have not been reached yet.
    anchored: &'a [Checkpoint],
    comparison: Comparison,
    seq: u64,
    hash: bursar_shared::chain::Hash,
    /// The last row that a matching signed checkpoint covers.
    proved: u64,
}

impl ChainVerifier<'_> {
    fn row(&mut self, line: &str, number: usize) -> Result<(), Fault> {
        let seq = self.seq.saturating_add(1);
        let fault = |problem: &str| (seq, format!("row {seq} {problem} (line {number})"));
        if self.seq >= self.signed.seq {
            return Err(fault("was added after the export was signed"));
        }
        let row: ChainRow =
            parse(line).map_err(|problem| fault(&format!("cannot be read: {problem}")))?;
        if row.seq != seq {
            return Err(fault(&format!("is missing or moved: row {} is in its place", row.seq)));
        }
        if !row.follows(&self.hash) {
            return Err(fault(
                "was edited, moved or inserted: its hash does not follow from the row before",
            ));
        }
        (self.seq, self.hash) = (seq, row.hash.0);
        self.check_anchors()
    }

    fn check_anchors(&mut self) -> Result<(), Fault> {
        while let Some(checkpoint) = self.anchored.first().filter(|next| next.seq <= self.seq) {
            if checkpoint.seq < self.seq {
                self.comparison.pruned += 1;
            } else if checkpoint.hash.0 == self.hash {
                (self.proved, self.comparison.matched) = (self.seq, self.comparison.matched + 1);
            } else {
                return Err((checkpoint.seq, checkpoint.contradiction(self.signed.seq)));
            }
            self.anchored = &self.anchored[1..];
        }
        Ok(())
    }

    fn end(&self) -> Result<(), Fault> {
        let (next, first) = (self.seq.saturating_add(1), self.proved.saturating_add(1));
        if self.seq < self.signed.seq {
            return Err((next, format!("row {next} is missing: the end of the export was cut")));
        }
        if self.hash != self.signed.hash.0 {
            let problem = "or one after it was rewritten, hashes and all: the last hash is not the signed one";
            return Err((first, format!("row {first} {problem}")));
        }
        // An anchored checkpoint beyond the export's end is a fault only if it is older than the
        // export.
        match self.anchored.iter().find(|checkpoint| checkpoint.time < self.signed.time) {
            Some(earlier) => Err((earlier.seq, earlier.contradiction(self.seq))),
            None => Ok(()),
        }
    }
}

/// Returns an error only if the files cannot be checked. Tampering is reported in the result.
pub fn verify(file: &Path, key: &PublicKey, anchor: Option<&Path>) -> Result<Verification> {
    let mut lines = JsonLines::open(file)?;
    let signed = read_header(&mut lines, key)?;
    let anchored = anchor.map(|path| read_anchor(path, key)).transpose()?.unwrap_or_default();
    let mut verifier = ChainVerifier {
        signed: &signed,
        anchored: &anchored,
        comparison: Comparison { ok: true, ..Comparison::default() },
        seq: signed.base_seq,
        hash: signed.base_hash.0,
        proved: signed.base_seq,
    };
    let mut outcome = verifier.check_anchors();
    while outcome.is_ok()
        && let Some(line) = lines.text()?
    {
        outcome = verifier.row(&line, lines.number);
    }
    let known = signed.broken_at.map(|seq| {
        (seq, format!("row {seq} and those after it were found cut or changed before the export"))
    });
    let found = outcome.and_then(|()| verifier.end()).err();
    let (first_bad_seq, problem) =
        found.into_iter().chain(known).min_by_key(|(seq, _)| *seq).unzip();
    let good = first_bad_seq.map_or(verifier.seq, |bad| verifier.seq.min(bad.saturating_sub(1)));
    let (ok, rows) = (problem.is_none(), good.saturating_sub(signed.base_seq));
    Ok(Verification {
        verdict: Verdict { ok, rows, first_bad_seq, problem },
        signed_at: Some(signed.time),
        anchor: Some(verifier.comparison).filter(|_| ok && anchor.is_some()),
    })
}
