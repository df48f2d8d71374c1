//! The Secrets screen: versions and readers. Values are shown only on request, one at a time.

use std::collections::BTreeSet;

use bursar_shared::{
    api::{
        Page, Reader, SecretDelete, SecretEntry, SecretHistory, SecretList, SecretReaders,
        SecretReveal, VersionInfo,
    },
    names::SecretPath,
    scope::Scope,
};

use super::{
    forms::{dependents::open_with_dependents, import, new_decoy, secret},
    list::{BulkAction, ListContent, ListScreen, load_into},
    screen::actions,
    secret_tree::{self, Node, Row},
};
use crate::{
    console::{
        context::{Change, Context, Popup},
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    present::{Document, TimeFormatter, Tone, dependents, describe, grant, text::count},
};

const DETAIL_ITEMS: Option<u32> = Some(50);

actions! {
    New: Char('n'), "new", needs(SecretsWrite);
    Edit: Char('e'), "edit", needs(SecretsWrite);
    Reveal: Char('s'), "show", needs(SecretsReadMaterial);
    ShowAudit: Char('t'), "history", needs(AuditRead);
    Delete: Char('d'), "delete", needs(SecretsWrite);
    Import: Char('i'), "import", needs(SecretsWrite);
    Generate: Char('N'), "new secret with a random value", needs(SecretsWrite), unhinted();
    MakeDecoy: Char('D'), "new decoy", needs(SecretsWrite), unhinted();
    RollBack: Char('b'), "roll back to an earlier version", needs(SecretsWrite), unhinted();
    SetMaxAge: Char('a'), "set its maximum age", needs(SecretsWrite), unhinted();
    MarkDecoy: Char('m'), "make it a decoy, or a real secret", needs(SecretsWrite), unhinted();
    MarkBrokerOnly: Char('o'), "make it broker-only, or readable", needs(SecretsWrite), unhinted();
    MarkSensitive: Char('p'), "stop or start masking it in output", needs(SecretsWrite), unhinted();
}

#[derive(Default)]
pub struct Secrets {
    versions: Option<(SecretPath, Page<VersionInfo>)>,
    readers: Option<(SecretPath, Page<Reader>)>,
    /// The prefixes of the folders that are folded.
    folded: BTreeSet<String>,
}

fn loaded_for<'a, T>(
    loaded: &'a Option<(SecretPath, Page<T>)>,
    path: &SecretPath,
) -> Option<&'a Page<T>> {
    loaded.as_ref().filter(|(of, _)| of == path).map(|(_, page)| page)
}

impl ListContent for Secrets {
    type Item = Row;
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
    const BULK_ACTIONS: &[BulkAction<Self>] = &[BulkAction {
        action: Action::Delete,
        words: ["Delete", "deleted", "secret"],
        consequence: "This destroys every version of each, and cannot be undone. Grants, routes and tasks that use them will fail.",
        is_grave: true,
        change: |row| Some(Change::new(None, SecretDelete { path: row.secret()?.path.clone() })),
    }];

    fn title(&self, _: &PagedList) -> String {
        "Secrets".into()
    }

    fn when_empty(&self) -> &'static str {
        "No secrets yet. Press n to store one, or i to import a .env file."
    }

    fn id(row: &Row) -> String {
        row.path().into()
    }

    fn query(&self, filter: &str, _: &TimeFormatter) -> Result<SecretList, String> {
        Ok(SecretList { search: Some(filter.into()), ..SecretList::default() })
    }

    fn arrange(&self, secrets: &[Row], is_filtered: bool) -> Vec<Row> {
        let none = BTreeSet::new();
        secret_tree::arrange(secrets, if is_filtered { &none } else { &self.folded })
    }

    fn open(&mut self, row: &Row) -> bool {
        let Node::Folder { prefix, .. } = &row.node else { return false };
        self.folded.remove(prefix) || self.folded.insert(prefix.clone())
    }

    fn include(&mut self, path: &str) -> bool {
        self.folded.retain(|prefix| !path.starts_with(prefix));
        false
    }

    fn cells(&self, row: &Row, cx: &Context) -> Vec<Cell> {
        let Some(secret) = row.secret() else { return vec![(row.label(), Tone::Strong)] };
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
        [plain(row.label())].into_iter().chain(more).collect()
    }

    fn load_details(row: &Row, cx: &mut Context) {
        let Some(secret) = row.secret() else { return };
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

    fn describe(&self, row: &Row, doc: &mut Document, cx: &Context) {
        let Some(SecretEntry { path, info }) = row.secret() else {
            doc.toned_field("folder", row.path(), Tone::Strong);
            doc.blank();
            return doc.paragraph(
                "Enter folds or unfolds it. Press n to store a secret in it.",
                Tone::Faint,
            );
        };
        doc.toned_field("path", path, Tone::Strong);
        if let Some(description) = info.as_ref().and_then(|info| info.description.as_ref()) {
            doc.field("", description);
        }
        match info.as_ref().is_some_and(|info| info.broker_only) {
            true => doc.toned_field(
                "value",
                "broker-only: agents use it, and nobody reads it",
                Tone::Good,
            ),
            false => doc.toned_field("value", "hidden", Tone::Faint),
        }
        if info.as_ref().is_some_and(|info| info.honey) {
            doc.toned_field("decoy", "an agent that asks for it is suspended", Tone::Warn);
        }
        if let Some(info) = info {
            doc.field("updated", cx.times.age(info.updated_at));
            doc.field("last use", describe::last_use(info, &cx.times));
            let (due, tone) = describe::due(info, &cx.times);
            info.due_at.iter().for_each(|_| doc.toned_field("replace", &due, tone));
        }
        if let Some(readers) = loaded_for(&self.readers, path) {
            doc.heading("Who may read it now");
            for reader in &readers.items {
                let blocked = if reader.blocked { " (blocked now)" } else { "" };
                let unseen =
                    reader.via.as_ref().map(|via| format!(", without seeing it, through {via}"));
                let unseen = unseen.unwrap_or_default();
                doc.paragraph(
                    &format!(
                        "{} for {}{unseen}, ends {}{blocked}",
                        reader.agent,
                        reader.project,
                        grant::end(reader.expires_at, reader.this_run, &cx.times)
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

    fn offers(&self, action: Action, item: Option<&Row>, _: &Context) -> bool {
        let info = item.and_then(Row::secret).and_then(|secret| secret.info.as_ref());
        match action {
            Action::Import | Action::New | Action::Generate | Action::MakeDecoy => true,
            Action::ShowAudit => item.is_some(),
            Action::RollBack => info.is_some_and(|info| info.version > 1),
            Action::Reveal | Action::MarkSensitive => info.is_some_and(|info| !info.broker_only),
            _ => info.is_some(),
        }
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        let row = screen.selected.as_ref();
        let folder = row.filter(|row| row.secret().is_none()).map_or("", Row::path);
        match (action, row) {
            (Action::Import, _) => return cx.open_form(import::form()),
            (Action::New, _) => return cx.open_form(secret::new(folder)),
            (Action::Generate, _) => return cx.open_form(secret::generate(folder)),
            (Action::MakeDecoy, _) => return cx.open_form(new_decoy::form()),
            (Action::ShowAudit, Some(row)) => {
                return cx.show_audit(None, format!("path:{}", row.path()));
            }
            _ => {}
        }
        let Some(SecretEntry { path, info: Some(info) }) = row.and_then(Row::secret).cloned()
        else {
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
