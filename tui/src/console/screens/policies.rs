//! The Policies screen: edits policies, and tests whether an agent would get a path.

use bursar_shared::{
    api::{Policy, PolicyCheck, PolicyDelete, PolicyList, PolicyPut},
    names::{Name, join},
};

use super::{
    list::{BulkAction, ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::{Change, Context, Form},
        widgets::{Cell, Column, PagedList, plain},
    },
    present::{Document, Tone},
};

const PATTERNS: &str = "In a pattern, * stays within one part of a path and ** crosses parts. Separate patterns with spaces.";

actions! {
    New: Char('n'), "new", needs(PoliciesWrite);
    Edit: Char('e'), "edit", needs(PoliciesWrite);
    Delete: Char('d'), "delete", needs(PoliciesWrite);
    Check: Char('c'), "check an agent and path", needs(PoliciesRead);
}

#[derive(Default)]
pub struct Policies;

impl ListContent for Policies {
    type Item = Policy;
    type Query = PolicyList;
    type Action = Action;

    const COLUMNS: &[Column] = &[
        Column("NAME", 14, 1),
        Column("AGENTS", 12, 1),
        Column("ALLOW", 16, 2),
        Column("DENY", 16, 2),
    ];
    const SPLIT: (u16, u16) = (45, 0);
    const BULK_ACTIONS: &[BulkAction<Self>] = &[BulkAction {
        action: Action::Delete,
        words: ["Delete", "deleted", "policy"],
        consequence: "The agents that they apply to may then be able to ask for more.",
        is_grave: false,
        change: |policy| Some(Change::new(None, PolicyDelete { name: policy.name.clone() })),
    }];

    fn title(&self, _: &PagedList) -> String {
        "Policies".into()
    }

    fn when_empty(&self) -> &'static str {
        "No policies, so an agent may ask for any path in this namespace; each request still needs approval. Press n to set a limit."
    }

    fn id(policy: &Policy) -> String {
        policy.name.to_string()
    }

    fn searchable(policy: &Policy) -> Option<String> {
        Some(format!(
            "{} {} {}",
            policy.name,
            policy.agent,
            join(policy.allow.iter().chain(&policy.deny), " ")
        ))
    }

    fn cells(&self, policy: &Policy, _: &Context) -> Vec<Cell> {
        vec![
            plain(&policy.name),
            plain(&policy.agent),
            plain(join(&policy.allow, " ")),
            plain(join(&policy.deny, " ")),
        ]
    }

    fn describe(&self, policy: &Policy, doc: &mut Document, _: &Context) {
        doc.toned_field("agents", &policy.agent, Tone::Strong);
        policy
            .allow
            .iter()
            .for_each(|glob| doc.labelled(("allow", Tone::Good), (glob.as_str(), Tone::Plain)));
        policy
            .deny
            .iter()
            .for_each(|glob| doc.labelled(("deny", Tone::Bad), (glob.as_str(), Tone::Plain)));
        doc.blank();
        doc.paragraph("Deny wins. Where allow rules apply to an agent, a path must be in one of them. A grant is needed as well.", Tone::Faint);
    }

    fn offers(&self, action: Action, item: Option<&Policy>, _: &Context) -> bool {
        matches!(action, Action::New | Action::Check) || item.is_some()
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        let form = match (action, screen.selected.clone()) {
            (Action::Check, _) => check_form(None),
            (Action::Edit, Some(policy)) => with_rules(
                put_form(
                    format!("Edit {}", policy.name),
                    PolicyName::Existing(policy.name.clone()),
                ),
                Some(&policy),
            ),
            (Action::Delete, Some(Policy { name, .. })) => {
                Form::question(format!("Delete the policy {name}?"), move |cx| {
                    cx.change(
                        None,
                        PolicyDelete { name: name.clone() },
                        format!("deleted the policy {name}"),
                    );
                })
                .warning("The agents that it applies to may then be able to ask for more.")
            }
            _ => {
                let taken = screen.items.iter().map(|policy| policy.name.clone()).collect();
                with_rules(
                    put_form("New policy".into(), PolicyName::New { taken }).text("name", ""),
                    None,
                )
            }
        };
        cx.open_form(form);
    }
}

enum PolicyName {
    Existing(Name),
    /// The name is typed into the form, and must differ from these.
    New {
        taken: Vec<Name>,
    },
}

fn put_form(title: String, name: PolicyName) -> Form {
    Form::new(title, move |form, cx| {
        let name = match &name {
            PolicyName::Existing(name) => name.clone(),
            PolicyName::New { taken } => Some(form.parse("name")?)
                .filter(|new| !taken.contains(new))
                .ok_or("that name is taken; e edits a policy")?,
        };
        let done = format!("the policy {name} applies from the next use on");
        cx.create(
            PolicyPut {
                name: name.clone(),
                agent: form.parse("agents")?,
                allow: form.list("allow")?,
                deny: form.list("deny")?,
            },
            name,
            done,
        );
        Ok(())
    })
    .paragraph(PATTERNS)
}

fn with_rules(form: Form, policy: Option<&Policy>) -> Form {
    let patterns = |of: fn(&Policy) -> &Vec<_>| join(policy.into_iter().flat_map(of), " ");
    form.text("agents", policy.map_or("*", |policy| policy.agent.as_str()))
        .text("allow", &patterns(|policy| &policy.allow))
        .text("deny", &patterns(|policy| &policy.deny))
}

/// The answer is shown in the same form, so that the operator can edit the path and ask again.
fn check_form(answered: Option<(PolicyCheck, String)>) -> Form {
    let form = Form::new("Would this agent get this path?", |form, cx| {
        let question = PolicyCheck { agent: form.parse("agent")?, path: form.parse("path")? };
        cx.submit(None, question.clone(), |cx, answer| {
            cx.open_form(check_form(Some((question, answer.summary))))
        });
        Ok(())
    });
    let Some((question, answer)) = answered else { return form.text("agent", "").text("path", "") };
    let mut form = form
        .toned_paragraph(
            format!("{} and {}: {answer}", question.agent, question.path),
            Tone::Strong,
        )
        .text("agent", question.agent.as_str())
        .text("path", "");
    form.set("path", question.path.as_str());
    form
}
