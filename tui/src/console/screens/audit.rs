//! The Audit screen: follows, pages, filters, verifies and exports the audit log.

use std::path::PathBuf;

use bursar_shared::{
    Code,
    api::{AuditExport, AuditQuery, AuditRow, AuditVerify, ExportFormat, Outcome},
    methods::MethodId,
    scope::Scope,
};

use super::{
    browser::{Browser, Browsing},
    table::{Cell, Column, faint, plain},
};
use crate::{
    console::{
        bindings::Action,
        context::Context,
        widgets::{Form, Listing},
    },
    files::audit_export,
    present::{Document, TimeFormatter, describe, text::count},
};

#[derive(Default)]
pub struct Audit;

impl Browser for Audit {
    type Item = AuditRow;
    type Query = AuditQuery;

    const COLUMNS: &[Column] = &[
        Column("TIME", 12, 0),
        Column("ACTOR", 13, 1),
        Column("ACTION", 18, 0),
        Column("OUTCOME", 7, 0),
        Column("WHAT", 16, 8),
    ];
    const SPLIT: (u16, u16) = (62, 140);
    const FILTER_HELP: &str =
        "actor:NAME action:METHOD path:PATH outcome:denied since:2h until:2030-01-31";

    fn title(&self, list: &Listing<AuditRow>) -> String {
        if list.is_at_head() { "Audit log · following" } else { "Audit log · paused (f follows)" }
            .into()
    }

    fn when_empty(&self) -> &'static str {
        "No rows yet. Every change, release and refusal in this namespace will show here."
    }

    fn key(row: &AuditRow) -> String {
        format!("row {}", row.seq)
    }

    fn pin(first: &AuditRow) -> Option<String> {
        Some(first.seq.saturating_add(1).to_string())
    }

    fn query(&self, filter: &str, times: &TimeFormatter) -> Result<AuditQuery, String> {
        let mut query = AuditQuery::default();
        for word in filter.split_whitespace() {
            let named = word.split_once(':').filter(|(field, _)| {
                field.chars().all(|letter| letter.is_ascii_alphabetic()) && *field != "uid"
            });
            match named.unwrap_or_else(|| (likely_field(word, times), word)) {
                ("actor", value) => query.actor = Some(value.into()),
                ("action", value) => query.action = Some(value.into()),
                ("path", value) => query.path = Some(value.into()),
                ("outcome", value) => {
                    query.outcome =
                        Some(value.parse().map_err(|cause| format!("outcome: {cause}"))?)
                }
                ("since", value) => query.since = Some(times.parse(value)?),
                ("until", value) => query.until = Some(times.parse(value)?),
                _ => {
                    return Err(
                        "the fields are actor, action, path, outcome, since and until".into()
                    );
                }
            }
        }
        Ok(query)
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
        action != Action::Verify || cx.holds_vault_wide(Scope::AuditRead)
    }

    fn act(screen: &mut Browsing<Self>, action: Action, cx: &mut Context) {
        match action {
            Action::Follow if screen.list.is_at_head() => screen.pin(),
            Action::Follow => screen.restart(cx),
            Action::Verify => verify(cx),
            Action::Export => {
                if let Ok(query) = screen.own.query(&screen.filter, &cx.times) {
                    let spans_vault = cx.holds_vault_wide(Scope::AuditRead);
                    cx.ask(export_form(query, &screen.filter, spans_vault));
                }
            }
            _ => {}
        }
    }
}

/// Guesses the field for a filter word that names none.
fn likely_field(word: &str, times: &TimeFormatter) -> &'static str {
    match word {
        _ if word.parse::<Outcome>().is_ok() => "outcome",
        _ if word.parse::<MethodId>().is_ok()
            || word.parse::<bursar_shared::api::AlarmKind>().is_ok() =>
        {
            "action"
        }
        _ if word.contains('/') => "path",
        _ if word.starts_with(|first: char| first.is_ascii_digit())
            && times.parse(word).is_ok() =>
        {
            "since"
        }
        _ => "actor",
    }
}

pub fn verify(cx: &mut Context) {
    cx.start_task("verifying", |client, report| {
        let verdict = client.call_with_progress(&AuditVerify { progress: true }, report)?;
        match verdict.problem {
            Some(problem) => {
                Err(Code::Tampered.error(format!("the audit log was tampered with: {problem}")))
            }
            None => Ok(format!("the chain is intact: {} verified", count(verdict.rows, "row"))),
        }
    });
}

const WHOLE_VAULT: &str = "whole vault";

fn export_form(query: AuditQuery, filter: &str, spans_vault: bool) -> Form {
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
        let all_namespaces = spans_vault && form.value("rows of") == WHOLE_VAULT;
        let request =
            AuditExport { format, filter: AuditQuery { all_namespaces, ..query.clone() } };
        cx.start_task("exporting", move |client, report| {
            let written = audit_export::to_file(client, request, &path, report)?;
            Ok(written.describe(std::path::absolute(&path).unwrap_or(path.clone()).display()))
        });
        Ok(())
    })
    .paragraph(format!(
        "{rows} goes to a new file. Only jsonl of the whole vault, with no filter, is provable."
    ))
    .text("file", "bursar-audit.jsonl")
    .choice("format", ExportFormat::ALL.iter(), 0);
    match spans_vault {
        true => {
            form.choice("rows of", [WHOLE_VAULT, "this namespace"], usize::from(!filter.is_empty()))
        }
        false => form,
    }
}
