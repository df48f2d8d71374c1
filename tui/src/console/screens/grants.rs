//! The Grants screen: pending requests and active grants.

use bursar_shared::{
    api::{
        GrantApprove, GrantDeny, GrantDetail, GrantGet, GrantInfo, GrantList, GrantRevoke,
        GrantStatus, PathState, ProjectRevoke, SecretPut,
    },
    names::{self, SecretPath},
    time::parse_span,
};

use super::{
    list_screen::{ListContent, ListScreen, load_into},
    screen::actions,
};
use crate::{
    console::{
        context::{Context, Form},
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    present::{Document, TimeFormatter, Tone, describe, text::count},
};

const VIEWS: [(&str, Option<GrantStatus>); 3] = [
    ("pending", Some(GrantStatus::Pending)),
    ("active", Some(GrantStatus::Approved)),
    ("all", None),
];
const ONE_USE: &str = "one use";

actions! {
    Approve: Char('a'), "approve", needs(GrantsApprove);
    Deny: Char('d'), "deny", needs(GrantsApprove);
    Revoke: Char('r'), "revoke", needs(GrantsApprove);
    SupplyValue: Char('s'), "supply value", needs(SecretsWrite);
    NextView: Char('v'), "pending/active/all", needs(GrantsRead);
    ShowAudit: Char('t'), "trail", needs(AuditRead);
    RevokeProject: Char('R'), "revoke the whole project", needs(GrantsApprove), unhinted();
}

#[derive(Default)]
pub struct Grants {
    view: usize,
    detail: Option<GrantDetail>,
}

impl Grants {
    /// Returns the details that are on the screen. Every decision uses these, and not the list's
    /// row.
    fn details_of(&self, item: Option<&GrantInfo>) -> Option<&GrantDetail> {
        self.detail.as_ref().filter(|detail| item.is_some_and(|item| item.id == detail.grant.id))
    }
}

impl ListContent for Grants {
    type Item = GrantInfo;
    type Query = GrantList;
    type Action = Action;

    const COLUMNS: &[Column] = &[
        Column("AGENT", 13, 1),
        Column("STATE", 8, 0),
        Column("PROJECT", 10, 1),
        Column("LAST USE", 8, 0),
        Column("PATHS", 16, 4),
    ];
    const SPLIT: (u16, u16) = (36, 0);
    const FILTER_HELP: &str = "text in the id, agent, project or paths";
    const HOLDS_SELECTION: bool = true;

    fn title(&self, _: &PagedList) -> String {
        let view = |(index, (name, _)): (usize, &(&str, _))| {
            if index == self.view { format!("[{name}]") } else { (*name).to_owned() }
        };
        names::join(VIEWS.iter().enumerate().map(view), " ")
    }

    fn when_empty(&self) -> &'static str {
        match VIEWS[self.view].1 {
            Some(GrantStatus::Pending) => {
                "No request is waiting. One shows here as soon as an agent runs `bursar get PATH --project NAME`. Press v for the grants in force."
            }
            _ => "No grants. Press v for the requests that wait for approval.",
        }
    }

    fn id(grant: &GrantInfo) -> String {
        grant.id.to_string()
    }

    fn query(&self, filter: &str, _: &TimeFormatter) -> Result<GrantList, String> {
        Ok(GrantList {
            status: VIEWS[self.view].1,
            search: Some(filter.into()),
            all_namespaces: true,
            ..GrantList::default()
        })
    }

    fn cells(&self, grant: &GrantInfo, cx: &Context) -> Vec<Cell> {
        let state = (grant.status.to_string(), describe::grant_tone(grant.status));
        let last_use =
            grant.last_used_at.map_or_else(|| faint("never"), |last| plain(cx.times.age(last)));
        vec![
            plain(&grant.agent),
            state,
            plain(&grant.project),
            last_use,
            plain(names::some_of(&grant.paths)),
        ]
    }

    fn load_details(grant: &GrantInfo, cx: &mut Context) {
        load_into(
            cx,
            Some(&grant.namespace),
            GrantGet { id: grant.id.clone() },
            |content: &mut Self, detail| content.detail = Some(detail),
        );
    }

    fn describe(&self, grant: &GrantInfo, doc: &mut Document, cx: &Context) {
        match self.details_of(Some(grant)) {
            Some(detail) => describe::grant(doc, detail, &cx.times),
            None => doc.paragraph("Loading…", Tone::Faint),
        }
    }

    fn offers(&self, action: Action, item: Option<&GrantInfo>, _: &Context) -> bool {
        match action {
            Action::Approve | Action::Deny => {
                item.is_some_and(|grant| grant.status == GrantStatus::Pending)
            }
            Action::Revoke => item.is_some_and(|grant| grant.status == GrantStatus::Approved),
            Action::SupplyValue => {
                self.details_of(item).is_some_and(|detail| missing(detail).next().is_some())
            }
            Action::ShowAudit | Action::RevokeProject => item.is_some(),
            _ => true,
        }
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        if action == Action::NextView {
            screen.content.view = (screen.content.view + 1) % VIEWS.len();
            return screen.restart(cx);
        }
        let Some(detail) = screen.content.details_of(screen.selected.as_ref()) else {
            return cx.inform("its details are still on their way", Tone::Warn);
        };
        let grant = &detail.grant;
        match action {
            Action::Approve | Action::Deny if grant.status != GrantStatus::Pending => {
                let by = Some(names::join(&grant.decided_by, " and "))
                    .filter(|by| !by.is_empty())
                    .map(|by| format!(" by {by}"));
                cx.inform(
                    format!(
                        "grant {} is already {}{}; nothing was changed",
                        grant.id,
                        grant.status,
                        by.unwrap_or_default()
                    ),
                    Tone::Bad,
                );
            }
            Action::Approve => cx.open_form(approve_form(detail)),
            Action::Deny => cx.open_form(deny_form(grant.clone())),
            Action::Revoke => cx.open_form(revoke_form(grant.clone())),
            Action::RevokeProject => cx.open_form(revoke_project_form(grant.clone())),
            Action::SupplyValue => cx.open_form(supply_form(detail)),
            Action::ShowAudit => {
                cx.show_audit(Some(&grant.namespace), format!("actor:{}", grant.agent))
            }
            _ => {}
        }
    }
}

fn missing(detail: &GrantDetail) -> impl Iterator<Item = &SecretPath> {
    detail
        .path_states
        .iter()
        .filter(|entry| entry.state == PathState::Missing)
        .map(|entry| &entry.path)
}

fn approve_form(detail: &GrantDetail) -> Form {
    let grant = detail.grant.clone();
    let summary = format!(
        "{} for the project {}: {}.",
        grant.agent,
        grant.project,
        describe::consequence(&grant)
    );
    let form = Form::new(format!("Approve {}", grant.id), move |form, cx| {
        let (paths, lasting): (Vec<SecretPath>, _) = (form.ticked(), form.value("for"));
        if paths.is_empty() {
            return Err("tick at least one path, or press Esc and deny the request".into());
        }
        // A single-use grant expires after a day, so that an unused one does not stay open for a
        // month.
        let lifetime = parse_span(if lasting == ONE_USE { "1 day" } else { lasting })?;
        let done =
            format!("approved {} for {}, for {lasting}", count(paths.len(), "path"), grant.agent);
        // Always name the paths, so that exactly those that were listed here are approved.
        let approval = GrantApprove {
            id: grant.id.clone(),
            paths: Some(paths),
            ttl_seconds: Some(lifetime.as_secs()),
            once: lasting == ONE_USE,
            reason: None,
        };
        cx.submit(Some(&grant.namespace), approval, |cx, grant| {
            let waits = grant.status == GrantStatus::Pending;
            cx.inform(
                if waits {
                    "approved by you; it now waits for a second approver".into()
                } else {
                    done
                },
                Tone::Good,
            );
            cx.just_changed = true;
        });
        Ok(())
    });
    let allows = detail.allows.iter().map(|allows| format!("It may {allows}."));
    let form = allows
        .fold(form.toned_paragraph(summary, Tone::Strong), Form::paragraph)
        .choice("for", [ONE_USE, "1 hour", "1 day", "30 days"], 3)
        .or_typed();
    detail.path_states.iter().fold(form, |form, entry| {
        form.checkbox(describe::path_state(entry.state), &entry.path, true)
    })
}

fn deny_form(grant: GrantInfo) -> Form {
    let summary = format!(
        "{} is told the reason, and cannot ask for {} again for 15 minutes.",
        grant.agent,
        names::some_of(&grant.paths)
    );
    Form::new(format!("Deny {}", grant.id), move |form, cx| {
        let denial = GrantDeny {
            id: grant.id.clone(),
            paths: None,
            ttl_seconds: None,
            reason: form.optional("reason")?,
        };
        cx.change(Some(&grant.namespace), denial, format!("denied the request of {}", grant.agent));
        Ok(())
    })
    .paragraph(summary)
    .text("reason", "")
}

fn revoke_form(grant: GrantInfo) -> Form {
    let known = match grant.via {
        Some(_) => "This grant never showed it a value.",
        None => "Values that it has already read stay known to it.",
    };
    let summary =
        format!("{} loses {} at once. {known}", grant.agent, names::some_of(&grant.paths));
    Form::question(format!("Revoke {}?", grant.id), move |cx| {
        let revocation =
            GrantRevoke { id: grant.id.clone(), paths: None, ttl_seconds: None, reason: None };
        cx.change(
            Some(&grant.namespace),
            revocation,
            format!("revoked the grant of {}", grant.agent),
        );
    })
    .paragraph(summary)
}

fn revoke_project_form(GrantInfo { project, namespace, .. }: GrantInfo) -> Form {
    Form::question(format!("Revoke the project {project}?"), move |cx| {
        cx.change(
            Some(&namespace),
            ProjectRevoke { project: project.clone(), agent: None },
            format!("revoked the project {project}"),
        );
    })
    .warning("Every agent's grants and tokens for this project end at once.")
}

fn supply_form(detail: &GrantDetail) -> Form {
    let namespace = detail.grant.namespace.clone();
    let paths: Vec<_> = missing(detail).take(20).collect();
    let form = Form::new("Supply a missing secret", move |form, cx| {
        let path: SecretPath = form.parse("path")?;
        if form.value("value").is_empty() {
            return Err("type or paste the value".into());
        }
        let put = SecretPut {
            if_version: Some(0),
            ..SecretPut::new(path.clone(), (&form.secret("value")).into())
        };
        cx.submit(Some(&namespace), put, move |cx, _| {
            cx.inform(format!("stored {path}; the grant itself is unchanged"), Tone::Good)
        });
        Ok(())
    });
    form.password("value").choice("path", paths, 0)
}
