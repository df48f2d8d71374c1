//! The Secrets screen: versions and readers. Values are shown only on request, one at a time.

use bursar_shared::{
    api::{
        Page, Reader, SecretDelete, SecretEntry, SecretHistory, SecretInfo, SecretList, SecretPut,
        SecretReaders, SecretReveal, SecretRollback, SecretUpdate, VersionInfo,
    },
    names::{Note, SecretPath},
    scope::Scope,
};

use super::{
    forms::{import, new_decoy},
    list_screen::{ListContent, ListScreen, load_into},
    screen::actions,
};
use crate::{
    console::{
        context::{Context, Form, Popup},
        widgets::{Cell, Column, Options, PagedList, faint, plain},
    },
    present::{Document, TimeFormatter, Tone, describe, text::count},
};

const DETAIL_ITEMS: Option<u32> = Some(50);

actions! {
    New: Char('n'), "new", needs(SecretsWrite);
    Edit: Char('e'), "edit", needs(SecretsWrite);
    Reveal: Char('s'), "show", needs(SecretsReadMaterial);
    Import: Char('i'), "import", needs(SecretsWrite);
    RollBack: Char('b'), "roll back", needs(SecretsWrite);
    MarkDecoy: Char('m'), "decoy", needs(SecretsWrite);
    Delete: Char('d'), "delete", needs(SecretsWrite);
    ShowAudit: Char('t'), "trail", needs(AuditRead);
    MakeDecoy: Char('D'), "new decoy", needs(SecretsWrite);
    MarkBrokerOnly: Char('o'), "broker-only", needs(SecretsWrite);
}

#[derive(Default)]
pub struct Secrets {
    versions: Option<(SecretPath, Page<VersionInfo>)>,
    readers: Option<(SecretPath, Page<Reader>)>,
}

fn loaded_for<'a, T>(
    loaded: &'a Option<(SecretPath, Page<T>)>,
    path: &SecretPath,
) -> Option<&'a Page<T>> {
    loaded.as_ref().filter(|(of, _)| of == path).map(|(_, page)| page)
}

impl ListContent for Secrets {
    type Item = SecretEntry;
    type Query = SecretList;
    type Action = Action;

    const COLUMNS: &[Column] = &[
        Column("PATH", 24, 3),
        Column("KIND", 6, 0),
        Column("VERSION", 7, 0),
        Column("UPDATED", 8, 0),
        Column("DESCRIPTION", 20, 2),
    ];
    const SPLIT: (u16, u16) = (48, 0);
    const FILTER_HELP: &str = "text in the path";

    fn title(&self, _: &PagedList) -> String {
        "Secrets".into()
    }

    fn when_empty(&self) -> &'static str {
        "No secrets yet. Press n to store one, or i to import a .env file."
    }

    fn id(secret: &SecretEntry) -> String {
        secret.path.to_string()
    }

    fn query(&self, filter: &str, _: &TimeFormatter) -> Result<SecretList, String> {
        Ok(SecretList { search: Some(filter.into()), ..SecretList::default() })
    }

    fn cells(&self, secret: &SecretEntry, cx: &Context) -> Vec<Cell> {
        let more = secret.info.iter().flat_map(|info| {
            let (kind, tone) = describe::secret_kind(info);
            [
                (kind.into(), tone),
                plain(info.version),
                plain(cx.times.age(info.updated_at)),
                faint(description(info)),
            ]
        });
        [plain(&secret.path)].into_iter().chain(more).collect()
    }

    fn load_details(secret: &SecretEntry, cx: &mut Context) {
        let path = secret.path.clone();
        let history = SecretHistory { path: path.clone(), limit: DETAIL_ITEMS, cursor: None };
        load_into(cx, None, history, |content: &mut Self, page| {
            content.versions = Some((path, page))
        });
        if cx.has_scope(Scope::GrantsRead) {
            let path = secret.path.clone();
            let readers = SecretReaders { path: path.clone(), limit: DETAIL_ITEMS, cursor: None };
            load_into(cx, None, readers, |content: &mut Self, page| {
                content.readers = Some((path, page))
            });
        }
    }

    fn describe(&self, SecretEntry { path, info }: &SecretEntry, doc: &mut Document, cx: &Context) {
        doc.toned_field("path", path, Tone::Strong);
        doc.optional_field("about", info.as_ref().and_then(|info| info.description.as_ref()));
        match info.as_ref().is_some_and(|info| info.broker_only) {
            true => doc.toned_field(
                "value",
                "broker-only: agents use it, and nobody reads it",
                Tone::Good,
            ),
            false => doc.toned_field("value", "hidden", Tone::Faint),
        }
        if info.as_ref().is_some_and(|info| info.honey) {
            doc.toned_field("decoy", "an agent that names it is suspended", Tone::Warn);
        }
        if let Some(readers) = loaded_for(&self.readers, path) {
            doc.heading("Who can read this");
            for reader in &readers.items {
                let blocked = if reader.blocked { " (blocked now)" } else { "" };
                let unseen = reader.via.as_ref().map(|via| format!(", unseen by {via}"));
                let unseen = unseen.unwrap_or_default();
                doc.paragraph(
                    &format!(
                        "{} for {}{unseen}, ends {}{blocked}",
                        reader.agent,
                        reader.project,
                        cx.times.age(reader.expires_at)
                    ),
                    Tone::Plain,
                );
            }
            match readers {
                Page { items, .. } if items.is_empty() => {
                    doc.paragraph("No agent has a grant for it.", Tone::Faint)
                }
                Page { next: Some(_), .. } => {
                    doc.paragraph("and more: `bursar secret readers` lists all", Tone::Warn)
                }
                _ => {}
            }
        }
        if let Some(versions) = loaded_for(&self.versions, path) {
            doc.heading("Versions");
            for version in &versions.items {
                let what = format!(
                    "{} by {}, {}",
                    cx.times.age(version.created_at),
                    version.created_by,
                    count(version.bytes, "byte")
                );
                doc.indented(
                    (&format!("v{:<3} ", version.version), Tone::Faint),
                    (&what, Tone::Plain),
                );
            }
            versions.next.iter().for_each(|_| {
                doc.paragraph("and more: `bursar secret history` lists all", Tone::Warn)
            });
        }
    }

    fn offers(&self, action: Action, item: Option<&SecretEntry>, _: &Context) -> bool {
        let info = item.and_then(|secret| secret.info.as_ref());
        match action {
            Action::Import | Action::New | Action::MakeDecoy => true,
            Action::RollBack => info.is_some_and(|info| info.version > 1),
            Action::Reveal => info.is_some_and(|info| !info.broker_only),
            _ => info.is_some(),
        }
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        if action == Action::Import {
            return cx.open_form(import::form());
        }
        if action == Action::New {
            return cx.open_form(new_form());
        }
        if action == Action::MakeDecoy {
            return cx.open_form(new_decoy::form());
        }
        let Some(SecretEntry { path, info: Some(info) }) = screen.selected.clone() else {
            return;
        };
        match action {
            Action::Edit => cx.open_form(edit_form(path, &info)),
            Action::RollBack => cx.open_form(roll_back_form(path, &info)),
            Action::MarkDecoy => cx.open_form(decoy_form(path, !info.honey)),
            Action::MarkBrokerOnly => cx.open_form(broker_only_form(path, !info.broker_only)),
            Action::Delete => cx.open_form(delete_form(path)),
            Action::ShowAudit => cx.show_audit(None, format!("path:{path}")),
            Action::Reveal => cx.query(
                None,
                SecretReveal { path: path.clone(), version: None },
                |cx, material| {
                    cx.popup.get_or_insert(Popup::value(path, material, cx.times.now));
                },
            ),
            _ => {}
        }
    }
}

fn description(info: &SecretInfo) -> &str {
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

fn new_form() -> Form {
    Form::new("New secret", |form, cx| {
        let path: SecretPath = form.parse("path")?;
        if form.value("value").is_empty() {
            return Err("type or paste the value".into());
        }
        let put = SecretPut::new(path.clone(), (&form.secret("value")).into());
        let put = SecretPut {
            description: form.optional("about")?,
            honey: Some(form.chosen(KIND) == Kind::Decoy),
            broker_only: Some(form.chosen(KIND) == Kind::BrokerOnly),
            if_version: Some(0),
            ..put
        };
        cx.change(None, put, format!("stored {path}"));
        Ok(())
    })
    .text("path", "")
    .password("value")
    .text("about", "")
    .options(KIND, Kind::Secret)
}

fn edit_form(path: SecretPath, info: &SecretInfo) -> Form {
    let version = info.version;
    Form::new(format!("Edit {path}"), move |form, cx| {
        let description = Some(form.parse("about")?);
        if form.value("new value").is_empty() {
            cx.change(None, SecretUpdate { description, ..SecretUpdate::of(path.clone()) }, format!("updated {path}"));
        } else {
            let put = SecretPut { description, if_version: Some(version), ..SecretPut::new(path.clone(), (&form.secret("new value")).into()) };
            cx.change(None, put, format!("stored a new version of {path}"));
        }
        Ok(())
    })
    .paragraph("Leave the value empty to keep it. A new one becomes the next version, which agents get from then on.")
    .password("new value")
    .text("about", description(info))
}

fn roll_back_form(path: SecretPath, info: &SecretInfo) -> Form {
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

fn decoy_form(path: SecretPath, honey: bool) -> Form {
    let (kind, effect) = match honey {
        true => (
            "a decoy",
            "It is taken out of every grant, and any agent that names it is suspended: also one that uses it today.",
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

fn broker_only_form(path: SecretPath, only: bool) -> Form {
    let (kind, effect) = match only {
        true => (
            "broker-only",
            "Agents can use it through a route, a task or SSH. Nobody can read it: also no agent that does today.",
        ),
        false => (
            "readable",
            "An agent with a read grant, or an operator who may show values, can then see every version of it.",
        ),
    };
    let update = SecretUpdate { broker_only: Some(only), ..SecretUpdate::of(path.clone()) };
    Form::question(format!("Make it {kind}?"), move |cx| {
        cx.change(None, update.clone(), format!("{} is {kind}", update.path))
    })
    .toned_paragraph(path.to_string(), Tone::Strong)
    .paragraph(effect)
}

fn delete_form(path: SecretPath) -> Form {
    let warning = format!("This destroys every version of {path}. It cannot be undone.");
    Form::new("Delete a secret", move |form, cx| {
        form.require_word("delete")?;
        cx.change(None, SecretDelete { path: path.clone() }, format!("deleted {path}"));
        Ok(())
    })
    .warning(warning)
    .confirm_word("delete")
}
