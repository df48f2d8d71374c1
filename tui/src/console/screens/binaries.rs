//! The Binaries screen: the executables that this namespace's agents may run.

use bursar_shared::api::{BinaryAdd, BinaryInfo, BinaryList, BinaryRemove, BinaryUpdate};

use super::{
    list::{BulkAction, ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::{Change, Context, Form},
        widgets::{Cell, Column, Options, PagedList, faint, plain},
    },
    present::{Document, Tone, enrolment},
};

actions! {
    New: Char('n'), "new", needs(AgentsWrite);
    Edit: Char('e'), "disable/enable", needs(AgentsWrite);
    Delete: Char('d'), "remove", needs(AgentsWrite);
}

#[derive(Default)]
pub struct Binaries;

const ENABLED: Options<bool> = Options("status", &[("allowed", true), ("disabled", false)]);

fn status(binary: &BinaryInfo) -> Cell {
    if binary.enabled { ("allowed".into(), Tone::Good) } else { ("disabled".into(), Tone::Bad) }
}

fn label(binary: &BinaryInfo) -> &str {
    binary.label.as_ref().map_or("", |label| label.as_str())
}

impl ListContent for Binaries {
    type Item = BinaryInfo;
    type Query = BinaryList;
    type Action = Action;

    const COLUMNS: &[Column] =
        &[Column("SHA-256", 8, 0), Column("STATUS", 8, 0), Column("LABEL", 12, 1)];
    const SPLIT: (u16, u16) = (50, 0);
    const BULK_ACTIONS: &[BulkAction<Self>] = &[BulkAction {
        action: Action::Delete,
        words: ["Remove", "removed", "program"],
        consequence: "Agents that run them are refused at once. Removing the last entry turns the allowlist off, which lets every program in.",
        is_grave: false,
        change: |binary| Some(Change::new(None, BinaryRemove { sha256: binary.sha256.clone() })),
    }];

    fn title(&self, _: &PagedList) -> String {
        "Allowed binaries".into()
    }

    fn when_empty(&self) -> &'static str {
        "The allowlist is off, so agents may run any program. Press n to add a hash, or pick one in Connections."
    }

    fn id(binary: &BinaryInfo) -> String {
        binary.sha256.to_string()
    }

    fn name(binary: &BinaryInfo) -> String {
        format!("{:.12} {}", binary.sha256, label(binary))
    }

    fn searchable(binary: &BinaryInfo) -> Option<String> {
        Some(format!("{} {}", binary.sha256, label(binary)))
    }

    fn cells(&self, binary: &BinaryInfo, _: &Context) -> Vec<Cell> {
        vec![faint(format!("{:.8}", binary.sha256)), status(binary), plain(label(binary))]
    }

    fn describe(&self, binary: &BinaryInfo, doc: &mut Document, cx: &Context) {
        let (word, tone) = status(binary);
        doc.toned_field("status", word, tone);
        doc.optional_field("label", binary.label.as_ref());
        doc.field("sha256", &binary.sha256);
        match binary.added_at.zip(binary.added_by.as_ref()) {
            Some((at, by)) => doc.field("added", format!("{} by {by}", cx.times.full(at))),
            None => {
                doc.paragraph("Its details were damaged on disk; e writes them again.", Tone::Bad)
            }
        }
    }

    fn offers(&self, action: Action, item: Option<&BinaryInfo>, _: &Context) -> bool {
        action == Action::New || item.is_some()
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        if action == Action::New {
            return cx.open_form(add_form());
        }
        let Some(binary) = screen.selected.clone() else { return };
        let (sha256, short) = (binary.sha256.clone(), format!("{:.12}", binary.sha256));
        let form = match action {
            Action::Edit => Form::new(format!("Change {short}"), move |form, cx| {
                let enabled = Some(form.chosen(ENABLED));
                let label = Some(form.parse("label")?);
                let params = BinaryUpdate { sha256: sha256.clone(), enabled, label };
                cx.change(None, params, format!("{short} is {}", form.value("status")));
                Ok(())
            })
            .paragraph("A disabled program is refused at once, and the allowlist stays on.")
            .options(ENABLED, binary.enabled)
            .text("label", label(&binary)),
            _ => Form::question(format!("Remove {short}?"), move |cx| {
                cx.submit(None, BinaryRemove { sha256: sha256.clone() }, |cx, left| {
                    match left.entries {
                        0 => cx.inform("removed; the allowlist is now off", Tone::Warn),
                        _ => cx.inform("removed", Tone::Good),
                    }
                });
            })
            .paragraph("Agents that run it are refused at once.")
            .warning(
                "Removing the last entry turns the allowlist off, which lets every program in.",
            ),
        };
        cx.open_form(form);
    }
}

fn add_form() -> Form {
    Form::new("Allow a binary", |form, cx| {
        let params = BinaryAdd { sha256: form.parse("sha256")?, label: form.optional("label")? };
        let done = format!("allowed {:.12}", params.sha256);
        cx.create(params.clone(), params.sha256, done);
        Ok(())
    })
    .warning(enrolment::ALLOWLIST_ON)
    .text("sha256", "")
    .text("label", "")
}
