//! The form that has the vault generate a decoy.

use bursar_shared::api::{Bait, DecoyKind, Encoded, HoneyCreate, Material};

use crate::{
    console::context::{Context, Form, Popup},
    present::Tone,
};

pub fn form() -> Form {
    Form::new("New decoy", |form, cx| {
        let create = HoneyCreate {
            kind: form.parse("kind")?,
            path: Some(form.parse("path")?),
            memo: form.optional("where planted")?,
        };
        cx.submit(None, create, show_created);
        Ok(())
    })
    .paragraph("An agent that asks for the path is suspended. To plant the decoy, write its path where only a misled agent would follow it, such as in an old script. \"where planted\" is only a note for the alarm.")
    .text("path", "")
    .choice("kind", DecoyKind::ALL.iter(), 0)
    .text("where planted", "")
}

/// A decoy Bursar key is shown, because the operator must copy it to where it is planted.
fn show_created(cx: &mut Context, Bait { value, path, key_id }: Bait) {
    let Some(path) = path else { return };
    cx.inform(format!("stored the decoy {path}"), Tone::Good);
    cx.just_made = Some(path.to_string());
    if key_id.is_some() {
        let material = Material { value: Encoded::Text(value), version: 1, not_sensitive: false };
        cx.popup = Some(Popup::value(path, material, cx.times.now));
    }
}
