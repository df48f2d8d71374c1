//! `bursar audit verify`: verifies the vault's log through the daemon, or an export offline.

use std::path::{Path, PathBuf};

use bursar_shared::{
    Code, Result,
    agent_key::PublicKey,
    api::{AuditCompare, AuditPublicKey, AuditVerify, Comparison},
    limits,
};

use super::session::Session;
use crate::{
    files::audit_export::verify::{self, Verification},
    present::text::count,
};

#[derive(clap::Args)]
pub struct Verify {
    /// Also hold the log against the checkpoints in this file, which exposes a rollback
    #[arg(long, value_name = "FILE")]
    anchor: Option<PathBuf>,
    /// Check this JSON Lines export instead, with no daemon
    #[arg(long, value_name = "FILE", requires = "public_key")]
    file: Option<PathBuf>,
    /// The vault's key, as `bursar audit public-key` printed it
    #[arg(long, value_name = "KEY", allow_hyphen_values = true, value_parser = key)]
    public_key: Option<PublicKey>,
}

fn key(text: &str) -> Result<PublicKey, &'static str> {
    text.trim_start_matches('\u{feff}').trim().parse()
}

pub fn run(session: &Session, Verify { anchor, file, public_key }: Verify) -> Result<()> {
    let (verification, what, hint) = match file.zip(public_key) {
        Some((file, key)) => (
            verify::verify(&file, &key, anchor.as_deref())?,
            "the export",
            "get another copy, and run `bursar audit verify` on the vault's machine",
        ),
        None => (
            verify_with_daemon(session, anchor.as_deref(), public_key)?,
            "the audit log",
            "keep a copy of the state directory, and treat the machine as broken into",
        ),
    };
    if verification.anchor.as_ref().is_some_and(|anchor| anchor.ok && anchor.matched == 0) {
        return Err(Code::Failed
            .error(format!(
                "no anchored checkpoint falls within {what}, so the anchor proves nothing"
            ))
            .hint("the chain itself is intact; use an anchor file that covers these rows"));
    }
    let out = &session.out;
    if out.json {
        out.json(&verification)?;
    }
    if let Some(problem) = verification.verdict.problem {
        return Err(Code::Failed.error(format!("{what} was tampered with: {problem}")).hint(hint));
    }
    let mut report = format!("ok: {} verified", count(verification.verdict.rows, "row"));
    if let Some(time) = verification.signed_at {
        report += &format!(", as signed at {time}");
    }
    if let Some(Comparison { matched, pruned, .. }) = verification.anchor {
        report += &format!("; {} matched", count(matched, "anchored checkpoint"));
        if pruned > 0 {
            report += &format!(" ({pruned} more from before the first row)");
        }
    }
    if out.json { Ok(()) } else { out.line(&report) }
}

fn verify_with_daemon(
    session: &Session,
    anchor: Option<&Path>,
    expected: Option<PublicKey>,
) -> Result<Verification> {
    let mut client = session.operator()?;
    let key = client.call(&AuditPublicKey {})?.public_key;
    if let Some(expected) = expected.filter(|expected| *expected != key) {
        return Err(Code::Failed
            .error(format!("this vault's public key is {key}, not {expected}"))
            .hint("it is another vault; check --socket"));
    }
    let anchored = anchor.map(|path| verify::read_anchor(path, &key)).transpose()?;
    let mut verdict = session.out.with_progress(|report| {
        client.call_with_progress(&AuditVerify { progress: true }, report)
    })?;
    let Some(anchored) = anchored.filter(|_| verdict.ok) else {
        return Ok(Verification { verdict, signed_at: None, anchor: None });
    };
    let mut total = Comparison::default();
    for checkpoints in anchored.chunks(limits::PAGE_ITEMS as usize).map(<[_]>::to_vec) {
        let part = client.call(&AuditCompare { checkpoints })?;
        let (matched, pruned) = (total.matched + part.matched, total.pruned + part.pruned);
        total = Comparison { matched, pruned, ..part };
        if !total.ok {
            (verdict.ok, verdict.first_bad_seq) = (false, total.first_bad_seq);
            verdict.problem.clone_from(&total.problem);
            break;
        }
    }
    Ok(Verification { verdict, signed_at: None, anchor: Some(total) })
}
