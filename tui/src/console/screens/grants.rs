//! The Grants screen: pending requests and active grants.

use std::collections::BTreeMap;

use bursar_shared::{
    api::{
        GrantDetail, GrantGet, GrantInfo, GrantRevoke, GrantStatus, RequestInfo, RequestList,
        RequestView,
    },
    names::{self, GrantId},
    scope::Scope,
};

use super::{
    forms::{answer, grant as forms},
    list::{BulkAction, ListContent, ListScreen, load_into},
    screen::actions,
};
use crate::{
    console::{
        context::{Change, Context},
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    present::{Document, TimeFormatter, Tone, describe, factor, grant},
};

const VIEWS: [RequestView; 5] = [
    RequestView::Pending,
    RequestView::Active,
    RequestView::All,
    RequestView::Ending,
    RequestView::Unused,
];

actions! {
    Approve: Char('a'), "approve", needs(GrantsApprove);
    Deny: Char('d'), "deny", needs(GrantsApprove);
    Revoke: Char('r'), "revoke", needs(GrantsApprove);
    Extend: Char('e'), "extend", needs(GrantsApprove);
    SupplyValue: Char('s'), "supply the value", needs(SecretsWrite);
    NextView: Char('v'), "other views", needs(GrantsRead);
    ShowAudit: Char('t'), "history", needs(AuditRead);
    Create: Char('n'), "approve in advance", needs(GrantsApprove), unhinted();
    RevokeProject: Char('R'), "revoke the whole project", needs(GrantsApprove), unhinted();
}

#[derive(Default)]
pub struct Grants {
    view: usize,
    detail: Option<GrantDetail>,
    /// The requests that will get one answer, as they were shown when they were marked.
    as_marked: BTreeMap<GrantId, GrantDetail>,
}

impl Grants {
    /// Returns the details that are on the screen. Every decision uses these, and not the list's
    /// row.
    fn details_of(&self, item: Option<&RequestInfo>) -> Option<&GrantDetail> {
        self.detail
            .as_ref()
            .filter(|detail| item.is_some_and(|item| item.grant.id == detail.grant.id))
    }
}

impl ListContent for Grants {
    type Item = RequestInfo;
    type Query = RequestList;
    type Action = Action;

    const COLUMNS: &[Column] = &[
        Column("AGENT", 10, 1),
        Column("WANTS", 15, 4),
        Column("STATE", 8, 0),
        Column("PROJECT", 8, 1),
        Column("LAST USE", 8, 0),
    ];
    const SPLIT: (u16, u16) = (42, 0);
    const FILTER_HELP: &str = "text in the id, agent, project or paths";
    const HOLDS_SELECTION: bool = true;
    const BULK_ACTIONS: &[BulkAction<Self>] = &[BulkAction {
        action: Action::Revoke,
        words: ["Revoke", "revoked", "grant"],
        consequence: "They stop working at once. Values that an agent has already read stay known to it.",
        is_grave: false,
        change: |RequestInfo { grant, .. }| {
            let revocation =
                GrantRevoke { id: grant.id.clone(), paths: None, ttl_seconds: None, reason: None };
            Some(Change::new(Some(&grant.namespace), revocation))
        },
    }];

    fn title(&self, _: &PagedList) -> String {
        let [current, next, last] = [0, 1, 2].map(|ahead| VIEWS[(self.view + ahead) % VIEWS.len()]);
        format!("[{current}] {next} {last}")
    }

    fn when_empty(&self) -> &'static str {
        match VIEWS[self.view] {
            RequestView::Pending => {
                "No request is waiting. One shows here as soon as an agent runs `bursar get PATH --project NAME`. Press v for the active grants."
            }
            RequestView::Ending => "No grant that is in use ends soon.",
            RequestView::Unused => "Every live grant was used or approved in the last 14 days.",
            RequestView::Active | RequestView::All => {
                "No grants. Press n to approve one in advance."
            }
        }
    }

    fn id(request: &RequestInfo) -> String {
        request.grant.id.to_string()
    }

    fn query(&self, filter: &str, _: &TimeFormatter) -> Result<RequestList, String> {
        Ok(RequestList {
            view: VIEWS[self.view],
            search: Some(filter.into()),
            all_namespaces: true,
            ..RequestList::default()
        })
    }

    fn cells(&self, request: &RequestInfo, cx: &Context) -> Vec<Cell> {
        let grant = &request.grant;
        let state = (grant.status.to_string(), describe::grant_tone(grant.status));
        let last_use =
            grant.last_used_at.map_or_else(|| faint("never"), |last| plain(cx.times.age(last)));
        vec![plain(&grant.agent), plain(request.wants()), state, plain(&grant.project), last_use]
    }

    fn name(request: &RequestInfo) -> String {
        format!("{} of {}", request.wants(), request.grant.agent)
    }

    fn include(&mut self, _: &str) -> bool {
        let is_hidden = !matches!(VIEWS[self.view], RequestView::Active | RequestView::All);
        if is_hidden {
            self.view =
                VIEWS.iter().position(|view| *view == RequestView::Active).unwrap_or_default();
        }
        is_hidden
    }

    fn has_own_use_for_mark(item: &RequestInfo, cx: &Context) -> bool {
        item.grant.status == GrantStatus::Pending && cx.has_scope(Scope::GrantsApprove)
    }

    fn on_mark(&mut self, item: &RequestInfo, already: &[RequestInfo]) -> Result<(), &'static str> {
        if item.grant.status != GrantStatus::Pending {
            return Ok(());
        }
        if already.iter().any(|other| other.grant.namespace != item.grant.namespace) {
            return Err("requests of different namespaces are answered separately");
        }
        let detail = self
            .details_of(Some(item))
            .ok_or("a request can be marked only while its details are shown")?
            .clone();
        self.as_marked.retain(|id, _| already.iter().any(|other| other.grant.id == *id));
        self.as_marked.insert(item.grant.id.clone(), detail);
        Ok(())
    }

    fn load_details(RequestInfo { grant, .. }: &RequestInfo, cx: &mut Context) {
        load_into(
            cx,
            Some(&grant.namespace),
            GrantGet { id: grant.id.clone() },
            |content: &mut Self, detail| content.detail = Some(detail),
        );
    }

    fn describe(&self, request: &RequestInfo, doc: &mut Document, cx: &Context) {
        let Some(detail) = self.details_of(Some(request)) else {
            return doc.paragraph("Loading…", Tone::Faint);
        };
        grant::describe(doc, detail, &cx.times);
    }

    fn offers(&self, action: Action, item: Option<&RequestInfo>, _: &Context) -> bool {
        let is = |status| item.is_some_and(|item| item.grant.status == status);
        match action {
            Action::Approve | Action::Deny => is(GrantStatus::Pending),
            Action::Revoke | Action::Extend => is(GrantStatus::Approved),
            Action::SupplyValue => {
                self.details_of(item).is_some_and(|detail| forms::missing(detail).next().is_some())
            }
            Action::ShowAudit | Action::RevokeProject => item.is_some(),
            Action::NextView | Action::Create => true,
        }
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        let marked = screen.marked();
        let content = &mut screen.content;
        match action {
            Action::NextView => {
                content.view = (content.view + 1) % VIEWS.len();
                return screen.restart(cx);
            }
            Action::Create => return cx.open_form(forms::create_form()),
            _ => {}
        }
        let Some(detail) = content.details_of(screen.selected.as_ref()) else {
            return cx.inform("its details are still on their way", Tone::Warn);
        };
        let pending = marked.iter().filter(|item| item.grant.status == GrantStatus::Pending);
        let mut requests: Vec<_> =
            pending.filter_map(|item| content.as_marked.get(&item.grant.id)).collect();
        let has_marks = !requests.is_empty();
        if !has_marks {
            requests.push(detail);
        }
        let grant = &detail.grant;
        match action {
            Action::Approve | Action::Deny
                if grant.status != GrantStatus::Pending && !has_marks =>
            {
                cx.inform(already_answered(grant), Tone::Bad)
            }
            Action::Approve => {
                cx.open_form(answer::approve_form(&requests, cx));
                if requests.iter().any(|detail| answer::shares_my_uid(detail, cx))
                    && cx.demo.is_none()
                {
                    cx.inform(factor::SHARED_UID_WARNING, Tone::Warn);
                }
            }
            Action::Deny => cx.open_form(answer::deny_form(&requests)),
            Action::Revoke => cx.open_form(forms::revoke_form(grant.clone())),
            Action::Extend => cx.open_form(forms::extend_form(detail, cx)),
            Action::RevokeProject => cx.open_form(forms::revoke_project_form(grant.clone())),
            Action::SupplyValue => cx.open_form(forms::supply_form(detail)),
            Action::ShowAudit => cx.show_audit(
                Some(&grant.namespace),
                format!("about:{} since:{}", grant.id, grant.created_at),
            ),
            Action::NextView | Action::Create => {}
        }
    }
}

fn already_answered(GrantInfo { id, status, decided_by, .. }: &GrantInfo) -> String {
    let by = Some(names::join(decided_by, " and "))
        .filter(|by| !by.is_empty())
        .map(|by| format!(" by {by}"));
    format!("grant {id} is already {status}{}; nothing was changed", by.unwrap_or_default())
}
