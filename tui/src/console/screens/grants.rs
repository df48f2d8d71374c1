//! The Grants screen: pending requests and active grants.

use std::collections::BTreeMap;

use bursar_shared::{
    api::{GrantDetail, GrantGet, GrantInfo, GrantStatus, RequestInfo, RequestList, RequestView},
    names::{self, GrantId},
};

use super::{
    forms::{answer, grant as forms},
    list_screen::{ListContent, ListScreen, load_into},
    screen::actions,
};
use crate::{
    console::{
        context::Context,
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
    Mark: Char(' '), "mark", needs(GrantsApprove);
    Revoke: Char('r'), "revoke", needs(GrantsApprove);
    Extend: Char('e'), "extend", needs(GrantsApprove);
    SupplyValue: Char('s'), "supply value", needs(SecretsWrite);
    NextView: Char('v'), "next view", needs(GrantsRead);
    ShowAudit: Char('t'), "trail", needs(AuditRead);
    Create: Char('n'), "approve in advance", needs(GrantsApprove), unhinted();
    RevokeProject: Char('R'), "revoke the whole project", needs(GrantsApprove), unhinted();
}

#[derive(Default)]
pub struct Grants {
    view: usize,
    detail: Option<GrantDetail>,
    /// The requests that will get one answer, as they were shown when they were marked.
    marked: BTreeMap<GrantId, GrantDetail>,
}

impl Grants {
    /// Returns the details that are on the screen. Every decision uses these, and not the list's
    /// row.
    fn details_of(&self, item: Option<&RequestInfo>) -> Option<&GrantDetail> {
        self.detail
            .as_ref()
            .filter(|detail| item.is_some_and(|item| item.grant.id == detail.grant.id))
    }

    fn toggle_mark(&mut self, detail: GrantDetail, cx: &mut Context) {
        if self.marked.values().any(|other| other.grant.namespace != detail.grant.namespace) {
            return cx
                .inform("requests of different namespaces are answered separately", Tone::Warn);
        }
        if self.marked.remove(&detail.grant.id).is_none() {
            self.marked.insert(detail.grant.id.clone(), detail);
        }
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

    fn title(&self, _: &PagedList) -> String {
        let [current, next, last] = [0, 1, 2].map(|ahead| VIEWS[(self.view + ahead) % VIEWS.len()]);
        match self.marked.len() {
            0 => format!("[{current}] {next} {last}"),
            marked => format!("[{current}] {marked} marked"),
        }
    }

    fn when_empty(&self) -> &'static str {
        match VIEWS[self.view] {
            RequestView::Pending => {
                "No request is waiting. One shows here as soon as an agent runs `bursar get PATH --project NAME`. Press v for the grants in force."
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
        let mark = if self.marked.contains_key(&grant.id) { "* " } else { "" };

        let state = (grant.status.to_string(), describe::grant_tone(grant.status));
        let last_use =
            grant.last_used_at.map_or_else(|| faint("never"), |last| plain(cx.times.age(last)));
        vec![
            plain(format!("{mark}{}", grant.agent)),
            plain(request.wants()),
            state,
            plain(&grant.project),
            last_use,
        ]
    }

    fn on_page(&mut self, items: &[RequestInfo]) {
        // A request that has left the list was answered, or can no longer be seen to be marked.
        self.marked.retain(|id, _| {
            items
                .iter()
                .any(|item| item.grant.id == *id && item.grant.status == GrantStatus::Pending)
        });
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
            Action::Approve | Action::Deny => is(GrantStatus::Pending) || !self.marked.is_empty(),
            Action::Mark => is(GrantStatus::Pending),
            Action::Revoke | Action::Extend => is(GrantStatus::Approved),
            Action::SupplyValue => {
                self.details_of(item).is_some_and(|detail| forms::missing(detail).next().is_some())
            }
            Action::ShowAudit | Action::RevokeProject => item.is_some(),
            Action::NextView | Action::Create => true,
        }
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        let content = &mut screen.content;
        let mut requests: Vec<_> = content.marked.values().collect();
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
        if requests.is_empty() {
            requests.push(detail);
        }
        let grant = &detail.grant;
        match action {
            Action::Approve | Action::Deny | Action::Mark
                if grant.status != GrantStatus::Pending
                    && (action == Action::Mark || content.marked.is_empty()) =>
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
            Action::Mark => content.toggle_mark(detail.clone(), cx),
            Action::Revoke => cx.open_form(forms::revoke_form(grant.clone())),
            Action::Extend => cx.open_form(forms::extend_form(detail, cx)),
            Action::RevokeProject => cx.open_form(forms::revoke_project_form(grant.clone())),
            Action::SupplyValue => cx.open_form(forms::supply_form(detail)),
            Action::ShowAudit => {
                cx.show_audit(Some(&grant.namespace), format!("actor:{}", grant.agent))
            }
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
