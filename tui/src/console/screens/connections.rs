//! The Connections screen: who is connected and with which program, which can then be allowed.

use bursar_shared::api::{
    Attested, BinaryAdd, BinaryHash, ConnectionInfo, ConnectionList, ConnectionState,
};

use super::{
    browser::{Browser, Browsing},
    table::{Cell, Column, faint, plain},
};
use crate::{
    console::{
        bindings::Action,
        context::Context,
        widgets::{Form, Listing},
    },
    present::{Document, TimeFormatter, Tone, describe, enrolment},
};

#[derive(Default)]
pub struct Connections {
    only_open: bool,
}

fn state(seen: &ConnectionInfo) -> Cell {
    let tone = match seen.state {
        ConnectionState::Open => Tone::Good,
        ConnectionState::Closed => Tone::Faint,
        ConnectionState::Refused => Tone::Bad,
    };
    (seen.state.to_string(), tone)
}

/// Returns the program's hash, unless it is unknown or already on the allowlist.
fn addable(seen: &ConnectionInfo) -> Option<BinaryHash> {
    let listed = matches!(seen.binary, Some(Attested::Allowed | Attested::Disabled));
    let observed = || seen.caller.exe_sha256.as_ref()?.parse().ok();
    seen.claimed_sha256.clone().or_else(observed).filter(|_| !listed)
}

impl Browser for Connections {
    type Item = ConnectionInfo;
    type Query = ConnectionList;

    const COLUMNS: &[Column] =
        &[Column("WHO", 10, 1), Column("STATE", 7, 0), Column("PROGRAM", 10, 1)];
    const SPLIT: (u16, u16) = (45, 0);
    const FILTER_HELP: &str = "text in the subject, user or program";
    const HOLDS_SELECTION: bool = true;

    fn title(&self, _: &Listing<ConnectionInfo>) -> String {
        if self.only_open { "Open connections" } else { "Open and recent connections" }.into()
    }

    fn when_empty(&self) -> &'static str {
        "No agent of this namespace is connected. Run one, and its program shows here."
    }

    fn key(seen: &ConnectionInfo) -> String {
        format!("connection {}", seen.id)
    }

    fn query(&self, filter: &str, _: &TimeFormatter) -> Result<ConnectionList, String> {
        let (recent, search) = (!self.only_open, Some(filter.into()));
        Ok(ConnectionList { recent, search, ..ConnectionList::default() })
    }

    fn cells(&self, seen: &ConnectionInfo, _: &Context) -> Vec<Cell> {
        let who = seen.subject.as_ref().map_or_else(|| faint(seen.caller.source().actor()), plain);
        let file = seen.caller.exe.as_ref().and_then(|path| path.rsplit('/').next());
        let unknown = || {
            faint(
                seen.caller.address.map_or("unreadable".into(), |address| format!("at {address}")),
            )
        };
        vec![who, state(seen), file.map_or_else(unknown, plain)]
    }

    fn describe(&self, seen: &ConnectionInfo, doc: &mut Document, cx: &Context) {
        let (word, tone) = state(seen);
        doc.toned_field("state", format!("{word}, {}", cx.times.age(seen.since)), tone);
        doc.field("login", seen.subject.as_deref().unwrap_or("none"));
        if let Some(attested) = seen.binary {
            doc.toned_field("binary", attested, enrolment::attested_tone(attested));
        }
        describe::caller(doc, &seen.caller);
        doc.optional_field("claims", seen.claimed_sha256.as_ref());
    }

    fn offers(&self, action: Action, item: Option<&ConnectionInfo>, _: &Context) -> bool {
        action == Action::View || item.and_then(addable).is_some()
    }

    fn act(screen: &mut Browsing<Self>, action: Action, cx: &mut Context) {
        if action == Action::View {
            screen.own.only_open ^= true;
            return screen.restart(cx);
        }
        let Some(seen) = &screen.list.selected else { return };
        let Some(sha256) = addable(seen) else { return };
        let (hash, program) = (sha256.to_string(), seen.caller.exe.as_deref().unwrap_or_default());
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
        if seen.claimed_sha256.is_some() {
            form = form.warning("This hash is a remote agent's own word. Compare it with that of a build that you trust.");
        }
        if seen.binary != Some(Attested::Unlisted) {
            form = form.warning(enrolment::ALLOWLIST_ON);
        }
        cx.ask(form.text("label", program));
    }
}
