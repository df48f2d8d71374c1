//! The Connections screen: who is connected and with which program, which can then be allowed.

use bursar_shared::api::{
    Attested, BinaryAdd, BinaryHash, ConnectionInfo, ConnectionList, ConnectionState,
};

use super::{
    list::{ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::{Context, Form},
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    present::{Document, TimeFormatter, Tone, describe, enrolment},
};

actions! {
    AllowProgram: Char('a'), "allow its program", needs(AgentsWrite);
    NextView: Char('v'), "show open or recent", needs(AgentsRead);
}

#[derive(Default)]
pub struct Connections {
    only_open: bool,
}

fn state(connection: &ConnectionInfo) -> Cell {
    let tone = match connection.state {
        ConnectionState::Open => Tone::Good,
        ConnectionState::Closed => Tone::Faint,
        ConnectionState::Refused => Tone::Bad,
    };
    (connection.state.to_string(), tone)
}

/// Returns the program's hash, unless it is unknown or already on the allowlist.
fn addable(connection: &ConnectionInfo) -> Option<BinaryHash> {
    let listed = matches!(connection.binary, Some(Attested::Allowed | Attested::Disabled));
    let observed = || connection.caller.exe_sha256.as_ref()?.parse().ok();
    connection.claimed_sha256.clone().or_else(observed).filter(|_| !listed)
}

impl ListContent for Connections {
    type Item = ConnectionInfo;
    type Query = ConnectionList;
    type Action = Action;

    const COLUMNS: &[Column] =
        &[Column("WHO", 10, 1), Column("STATE", 7, 0), Column("PROGRAM", 10, 1)];
    const SPLIT: (u16, u16) = (45, 0);
    const FILTER_HELP: &str = "text in the subject, user or program";
    const HOLDS_SELECTION: bool = true;

    fn title(&self, _: &PagedList) -> String {
        if self.only_open { "Open connections" } else { "Open and recent connections" }.into()
    }

    fn when_empty(&self) -> &'static str {
        "No agent of this namespace is connected. Run one, and its program shows here."
    }

    fn id(connection: &ConnectionInfo) -> String {
        format!("connection {}", connection.id)
    }

    fn query(&self, filter: &str, _: &TimeFormatter) -> Result<ConnectionList, String> {
        let (recent, search) = (!self.only_open, Some(filter.into()));
        Ok(ConnectionList { recent, search, ..ConnectionList::default() })
    }

    fn cells(&self, connection: &ConnectionInfo, _: &Context) -> Vec<Cell> {
        let who = connection
            .subject
            .as_ref()
            .map_or_else(|| faint(connection.caller.source().actor()), plain);
        let file = connection.caller.exe.as_ref().and_then(|path| path.rsplit('/').next());
        let unknown = || {
            faint(
                connection
                    .caller
                    .address
                    .map_or("unreadable".into(), |address| format!("at {address}")),
            )
        };
        vec![who, state(connection), file.map_or_else(unknown, plain)]
    }

    fn describe(&self, connection: &ConnectionInfo, doc: &mut Document, cx: &Context) {
        let (word, tone) = state(connection);
        doc.toned_field("state", format!("{word}, {}", cx.times.age(connection.since)), tone);
        doc.field("login", connection.subject.as_deref().unwrap_or("none"));
        if let Some(attested) = connection.binary {
            doc.toned_field("binary", attested, enrolment::attested_tone(attested));
        }
        describe::caller(doc, &connection.caller);
        doc.optional_field("claims", connection.claimed_sha256.as_ref());
    }

    fn offers(&self, action: Action, item: Option<&ConnectionInfo>, _: &Context) -> bool {
        action == Action::NextView || item.and_then(addable).is_some()
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        if action == Action::NextView {
            screen.content.only_open ^= true;
            return screen.restart(cx);
        }
        let Some(connection) = &screen.selected else { return };
        let Some(sha256) = addable(connection) else { return };
        let (hash, program) =
            (sha256.to_string(), connection.caller.exe.as_deref().unwrap_or_default());
        let mut form = Form::new(
            format!("Allow this program in {}", cx.namespace),
            move |form, cx| {
                let params = BinaryAdd { sha256: sha256.clone(), label: form.optional("label")? };
                cx.change(None, params, format!("allowed {sha256:.12}"));
                Ok(())
            },
        )
        .paragraph(program)
        .paragraph(hash)
        .paragraph(
            "Every agent of the namespace may then run it. For an interpreter, that is any script.",
        );
        if connection.claimed_sha256.is_some() {
            form = form.warning("This hash is a remote agent's own word. Compare it with that of a build that you trust.");
        }
        if connection.binary != Some(Attested::Unlisted) {
            form = form.warning(enrolment::ALLOWLIST_ON);
        }
        cx.open_form(form.text("label", program));
    }
}
