//! The Secrets screen: versions and readers. Values are shown only on request, one at a time.

use bursar_shared::{
    api::{
        Page, Reader, SecretEntry, SecretHistory, SecretList, SecretReaders, SecretReveal,
        VersionInfo,
    },
    names::SecretPath,
    scope::Scope,
};

use super::{
    forms::{dependents::open_with_dependents, import, new_decoy, secret},
    list_screen::{ListContent, ListScreen, load_into},
    screen::actions,
};
use crate::{
    console::{
        context::{Context, Popup},
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    present::{Document, TimeFormatter, Tone, dependents, describe, text::count},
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
    Generate: Char('N'), "new random", needs(SecretsWrite);
    SetMaxAge: Char('a'), "maximum age", needs(SecretsWrite);
    MarkSensitive: Char('p'), "not sensitive", needs(SecretsWrite);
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
        Column("LAST USE", 8, 0),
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
                (cx.times.age(info.updated_at), describe::due(info, &cx.times).1),
                plain(describe::last_use(info, &cx.times)),
                faint(secret::description(info)),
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
        if let Some(info) = info {
            doc.field("updated", cx.times.age(info.updated_at));
            doc.field("last use", describe::last_use(info, &cx.times));
            let (due, tone) = describe::due(info, &cx.times);
            info.due_at.iter().for_each(|_| doc.toned_field("replace", &due, tone));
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
            Action::Import | Action::New | Action::Generate | Action::MakeDecoy => true,
            Action::RollBack => info.is_some_and(|info| info.version > 1),
            Action::Reveal | Action::MarkSensitive => info.is_some_and(|info| !info.broker_only),
            _ => info.is_some(),
        }
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        if action == Action::Import {
            return cx.open_form(import::form());
        }
        if action == Action::New {
            return cx.open_form(secret::new());
        }
        if action == Action::Generate {
            return cx.open_form(secret::generate());
        }
        if action == Action::MakeDecoy {
            return cx.open_form(new_decoy::form());
        }
        let Some(SecretEntry { path, info: Some(info) }) = screen.selected.clone() else {
            return;
        };
        match action {
            Action::Edit => cx.open_form(secret::edit(path, &info)),
            Action::RollBack => cx.open_form(secret::roll_back(path, &info)),
            Action::MarkDecoy => cx.open_form(secret::decoy(path, !info.honey)),
            Action::MarkBrokerOnly => cx.open_form(secret::broker_only(path, !info.broker_only)),
            Action::MarkSensitive => cx.open_form(secret::sensitive(path, info.not_sensitive)),
            Action::SetMaxAge => cx.open_form(secret::max_age(path, &info)),
            Action::Delete => {
                open_with_dependents(cx, secret::delete(path.clone()), path, dependents::of_secret)
            }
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
