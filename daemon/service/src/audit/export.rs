//! The daemon's side of an audit export: it logs the export, signs a checkpoint, and serves the
//! rows with their hashes.

use std::ops::ControlFlow;

use bursar_model::VisibleNamespaces;
use bursar_shared::{
    Code, Result,
    api::{AuditChain, AuditExport, ChainRow, ExportFormat, ExportStart, Page},
    chain::stored_json,
    scope::Scope,
};
use bursar_store::{Pager, Tail, audit::rows};
use foldhash::HashMap;

use crate::state::Call;

handlers! {
    AuditExport => write(begin);
    AuditChain => read(chain);
}

fn begin(call: &mut Call, AuditExport { format, filter }: AuditExport) -> Result<ExportStart> {
    let visible = call.visible_namespaces(Scope::AuditRead, filter.all_namespaces)?;
    let conditions = filter.conditions();
    call.note("format", format);
    for (name, value) in &conditions {
        call.note(name, format!("{value:.256}"));
    }
    if filter.all_namespaces {
        call.note("all_namespaces", true);
    }
    if visible == VisibleNamespaces::Everything {
        call.entry.namespace = None;
    }
    let obstacle = match () {
        () if format == ExportFormat::Csv => Some("it is CSV"),
        () if !conditions.is_empty() => Some("it is filtered"),
        () if visible != VisibleNamespaces::Everything => Some("it does not cover the whole vault"),
        () => None,
    };
    call.note("provable", obstacle.is_none());
    Ok(match obstacle {
        Some(why) => ExportStart { checkpoint: None, not_provable: Some(why.into()) },
        None => ExportStart {
            checkpoint: Some(call.state.chain.sign(&call.db, call.now)?),
            not_provable: None,
        },
    })
}

/// Returns rows exactly as stored, so that any damage is also detectable in the export.
fn chain(call: &mut Call, params: AuditChain) -> Result<Page<ChainRow>> {
    let mut pager = Pager::new(&params)?;
    let after = pager.cursor_or(params.after)?;
    let tail = Tail::read_authentic(&call.db, call.db.keys()?)?;
    if after < tail.unwrap_or(call.state.chain.tail()).base.seq {
        return Err(Code::Conflict
            .error(format!("row {} has been pruned", after + 1))
            .hint("old rows were pruned while the export ran; start it again"));
    }
    let after = i64::try_from(after).unwrap_or(i64::MAX);
    // A caller is most of a row's text, and many rows share it, so each is parsed once for a page.
    let mut callers = HashMap::default();
    rows::AuditRowReader::new(&call.db).after(after, u64::MAX, |row| {
        if row.link.seq > params.through {
            return Ok(ControlFlow::Break(()));
        }
        let parse = || [&row.caller.observed, &row.caller.claimed].map(|text| stored_json(text));
        let caller = callers.entry(*row.link.caller).or_insert_with(parse).clone();
        let row = ChainRow::with_caller(&row.link, caller, row.hash);
        let bytes = most_json_bytes(&row);
        pager.offer_of_size(row.seq, row, bytes)
    })?;
    Ok(pager.finish())
}

/// An upper bound, which saves encoding each row twice.
fn most_json_bytes(row: &ChainRow) -> usize {
    /// The fields' names, the numbers, the time and the hash.
    const FIXED: usize = 350;
    /// `\u0000` is the longest escape.
    const PER_BYTE: usize = 6;
    let texts = [&row.actor, &row.action, &row.outcome, &row.request_id];
    let texts = texts.into_iter().chain(&row.namespace).chain(&row.reason).chain(&row.paths);
    let objects = [&row.detail, &row.caller, &row.claims].map(|json| json.get().len());
    FIXED + texts.map(|text| 3 + PER_BYTE * text.len()).chain(objects).sum::<usize>()
}
