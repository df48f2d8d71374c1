//! The Tokens screen: lists and revokes tokens of every kind, and makes API keys.

use bursar_shared::{
    api::{Issued, JwtRotate, TokenCreate, TokenInfo, TokenKind, TokenList, TokenRevoke},
    scope::{Scope, Scopes},
    time::parse_span,
};

use super::{
    list::{BulkAction, ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::{Change, Context, Form, Popup},
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    present::{
        Document, TimeFormatter, Tone,
        identity::{ends, last_use, scopes, token_status},
    },
};

const VIEWS: [(&str, Option<TokenKind>); 3] = [
    ("Tokens", None),
    ("Access tokens", Some(TokenKind::Access)),
    ("Refresh tokens", Some(TokenKind::Refresh)),
];

actions! {
    New: Char('n'), "new API key", needs(TokensWrite);
    Revoke: Char('r'), "revoke", needs(TokensWrite);
    NextView: Char('v'), "show other kinds", needs(TokensRead);
    RotateJwtKeys: Char('R'), "rotate JWT keys", needs(KeysRotate);
}

#[derive(Default)]
pub struct Tokens {
    view: usize,
}

impl ListContent for Tokens {
    type Item = TokenInfo;
    type Query = TokenList;
    type Action = Action;

    const COLUMNS: &[Column] = &[
        Column("OWNER", 10, 1),
        Column("KIND", 14, 0),
        Column("STATUS", 7, 0),
        Column("ENDS", 8, 0),
        Column("LAST USE", 8, 0),
        Column("LABEL", 12, 3),
    ];
    const SPLIT: (u16, u16) = (50, 0);
    const BULK_ACTIONS: &[BulkAction<Self>] = &[BulkAction {
        action: Action::Revoke,
        words: ["Revoke", "revoked", "token"],
        consequence: "They stop working at once, on open connections too.",
        is_grave: false,
        change: |token| Some(Change::new(None, TokenRevoke { id: token.id.clone() })),
    }];

    fn title(&self, _: &PagedList) -> String {
        VIEWS[self.view].0.into()
    }

    fn when_empty(&self) -> &'static str {
        "No tokens. Press n to make an API key, for a script that manages this namespace."
    }

    fn id(token: &TokenInfo) -> String {
        token.id.to_string()
    }

    fn name(token: &TokenInfo) -> String {
        format!("{} of {}", token.id, token.subject)
    }

    fn include(&mut self, _: &str) -> bool {
        std::mem::take(&mut self.view) != 0
    }

    fn query(&self, _: &str, _: &TimeFormatter) -> Result<TokenList, String> {
        Ok(TokenList { kind: VIEWS[self.view].1, ..TokenList::default() })
    }

    fn searchable(token: &TokenInfo) -> Option<String> {
        Some(format!("{} {} {} {}", token.id, token.kind, token.subject, token.label))
    }

    fn cells(&self, token: &TokenInfo, Context { times, .. }: &Context) -> Vec<Cell> {
        vec![
            plain(&token.subject),
            plain(token.kind),
            token_status(token, times),
            plain(ends(token, times)),
            plain(last_use(token, times)),
            faint(&token.label),
        ]
    }

    fn describe(&self, token: &TokenInfo, doc: &mut Document, Context { times, .. }: &Context) {
        let (status, tone) = token_status(token, times);
        doc.toned_field("status", status, tone);
        doc.optional_field("reason", token.stopped_because.as_ref());
        doc.optional_field("label", Some(&token.label).filter(|label| !label.is_empty()));
        doc.field("owner", &token.subject);
        doc.field("made", times.full(token.created_at));
        doc.field("ends", ends(token, times));
        doc.field("last use", last_use(token, times));
        doc.optional_field("revoked", token.revoked_at.map(|time| times.full(time)));
        doc.optional_field(
            "scopes",
            Some(scopes(&token.scopes)).filter(|scopes| !scopes.is_empty()),
        );
        token.paths.iter().for_each(|path| doc.field("path", path));
    }

    fn offers(&self, action: Action, item: Option<&TokenInfo>, _: &Context) -> bool {
        action != Action::Revoke || item.is_some_and(|token| token.revoked_at.is_none())
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        match (action, screen.selected.clone()) {
            (Action::NextView, _) => {
                screen.content.view = (screen.content.view + 1) % VIEWS.len();
                screen.restart(cx);
            }
            (Action::Revoke, Some(TokenInfo { id, subject, .. })) => cx.open_form(
                Form::question(format!("Revoke {id} of {subject}?"), move |cx| {
                    cx.change(None, TokenRevoke { id: id.clone() }, format!("revoked {id}"));
                })
                .warning("It stops working at once, on open connections too."),
            ),
            (Action::RotateJwtKeys, _) => cx.open_form(
                Form::question("Rotate the keys that sign JWTs?", |cx| {
                    cx.change(None, JwtRotate { withdraw: false }, "new keys sign JWTs from now on".into());
                })
                .paragraph("Tokens in flight go on working: the earlier keys stay published until their last token expires."),
            ),
            _ => cx.open_form(key_form(cx)),
        }
    }
}

fn key_form(cx: &Context) -> Form {
    let form = Form::new("New API key", |form, cx| {
        let no_expiry = form.value("expires after") == "never";
        let ttl_seconds = (!no_expiry)
            .then(|| parse_span(form.value("expires after")))
            .transpose()?
            .map(|span| span.as_secs());
        cx.submit(
            None,
            TokenCreate {
                label: form.parse("label")?,
                scopes: ticked_scopes(form)?,
                ttl_seconds,
                no_expiry,
            },
            |cx, issued| {
                cx.just_made = Some(issued.info.id.to_string());
                show_issued(cx, issued);
            },
        );
        Ok(())
    });
    with_scopes(
        form.text("label", "")
            .choice("expires after", ["1 day", "30 days", "90 days", "never"], 2)
            .or_typed(),
        cx,
    )
}

/// Adds an unticked checkbox for each scope that the operator holds and may delegate.
pub fn with_scopes(form: Form, cx: &Context) -> Form {
    let offered = Scope::ALL.iter().filter(|scope| scope.is_delegable() && cx.has_scope(**scope));
    offered.fold(form, |form, scope| form.checkbox(("scope", Tone::Faint), scope, false))
}

pub fn ticked_scopes(form: &Form) -> Result<Scopes, &'static str> {
    Some(Scopes::from_iter(form.ticked()))
        .filter(|scopes| !scopes.is_empty())
        .ok_or("tick at least one scope: Tab moves down, Space ticks")
}

pub fn show_issued(cx: &mut Context, Issued { token, info }: Issued) {
    cx.popup = Some(Popup::new_token(
        format!("The {} {} of {}", info.kind.as_str().replace('_', " "), info.id, info.subject),
        token,
    ));
}
