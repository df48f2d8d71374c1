//! The forms that store, change and delete a secret.

use bursar_shared::{
    api::{
        Alphabet, SecretDelete, SecretGenerate, SecretInfo, SecretPut, SecretRollback,
        SecretSetMaxAge, SecretSetSensitive, SecretUpdate,
    },
    names::{Note, SecretPath},
    time::parse_span,
};

use crate::{
    console::{context::Form, widgets::Options},
    present::Tone,
};

pub fn description(info: &SecretInfo) -> &str {
    info.description.as_ref().map_or("", Note::as_str)
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Kind {
    #[default]
    Secret,
    Decoy,
    BrokerOnly,
}

const KIND: Options<Kind> = Options(
    "kind",
    &[("secret", Kind::Secret), ("decoy", Kind::Decoy), ("broker-only", Kind::BrokerOnly)],
);

pub fn new(folder: &str) -> Form {
    Form::new("New secret", |form, cx| {
        let path: SecretPath = form.parse("path")?;
        if form.value("value").is_empty() {
            return Err("type or paste the value".into());
        }
        let put = SecretPut::new(path.clone(), (&form.secret("value")).into());
        let put = SecretPut {
            description: form.optional("description")?,
            honey: Some(form.chosen(KIND) == Kind::Decoy),
            broker_only: Some(form.chosen(KIND) == Kind::BrokerOnly),
            if_version: Some(0),
            ..put
        };
        cx.create(put, &path, format!("stored {path}"));
        Ok(())
    })
    .text("path", folder)
    .secret_value("value")
    .text("description", "")
    .options(KIND, Kind::Secret)
}

pub fn generate(folder: &str) -> Form {
    Form::new("New random secret", |form, cx| {
        let path: SecretPath = form.parse("path")?;
        let generate = SecretGenerate {
            path: path.clone(),
            length: Some(form.parse("length")?),
            alphabet: form.parse("alphabet")?,
            overwrite: false,
            broker_only: false,
            description: form.optional("description")?,
        };
        cx.create(generate, &path, format!("stored a random value at {path}"));
        Ok(())
    })
    .paragraph("The daemon makes the value, and it is not shown.")
    .text("path", folder)
    .text("description", "")
    .text("length", "43")
    .choice("alphabet", Alphabet::ALL, 0)
}

pub fn max_age(path: SecretPath, info: &SecretInfo) -> Form {
    let text = info.max_age_seconds.map(|seconds| {
        if seconds % 86_400 == 0 { format!("{}d", seconds / 86_400) } else { format!("{seconds}s") }
    });
    Form::new(format!("Maximum age of {path}"), move |form, cx| {
        let age =
            form.optional::<String>("maximum age")?.map(|text| parse_span(&text)).transpose()?;
        let change = SecretSetMaxAge { path: path.clone(), seconds: age.map(|age| age.as_secs()) };
        cx.change(None, change, format!("updated {path}"));
        Ok(())
    })
    .paragraph(
        "A notice is sent when a version is this old, such as 90d. The value keeps working. Leave \
         it empty for no maximum.",
    )
    .text("maximum age", &text.unwrap_or_default())
}

pub fn edit(path: SecretPath, info: &SecretInfo) -> Form {
    let version = info.version;
    Form::new(format!("Edit {path}"), move |form, cx| {
        let description = Some(form.parse("description")?);
        if form.value("new value").is_empty() {
            cx.change(
                None,
                SecretUpdate { description, ..SecretUpdate::of(path.clone()) },
                format!("updated {path}"),
            );
        } else {
            let put = SecretPut {
                description,
                if_version: Some(version),
                ..SecretPut::new(path.clone(), (&form.secret("new value")).into())
            };
            cx.change(None, put, format!("stored a new version of {path}"));
        }
        Ok(())
    })
    .paragraph(
        "Leave the value empty to keep it. A new one becomes the next version, which agents get \
         from then on.",
    )
    .secret_value("new value")
    .text("description", description(info))
}

pub fn roll_back(path: SecretPath, info: &SecretInfo) -> Form {
    Form::new(format!("Roll back {path}"), move |form, cx| {
        let version = form.parse("to version")?;
        cx.change(
            None,
            SecretRollback { path: path.clone(), version },
            format!("{path} has the value of version {version} again"),
        );
        Ok(())
    })
    .paragraph(format!(
        "That version's value becomes version {}. No version is lost.",
        info.version.saturating_add(1)
    ))
    .text("to version", &(info.version - 1).to_string())
}

pub fn decoy(path: SecretPath, honey: bool) -> Form {
    let (kind, effect) = match honey {
        true => (
            "a decoy",
            "It is taken out of every grant, and any agent that asks for it is suspended, even one \
             that uses it today.",
        ),
        false => {
            ("a real secret", "Agents can then ask for it like any other, and no alarm is raised.")
        }
    };
    Form::question(format!("Make it {kind}?"), {
        let path = path.clone();
        move |cx| {
            cx.change(
                None,
                SecretUpdate { honey: Some(honey), ..SecretUpdate::of(path.clone()) },
                format!("{path} is {kind}"),
            )
        }
    })
    .toned_paragraph(path.to_string(), Tone::Strong)
    .paragraph(effect)
}

pub fn broker_only(path: SecretPath, only: bool) -> Form {
    let (kind, effect) = match only {
        true => (
            "broker-only",
            "Agents can use it through a route, a task or SSH. Nobody can read it, not even an \
             agent that reads it today.",
        ),
        false => (
            "readable",
            "An agent with a read grant, or an operator who may show values, can then see every \
             version of it.",
        ),
    };
    let update = SecretUpdate { broker_only: Some(only), ..SecretUpdate::of(path.clone()) };
    Form::question(format!("Make it {kind}?"), move |cx| {
        cx.change(None, update.clone(), format!("{} is {kind}", update.path))
    })
    .toned_paragraph(path.to_string(), Tone::Strong)
    .paragraph(effect)
}

pub fn sensitive(path: SecretPath, sensitive: bool) -> Form {
    let (kind, effect) = match sensitive {
        true => ("sensitive", "Its value is masked in the output of tasks and of `run --mask`."),
        false => (
            "not sensitive",
            "It still needs a grant, but no version of it is masked in output. This suits a port or a flag.",
        ),
    };
    let change = SecretSetSensitive { path: path.clone(), sensitive };
    Form::question(format!("Mark it as {kind}?"), move |cx| {
        cx.change(None, change.clone(), format!("{} is {kind}", change.path))
    })
    .toned_paragraph(path.to_string(), Tone::Strong)
    .paragraph(effect)
}

pub fn delete(path: SecretPath) -> Form {
    let warning = format!("This destroys every version of {path}. It cannot be undone.");
    Form::new("Delete a secret", move |form, cx| {
        form.require_word("delete")?;
        cx.change(None, SecretDelete { path: path.clone() }, format!("deleted {path}"));
        Ok(())
    })
    .warning(warning)
    .confirm_word("delete")
}
