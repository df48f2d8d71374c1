//! Opens a form once it is known what depends on the secret that it is about.

use bursar_shared::{
    api::{Dependents, SecretDependents},
    names::SecretPath,
    scope::Scope,
};

use crate::console::context::{Context, Form};

/// `list` puts the dependents that matter to this form in words.
pub fn open_with_dependents(
    cx: &mut Context,
    form: Form,
    path: SecretPath,
    list: impl FnOnce(&Dependents) -> Option<String> + 'static,
) {
    if !cx.has_scope(Scope::GrantsRead) {
        return cx.open_form(form.paragraph("Your role does not let you see what depends on it."));
    }
    cx.query(None, SecretDependents { path }, move |cx, dependents| {
        let form = match list(&dependents) {
            Some(list) => form.warning(format!("It is used by {list}.")),
            None => form.paragraph("Nothing depends on it now."),
        };
        if cx.popup.is_none() {
            cx.open_form(form);
        }
    });
}
