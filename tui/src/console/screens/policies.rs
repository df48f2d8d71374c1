//! The Policies screen: edits policies, and tests whether an agent would get a path.

use bursar_shared::{
    api::{Policy, PolicyCheck, PolicyDelete, PolicyList, PolicyPut},
    names::{Name, join},
};

use super::{
    browser::{Browser, Browsing},
    table::{Cell, Column, plain},
};
use crate::{
    console::{
        bindings::Action,
        context::Context,
        widgets::{Form, Listing},
    },
    present::{Document, TimeFormatter, Tone},
};

const PATTERNS: &str = "In a pattern, * stays within one part of a path and ** crosses parts. Separate patterns with spaces.";

#[derive(Default)]
pub struct Policies;

impl Browser for Policies {
    type Item = Policy;
    type Query = PolicyList;

    const COLUMNS: &[Column] = &[
        Column("NAME", 14, 1),
        Column("AGENTS", 12, 1),
        Column("ALLOW", 16, 2),
        Column("DENY", 16, 2),
    ];
    const SPLIT: (u16, u16) = (45, 0);

    fn title(&self, _: &Listing<Policy>) -> String {
        "Policies".into()
    }

    fn when_empty(&self) -> &'static str {
        "No policies, so an agent may ask for any path in this namespace; each request still needs approval. Press n to set a limit."
    }

    fn key(policy: &Policy) -> String {
        policy.name.to_string()
    }

    fn query(&self, _: &str, _: &TimeFormatter) -> Result<PolicyList, String> {
        Ok(PolicyList::default())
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

    fn act(screen: &mut Browsing<Self>, action: Action, cx: &mut Context) {
        let form = match (action, screen.list.selected.clone()) {
            (Action::Check, _) => check_form(None),
            (Action::Edit, Some(policy)) => with_rules(
                put_form(format!("Edit {}", policy.name), Ok(policy.name.clone())),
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
                let taken = screen.list.items.iter().map(|policy| policy.name.clone()).collect();
                with_rules(put_form("New policy".into(), Err(taken)).text("name", ""), None)
            }
        };
        cx.ask(form);
    }
}

/// `name` is the policy that is being edited, or else the names that a new one must not take.
fn put_form(title: String, name: Result<Name, Vec<Name>>) -> Form {
    Form::new(title, move |form, cx| {
        let name = match &name {
            Ok(name) => name.clone(),
            Err(taken) => Some(form.parse("name")?)
                .filter(|new| !taken.contains(new))
                .ok_or("that name is taken; e edits a policy")?,
        };
        let done = format!("the policy {name} applies from the next use on");
        cx.change(
            None,
            PolicyPut {
                name,
                agent: form.parse("agents")?,
                allow: form.list("allow")?,
                deny: form.list("deny")?,
            },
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
        cx.submit(None, question.clone(), |app, answer| {
            app.cx.ask(check_form(Some((question, answer.summary))))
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
