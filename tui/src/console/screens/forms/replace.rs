//! The form that replaces one of the secrets on an alarm's list.

use bursar_shared::{
    api::{AlarmDetail, Alphabet, SecretGenerate, SecretPut},
    names::SecretPath,
};

use crate::console::{context::Form, widgets::Options};

const IS_RANDOM: Options<bool> =
    Options("replace with", &[("the value above", false), ("a random value", true)]);

pub fn form(detail: &AlarmDetail) -> Form {
    let namespace = detail.alarm.namespace.clone();
    let unchanged = detail.exposed.iter().filter(|exposure| !exposure.changed_since);
    Form::new("Replace a secret", move |form, cx| {
        let path: SecretPath = form.parse("secret")?;
        let done = format!("stored a new version of {path}");
        match (form.chosen(IS_RANDOM), form.value("new value").is_empty()) {
            (false, false) => {
                let put = SecretPut::new(path, (&form.secret("new value")).into());
                cx.change(namespace.as_ref(), put, done);
            }
            (true, true) => {
                let generate = SecretGenerate {
                    path,
                    length: None,
                    alphabet: Alphabet::default(),
                    overwrite: true,
                    broker_only: false,
                    description: None,
                };
                cx.change(namespace.as_ref(), generate, done);
            }
            _ => return Err("give a new value or choose a random one, but not both".into()),
        }
        Ok(())
    })
    .paragraph("The old value keeps working until you revoke it at the service that issued it.")
    .choice("secret", unchanged.map(|exposure| &exposure.path), 0)
    .secret_value("new value")
    .options(IS_RANDOM, false)
}
