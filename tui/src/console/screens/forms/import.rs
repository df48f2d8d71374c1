//! The forms that import a file: a preview of the changes, and then a confirmation.

use bursar_shared::{
    api::{Change, Imported, SecretImport},
    source,
};

use crate::{
    console::{context::Form, widgets::Options},
    files::variables::{FILE_BYTES, Variables},
    present::{Tone, text::count},
};

const OVERWRITE: Options<bool> =
    Options("if a path exists", &[("stop", false), ("store a new version", true)]);

pub fn form() -> Form {
    Form::new("Import", |form, cx| {
        let file = form.regular_file("file", "name a file")?;
        let read = source::bytes(Some(&file), FILE_BYTES).and_then(|bytes| Variables::read(&file, &bytes, None));
        let checked = read.and_then(|variables| variables.require_real_values().map(|()| variables));
        let mut variables = checked.map_err(|error| error.in_words())?;
        let advice = variables.advice_on_settings(form.value("prefix").trim());
        variables.warnings.extend(advice);
        let request = variables.request(form.value("prefix").trim(), form.chosen(OVERWRITE), true).map_err(|error| error.in_words())?;
        cx.submit(None, request.clone(), move |cx, preview| cx.open_form(confirmation(request, &preview, variables.warnings)));
        Ok(())
    })
    .paragraph("A .env, JSON or YAML file. Each variable is stored under the prefix followed by its name. You see the changes before they are made.")
    .text("file", ".env")
    .text("prefix", "")
    .options(OVERWRITE, false)
}

fn confirmation(request: SecretImport, preview: &Imported, warnings: Vec<String>) -> Form {
    let secrets = count(preview.changes.len(), "secret");
    let form = Form::question(format!("Import {secrets}?"), move |cx| {
        let first = request.paths.iter().min().map(ToString::to_string).unwrap_or_default();
        cx.create(
            SecretImport { dry_run: false, ..request.clone() },
            first,
            format!("imported {secrets}"),
        );
    });
    let form =
        warnings.into_iter().fold(form, |form, warning| form.toned_paragraph(warning, Tone::Warn));
    preview.changes.iter().fold(form, |form, one| {
        form.toned_paragraph(
            format!("{:<9}{}", one.change, one.path),
            if one.change == Change::New { Tone::Plain } else { Tone::Bad },
        )
    })
}
