//! Searches the log.

use std::ops::ControlFlow;

use bursar_engine::decrypt_details;
use bursar_model::VisibleNamespaces;
use bursar_shared::{
    Result,
    api::{AuditQuery, AuditRow, AuditSearch, Outcome, Page},
    scope::Scope,
    time::Time,
};
use bursar_store::{
    BLOCK_ROWS, Field, Pager, SqlParams, StoredRow,
    audit::{index, rows},
};

use super::filter::Filter;
use crate::state::Call;

handlers! {
    AuditQuery => read(query);
    AuditSearch => read(search);
}

/// The index only narrows down the candidates. This condition and a [`Filter`] decide which
/// rows match.
const FILTER: &str = "seq BETWEEN ?1 AND ?2 AND time BETWEEN ?3 AND ?4
    AND (?5 IS NULL OR actor = ?5) AND (?6 IS NULL OR action = ?6) AND (?7 IS NULL OR outcome = ?7)
    AND (?8 IS NULL OR instr(' ' || paths || ' ', ' ' || ?8 || ' '))
    AND (?9 IS NULL OR instr(?9, ' ' || namespace || ' '))
    AND (?10 IS NULL OR instr(actor, ?10)) AND (?11 IS NULL OR instr(action, ?11))
    AND (?12 IS NULL OR instr(paths, ?12))
    AND (?13 IS NULL OR actor = ?13 OR instr(detail, ?13))";

fn query(call: &mut Call, params: AuditQuery) -> Result<Page<AuditRow>> {
    find(call, &Filter::new(&params, "")?, params, false)
}

fn search(
    call: &mut Call,
    AuditSearch { filter: query, text, about, oldest_first, limit, cursor }: AuditSearch,
) -> Result<Page<AuditRow>> {
    let filter = Filter::new(&query, &text)?.about(about);
    filter.require_possible(&query)?;
    find(call, &filter, AuditQuery { limit, cursor, ..query }, oldest_first)
}

fn find(
    call: &mut Call,
    filter: &Filter,
    params: AuditQuery,
    oldest_first: bool,
) -> Result<Page<AuditRow>> {
    let visible = call.visible_namespaces(Scope::AuditRead, params.all_namespaces)?;
    let mut pager = Pager::new(&params)?;
    let since = params.since.unwrap_or(Time::from_millis(i64::MIN));
    let until = params.until.unwrap_or(Time::from_millis(i64::MAX));
    let (outcome, namespaces) = (params.outcome.map(Outcome::as_str), visible.sql_list());
    let (Filter { actor, path, .. }, action) = (filter, filter.stored_action());
    let conditions: SqlParams = &[
        &since,
        &until,
        &actor.exactly(),
        &action.exactly(),
        &outcome,
        &path.exactly(),
        &namespaces,
        &actor.fixed_part(),
        &action.fixed_part(),
        &path.fixed_part(),
        &filter.about,
    ];
    let wanted = terms(filter, outcome, &visible);

    let (order, following, start) = match oldest_first {
        true => ("ASC", "SELECT min(seq) FROM audit_log WHERE seq > ?", 0),
        false => ("DESC", "SELECT max(seq) FROM audit_log WHERE seq < ?", u64::MAX),
    };
    let sql =
        format!("SELECT {} FROM audit_log WHERE {FILTER} ORDER BY seq {order}", rows::COLUMNS);
    let mut reader = rows::AuditRowReader::new(&call.db);
    let mut passed = pager.cursor_or(start)?;
    while !pager.is_full()
        && let Some((next,)) = call.db.row::<(u64,)>(following, &[&passed])?
    {
        // Each round searches from `next` to the edge of its block.
        let block_start = next - next % BLOCK_ROWS;
        passed = if oldest_first { block_start + (BLOCK_ROWS - 1) } else { block_start };
        let span = next.min(passed)..=next.max(passed);
        let mut ranges: Vec<_> =
            match index::candidates(&call.db, next / BLOCK_ROWS, &wanted, since, until)? {
                Some(seqs) => seqs
                    .into_iter()
                    .filter(|seq| span.contains(seq))
                    .map(|seq| (seq, seq))
                    .collect(),
                None => vec![span.into_inner()],
            };
        if oldest_first {
            ranges.reverse();
        }
        for (low, high) in ranges {
            let range: SqlParams = &[&low, &high];
            call.db.scan(&sql, &[range, conditions].concat(), |row| {
                let mut row = to_audit_row(&reader.decode(row)?);
                decrypt_details(&call.db, &mut row);
                if filter.matches(&row) {
                    pager.offer(row.seq, row)
                } else {
                    Ok(ControlFlow::Continue(()))
                }
            })?;
            if pager.is_full() {
                break;
            }
        }
    }
    Ok(pager.finish())
}

/// Puts the most selective terms first, because a term with no rows ends the search of a block.
fn terms(filter: &Filter, outcome: Option<&str>, visible: &VisibleNamespaces) -> Vec<Vec<String>> {
    let action = filter.stored_action();
    let given = [
        (Field::Path, filter.path.exactly()),
        (Field::Actor, filter.actor.exactly()),
        (Field::Action, action.exactly()),
        (Field::Outcome, outcome),
    ];
    let namespaces = visible
        .names()
        .map(|names| names.map(|name| index::term(Field::Namespace, name)).collect());
    given
        .into_iter()
        .filter_map(|(field, value)| Some(vec![index::term(field, value?)]))
        .chain(namespaces)
        .collect()
}

fn to_audit_row(StoredRow { link, caller, .. }: &StoredRow<'_>) -> AuditRow {
    let filled = |text: &str| Some(text.to_owned()).filter(|text| !text.is_empty());
    AuditRow {
        seq: link.seq,
        time: Time::from_millis(link.time_millis),
        namespace: filled(link.namespace),
        actor: link.actor.to_owned(),
        action: link.action.to_owned(),
        outcome: link.outcome.to_owned(),
        paths: link.paths.split_whitespace().map(str::to_owned).collect(),
        detail: serde_json::from_str(link.detail).unwrap_or_default(),
        request_id: link.request_id.to_owned(),
        count: link.count,
        sealed: link.sealed,
        caller: serde_json::from_str(&caller.observed).unwrap_or_default(),
        claims: serde_json::from_str(&caller.claimed).unwrap_or_default(),
        reason: filled(link.reason),
    }
}
