//! The Audit screen: follows, pages, filters, verifies and exports the audit log.

use std::path::PathBuf;

use bursar_shared::{
    Code,
    api::{AuditQuery, AuditRow, AuditSearch, AuditVerify, ExportFormat},
    scope::Scope,
};

use super::{
    list::{ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::{Context, Form},
        widgets::{Cell, Column, Options, PagedList, faint, plain},
    },
    files::audit_export,
    present::{Document, TimeFormatter, audit_filter, describe, text::count},
};

actions! {
    Follow: Char('f'), "follow or pause", needs(AuditRead);
    Verify: Char('v'), "verify", needs(AuditRead);
    Export: Char('x'), "export", needs(AuditRead);
}

#[derive(Default)]
pub struct Audit;

impl ListContent for Audit {
    type Item = AuditRow;
    type Query = AuditSearch;
    type Action = Action;

    const COLUMNS: &[Column] = &[
        Column("TIME", 12, 0),
        Column("ACTOR", 13, 1),
        Column("ACTION", 18, 0),
        Column("OUTCOME", 7, 0),
        Column("DETAILS", 16, 8),
    ];
    const SPLIT: (u16, u16) = (62, 140);
    const FILTER_HELP: &str =
        "any text, or actor:ci action:grant.* path:shop/* outcome:denied since:yesterday";

    fn title(&self, list: &PagedList) -> String {
        if list.is_at_head() { "Audit log · following" } else { "Audit log · paused (f follows)" }
            .into()
    }

    fn when_empty(&self) -> &'static str {
        "No rows yet. Every change, release and refusal in this namespace will show here."
    }

    fn id(row: &AuditRow) -> String {
        format!("row {}", row.seq)
    }

    fn cursor_at(first: &AuditRow) -> Option<String> {
        Some(first.seq.saturating_add(1).to_string())
    }

    fn oldest_after(query: AuditSearch, after: Option<&AuditRow>, limit: u32) -> AuditSearch {
        let cursor = after.map(|row| row.seq.to_string());
        AuditSearch { oldest_first: true, limit: Some(limit), cursor, ..query }
    }

    fn query(&self, filter: &str, times: &TimeFormatter) -> Result<AuditSearch, String> {
        audit_filter::parse(filter, AuditQuery::default(), times)
    }

    fn cells(&self, row: &AuditRow, cx: &Context) -> Vec<Cell> {
        let outcome = (row.outcome.clone(), describe::outcome_tone(&row.outcome));
        vec![
            faint(cx.times.short(row.time)),
            plain(&row.actor),
            plain(&row.action),
            outcome,
            plain(describe::audit_subject(row)),
        ]
    }

    fn describe(&self, row: &AuditRow, doc: &mut Document, cx: &Context) {
        describe::audit_row(doc, row, &cx.times);
    }

    fn offers(&self, action: Action, _: Option<&AuditRow>, cx: &Context) -> bool {
        action != Action::Verify || cx.has_vault_scope(Scope::AuditRead)
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        match action {
            Action::Follow if screen.panes.list.is_at_head() => screen.freeze(),
            Action::Follow => screen.restart(cx),
            Action::Verify => verify(cx),
            Action::Export => {
                if let Ok(query) = screen.content.query(&screen.panes.filter, &cx.times) {
                    let spans_vault = cx.has_vault_scope(Scope::AuditRead);
                    cx.open_form(export_form(query, &screen.panes.filter, spans_vault));
                }
            }
        }
    }
}

pub fn verify(cx: &mut Context) {
    cx.start_job("verifying", |client, report| {
        let verdict = client.call_with_progress(&AuditVerify { progress: true }, report)?;
        match verdict.problem {
            Some(problem) => {
                Err(Code::Tampered.error(format!("the audit log was tampered with: {problem}")))
            }
            None => Ok(format!("the chain is intact: {} verified", count(verdict.rows, "row"))),
        }
    });
}

const ALL_NAMESPACES: Options<bool> =
    Options("rows from", &[("whole vault", true), ("this namespace", false)]);

fn export_form(query: AuditSearch, filter: &str, spans_vault: bool) -> Form {
    let rows = if filter.is_empty() {
        "Every row".to_owned()
    } else {
        format!("Every row that matches {filter}")
    };
    let form = Form::new("Export", move |form, cx| {
        let (mut path, format): (PathBuf, ExportFormat) =
            (form.path("file")?.ok_or("name a file")?, form.parse("format")?);
        // Make the extension match the format, unless the operator chose an unrelated extension.
        let ending = path.extension().and_then(|ending| ending.to_str());
        if ending.is_none_or(|ending| ending.parse::<ExportFormat>().is_ok()) {
            path.set_extension(format.as_str());
        }
        let all_namespaces = spans_vault && form.chosen(ALL_NAMESPACES);
        let mut search = query.clone();
        search.filter.all_namespaces = all_namespaces;
        cx.start_job("exporting", move |client, report| {
            let written = audit_export::to_file(client, format, search, &path, report)?;
            Ok(written.describe(std::path::absolute(&path).unwrap_or(path.clone()).display()))
        });
        Ok(())
    })
    .paragraph(format!(
        "{rows} goes to a new file. Only a jsonl export of the whole vault, with no filter, can be verified elsewhere."
    ))
    .text("file", "bursar-audit.jsonl")
    .choice("format", ExportFormat::ALL.iter(), 0);
    match spans_vault {
        true => form.options(ALL_NAMESPACES, filter.is_empty()),
        false => form,
    }
}
