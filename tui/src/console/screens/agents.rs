//! The Agents screen: each agent's key, status and grants.

use bursar_shared::{
    api::{
        AgentAdd, AgentInfo, AgentList, AgentRelease, AgentRemove, AgentReplaceKey, AgentStatus,
        AgentSuspend, GrantInfo, GrantList, GrantStatus,
    },
    names::{self, Subject},
    scope::Scope,
};

use super::{
    list::{BulkAction, ListContent, ListScreen, load_into},
    screen::actions,
};
use crate::{
    console::{
        context::{Change, Context, Form},
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    present::{self, Document, TimeFormatter, Tone, describe::numbers},
};

actions! {
    New: Char('n'), "new", needs(AgentsWrite);
    Suspend: Char('s'), "suspend", needs(AgentsWrite);
    Release: Char('r'), "release", needs(AgentsWrite);
    ReplaceKey: Char('e'), "replace key", needs(AgentsWrite);
    Delete: Char('d'), "remove", needs(AgentsWrite);
    ShowAudit: Char('t'), "history", needs(AuditRead);
}

#[derive(Default)]
pub struct Agents {
    grants: Option<(Subject, Vec<GrantInfo>)>,
}

fn status(agent: &AgentInfo) -> Cell {
    (
        agent.status.to_string(),
        if agent.status == AgentStatus::Active { Tone::Good } else { Tone::Bad },
    )
}

fn uids(agent: &AgentInfo) -> String {
    if agent.uids.is_empty() { "any".into() } else { numbers(&agent.uids) }
}

impl ListContent for Agents {
    type Item = AgentInfo;
    type Query = AgentList;
    type Action = Action;

    const COLUMNS: &[Column] = &[
        Column("NAME", 16, 2),
        Column("STATUS", 9, 0),
        Column("USERS", 8, 1),
        Column("ADDED", 8, 0),
    ];
    const SPLIT: (u16, u16) = (42, 0);
    const FILTER_HELP: &str = "text in the name";
    const BULK_ACTIONS: &[BulkAction<Self>] = &[
        BulkAction {
            action: Action::Suspend,
            words: ["Suspend", "suspended", "agent"],
            consequence: "They are refused at once, on open connections too, until they are released.",
            is_grave: false,
            change: |agent| {
                Some(Change::new(None, AgentSuspend { name: agent.name.clone(), reason: None }))
            },
        },
        BulkAction {
            action: Action::Release,
            words: ["Release", "released", "agent"],
            consequence: "They can log in again, and use any grants that they still have.",
            is_grave: false,
            change: |agent| Some(Change::new(None, AgentRelease { name: agent.name.clone() })),
        },
        BulkAction {
            action: Action::Delete,
            words: ["Remove", "removed", "agent"],
            consequence: "Their keys are forgotten and their grants are revoked.",
            is_grave: true,
            change: |agent| Some(Change::new(None, AgentRemove { name: agent.name.clone() })),
        },
    ];

    fn title(&self, _: &PagedList) -> String {
        "Agents".into()
    }

    fn when_empty(&self) -> &'static str {
        "No agents yet. Run `bursar agent keygen NAME` as the agent's user, then press n and paste \
         the public key that it prints."
    }

    fn id(agent: &AgentInfo) -> String {
        agent.name.to_string()
    }

    fn query(&self, filter: &str, _: &TimeFormatter) -> Result<AgentList, String> {
        Ok(AgentList { search: Some(filter.into()), ..AgentList::default() })
    }

    fn cells(&self, agent: &AgentInfo, cx: &Context) -> Vec<Cell> {
        vec![
            plain(&agent.name),
            status(agent),
            plain(uids(agent)),
            faint(cx.times.age(agent.created_at)),
        ]
    }

    fn load_details(agent: &AgentInfo, cx: &mut Context) {
        let name = agent.name.clone();
        let live = GrantList {
            status: Some(GrantStatus::Approved),
            agent: Some(name.clone()),
            ..GrantList::default()
        };
        if cx.has_scope(Scope::GrantsRead) {
            load_into(cx, None, live, |content: &mut Self, page| {
                content.grants = Some((name, page.items))
            });
        }
    }

    fn describe(&self, agent: &AgentInfo, doc: &mut Document, cx: &Context) {
        let (word, tone) = status(agent);
        doc.toned_field("status", word, tone);
        doc.optional_field("reason", agent.suspended_for.as_ref());
        doc.field("key", agent.public_key);
        doc.field("users", uids(agent));
        doc.field("added", format!("{} by {}", cx.times.full(agent.created_at), agent.created_by));
        if let Some((_, grants)) = self.grants.as_ref().filter(|(name, _)| *name == agent.name) {
            doc.heading("Active grants");
            for grant in grants {
                doc.field(
                    grant.project.as_str(),
                    format!(
                        "{}, ends {}",
                        names::some_of(&grant.paths),
                        present::grant::end(grant.expires_at, grant.this_run, &cx.times)
                    ),
                );
            }
            if grants.is_empty() {
                doc.paragraph("None.", Tone::Faint);
            }
        }
    }

    fn offers(&self, action: Action, item: Option<&AgentInfo>, _: &Context) -> bool {
        match action {
            Action::New => true,
            Action::Suspend => item.is_some_and(|agent| agent.status == AgentStatus::Active),
            Action::Release => item.is_some_and(|agent| agent.status == AgentStatus::Suspended),
            _ => item.is_some(),
        }
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        if action == Action::New {
            return cx.open_form(add_form());
        }
        let Some(AgentInfo { name, uids, .. }) = screen.selected.clone() else { return };
        let form = match action {
            Action::ShowAudit => return cx.show_audit(None, format!("about:{name}")),
            Action::Suspend => Form::new(format!("Suspend {name}"), move |form, cx| {
                cx.change(
                    None,
                    AgentSuspend { name: name.clone(), reason: form.optional("reason")? },
                    format!("suspended {name}"),
                );
                Ok(())
            })
            .paragraph(
                "It is refused at once, on open connections too. Its grants are kept for when it \
                 is released.",
            )
            .text("reason", ""),
            Action::Release => Form::question(format!("Release {name}?"), move |cx| {
                cx.change(None, AgentRelease { name: name.clone() }, format!("released {name}"));
            })
            .paragraph(
                "It can log in again with the same key, and use any grants that it still has.",
            ),
            Action::ReplaceKey => {
                Form::new(format!("Replace the key of {name}"), move |form, cx| {
                    let params = AgentReplaceKey {
                        name: name.clone(),
                        public_key: form.parse("public key")?,
                        uids: Some(crate::auth::user::numbers(form.list("only users")?)),
                    };
                    cx.change(None, params, format!("replaced the key of {name}"));
                    Ok(())
                })
                .paragraph(
                    "The old key stops working at once. The new one gets the grants that you \
                     could approve alone; the others wait for approval again.",
                )
                .text("public key", "")
                .text("only users", &numbers(&uids).replace(',', ""))
            }
            _ => Form::question(format!("Remove {name}?"), move |cx| {
                cx.change(None, AgentRemove { name: name.clone() }, format!("removed {name}"));
            })
            .warning("Its key is forgotten and its grants are revoked."),
        };
        cx.open_form(form);
    }
}

fn add_form() -> Form {
    Form::new("New agent", |form, cx| {
        let params = AgentAdd {
            name: form.parse("name")?,
            public_key: form.parse("public key")?,
            uids: crate::auth::user::numbers(form.list("only users")?),
        };
        let done = format!("added {}; its first request will wait for approval", params.name);
        cx.create(params.clone(), params.name, done);
        Ok(())
    })
    .paragraph(
        "`bursar agent keygen NAME` prints the public key. To accept the key only from some \
         users of this machine, list their names or uids, separated by spaces.",
    )
    .text("name", "")
    .text("public key", "")
    .text("only users", "")
}
