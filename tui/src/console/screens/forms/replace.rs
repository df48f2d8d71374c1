//! The form that replaces one of the secrets on an alarm's list.

use bursar_shared::{
    api::{AlarmDetail, Alphabet, SecretGenerate, SecretPut},
    names::SecretPath,
};

use crate::{
    console::{context::Form, widgets::Options},
    present::Tone,
};

const IS_RANDOM: Options<bool> =
    Options("replace with", &[("the value above", false), ("a random value", true)]);

pub fn form(detail: &AlarmDetail) -> Form {
    let namespace = detail.alarm.namespace.clone();
    let unchanged = detail.exposed.iter().filter(|exposure| !exposure.changed_since);
    let paths: Vec<_> = unchanged.map(|exposure| exposure.path.clone()).collect();
    let only = if let [only] = &paths[..] { Some(only.clone()) } else { None };
    let form = Form::new("Rotate a secret", move |form, cx| {
        let path: SecretPath = only.clone().map_or_else(|| form.parse("secret"), Ok)?;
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
            (false, true) => {
                return Err("type the new value, or choose a random one with →".into());
            }
            (true, false) => {
                return Err("a value is typed and a random one is chosen; keep only one".into());
            }
        }
        Ok(())
    })
    .paragraph("The old value keeps working until you revoke it at the service that issued it.");
    let form = match &paths[..] {
        [only] => form.fact("secret", only.as_str(), Tone::Strong),
        several => form.choice("secret", several, 0),
    };
    form.secret_value("new value").options(IS_RANDOM, false)
}
