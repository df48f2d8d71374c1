//! The forms that export and apply the vault's set-up, and remove a namespace.

use std::rc::Rc;

use bursar_shared::{
    api::{ConfigExport, NamespaceRemove, SetupChanges},
    draft::Draft,
    names::Namespace,
};

use crate::{
    console::context::Form,
    files::setup::{self, SetupFile},
    present::{Tone, text::count},
};

pub fn export() -> Form {
    Form::new("Export the set-up", |form, cx| {
        let path = form.path("file")?.ok_or("file: name the file to write")?;
        cx.submit(None, ConfigExport {}, move |cx, exported| {
            match setup::to_text(&exported).and_then(|text| Draft::holding(&path, text.as_bytes())?.create()) {
                Ok(()) => cx.inform(format!("wrote {}", path.display()), Tone::Good),
                Err(error) => cx.inform(error.in_words(), Tone::Bad),
            }
        });
        Ok(())
    })
    .paragraph("The file lists namespaces, agents, policies, routes, roles, channels and standing grants. It holds no secret.")
    .text("file", "bursar-setup.toml")
}

pub fn compare() -> Form {
    Form::new("Apply a set-up", |form, cx| {
        let path = form.path("file")?.filter(|path| path.is_file()).ok_or("file: there is no such file")?;
        let file = Rc::new(SetupFile::read(&path, false).map_err(|error| error.in_words())?);
        cx.submit(None, file.diff(), move |cx, planned| match planned.changes.len() {
            0 => cx.inform("there is nothing to change", Tone::Good),
            _ => cx.open_form(confirm(file, planned)),
        });
        Ok(())
    })
    .paragraph("The changes are shown before they are made. Nothing is removed; `bursar config apply --prune` does that.")
    .text("file", "bursar-setup.toml")
}

fn confirm(file: Rc<SetupFile>, planned: SetupChanges) -> Form {
    let lines: Vec<_> = planned
        .changes
        .iter()
        .map(|change| [change.to_string(), change.details.join("; ")].join("  "))
        .collect();
    let form = Form::new("Make these changes", move |form, cx| {
        form.require_word("apply")?;
        let request = file.apply(&planned).map_err(|error| error.in_words())?;
        cx.change(None, request, format!("made {}", count(planned.changes.len(), "change")));
        Ok(())
    });
    lines.iter().fold(form, |form, line| form.paragraph(line)).confirm_word("apply")
}

pub fn remove_namespace(name: Namespace) -> Form {
    let warning = format!(
        "This removes {name} with its agents, grants, policies, routes, channels and roles. Its audit rows stay. It must hold no secret."
    );
    Form::new("Remove a namespace", move |form, cx| {
        form.require_word("remove")?;
        cx.change(
            None,
            NamespaceRemove { name: name.clone() },
            format!("removed the namespace {name}"),
        );
        Ok(())
    })
    .paragraph(&warning)
    .confirm_word("remove")
}
