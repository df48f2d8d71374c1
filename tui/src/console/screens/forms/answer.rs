//! The dialogs that approve or deny requests.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
};

use bursar_shared::{
    api::{GrantDetail, GrantStatus, PathState, RequestApprove, RequestDeny, SecretImport},
    approval::{self, Item, Lifetime},
    names::{self, GrantId, Namespace, SecretPath},
    scope::Scope,
};

use crate::{
    console::context::{Context, Form},
    present::{
        Tone, describe,
        text::{clip, count, width},
    },
};

/// How much of a command and of a reason fits in a dialog of 80x24, with room for the first items.
const COMMAND_COLUMNS: usize = 220;
const REASON_COLUMNS: usize = 110;
const LEAST_FOR_OPTIONS: usize = 40;
const LINE_COLUMNS: usize = 60;

/// Adds a fact that is cut to `columns`. A cut is pointed out, since the rest may be what matters.
fn cut_fact(form: Form, label: &'static str, text: &str, columns: usize) -> Form {
    // In `bursar run OPTIONS -- COMMAND`, the options give way first.
    let (options, command) = text.split_at(text.find(" -- ").unwrap_or_default());
    let room = columns.saturating_sub(width(&clip(command, usize::MAX))).max(LEAST_FOR_OPTIONS);
    let form = form.fact(label, clip(&(clip(options, room) + command), columns), Tone::Strong);
    if clip(text, usize::MAX) == clip(text, columns) {
        return form;
    }
    form.fact(
        " ",
        format!(
            "{} more columns: press Esc, then Enter, to read them",
            width(&clip(text, usize::MAX)) - columns + 1
        ),
        Tone::Bad,
    )
}

/// Whether the asker could read a login that this operator has saved, and approve with it.
pub fn shares_my_uid(detail: &GrantDetail, cx: &Context) -> bool {
    cx.lacks_factor() && detail.caller.uid == Some(nix::unistd::geteuid().as_raw())
}

fn introduce(mut form: Form, detail: &GrantDetail, is_alone: bool) -> Form {
    let GrantDetail { grant, caller, context, .. } = detail;
    let items = detail.items();
    let read = items.iter().map(|item| &item.grant).find(|part| part.via.is_none());
    let consequence = describe::consequence(read.unwrap_or(grant));
    form = form.toned_paragraph(
        format!("{} for the project {}: {consequence}.", grant.agent, grant.project),
        Tone::Heading,
    );
    // A held request is never cut, since the approval is for exactly this text.
    if let Some(held) = &context.held {
        let facts = approval::held_facts(held).into_iter();
        form = facts
            .fold(form, |form, (label, text)| {
                form.fact(label, text, if label == "header" { Tone::Plain } else { Tone::Strong })
            })
            .must_be_read();
    }
    if let Some(command) = &context.command {
        form = cut_fact(
            form,
            if command.is_claim { "claimed command" } else { "command" },
            &command.text,
            COMMAND_COLUMNS,
        );
    }
    if let Some(later) = &context.later_command {
        form = cut_fact(form, "also asked by", &later.text, REASON_COLUMNS);
    }
    if let Some(reason) = &grant.reason {
        form = cut_fact(form, "reason", reason.as_str(), REASON_COLUMNS);
    }
    let job = ["repository", "project_path", "ref", "workflow"]
        .iter()
        .filter_map(|name| context.issuer_claims.get(*name));
    let who = caller.user.clone().unwrap_or_else(|| caller.to_string());
    let changes = context
        .changes
        .as_ref()
        .map_or_else(|| "this is its first approval".into(), |changes| changes.join("; "));
    let past = [(context.denials.len(), "denial"), (context.alarms.len(), "alarm")];
    let past = past
        .into_iter()
        .filter(|(number, _)| *number > 0)
        .map(|(number, noun)| count(number, noun));
    let facts = [
        (
            "from",
            caller.cwd.as_ref().map_or_else(|| who.clone(), |folder| format!("{who} in {folder}")),
            Tone::Plain,
        ),
        ("job", names::join(job, " "), Tone::Plain),
        ("note", if is_alone { changes } else { String::new() }, Tone::Warn),
        ("earlier", names::join(past, " and "), Tone::Bad),
    ];
    facts
        .into_iter()
        .filter(|(_, text, _)| !text.is_empty())
        .fold(form, |form, (label, text, tone)| form.fact(label, clip(&text, LINE_COLUMNS), tone))
}

/// The one missing secret of an item, which the approver may type in.
fn to_supply(item: &Item, may_write: bool) -> Option<&SecretPath> {
    item.paths
        .first()
        .filter(|_| may_write && item.state == PathState::Missing && item.paths.len() == 1)
}

/// The requests must all be in one namespace.
pub fn approve_form(requests: &[&GrantDetail], cx: &Context) -> Form {
    let (ids, namespace) = ids_and_namespace(requests);
    let may_write = cx.me.as_ref().is_some_and(|me| me.holds(Scope::SecretsWrite, &namespace));
    let items: Rc<Vec<_>> = Rc::new(
        requests
            .iter()
            .flat_map(|detail| {
                approval::items(detail).into_iter().map(|item| (detail.grant.agent.clone(), item))
            })
            .collect(),
    );
    let (title, shown) = (format!("Approve {}", title_of(&ids)), items.clone());
    // A value that was stored is not stored again if the approval itself then fails.
    let stored = Rc::new(RefCell::new(BTreeSet::new()));
    let form = Form::new(title, move |form, cx| {
        let lifetime: Lifetime = form.parse("approve for")?;
        let (mut only, mut typed, mut values) =
            (BTreeMap::<_, Vec<_>>::new(), BTreeMap::new(), form.values("value"));
        for ((_, item), is_ticked) in items.iter().zip(form.checkboxes()) {
            let value = to_supply(item, may_write).and_then(|path| {
                Some((path.clone(), values.next().filter(|value| !value.is_empty())?))
            });
            if is_ticked {
                // Always name the paths, so that exactly those that were listed here are approved.
                only.entry(item.grant.clone()).or_default().extend(item.paths.iter().cloned());
            }
            typed.extend(value.filter(|(path, _)| is_ticked && !stored.borrow().contains(path)));
        }
        if only.is_empty() {
            return Err("tick at least one path, or press Esc and deny the request".into());
        }
        let agents: BTreeSet<_> = items.iter().map(|(agent, _)| agent).collect();
        let done = format!(
            "approved {} for {}, for {}",
            describe::amount(
                only.values().map(Vec::len).sum(),
                only.values().filter(|paths| paths.is_empty()).count()
            ),
            names::some_of(agents),
            form.value("approve for")
        );
        let approval = RequestApprove { ids: ids.clone(), only: Some(only), ..lifetime.approval() };
        if typed.is_empty() {
            send_approval(cx, &namespace, approval, done);
            return Ok(());
        }
        let (paths, values): (Vec<_>, _) =
            typed.into_iter().map(|(path, value)| (path, value.into())).unzip();
        let (import, stored, own) = (
            SecretImport { paths: paths.clone(), values, overwrite: false, dry_run: false },
            stored.clone(),
            namespace.clone(),
        );
        cx.call(Some(&namespace), import, Context::submit_failed, move |cx, _| {
            stored.borrow_mut().extend(paths);
            send_approval(cx, &own, approval, done);
        });
        Ok(())
    });
    let mut form =
        requests.iter().fold(form, |form, detail| introduce(form, detail, requests.len() == 1));
    for allows in shown.iter().filter_map(|(_, item)| item.allows.as_ref()) {
        form = form.paragraph(format!("It may {allows}."));
    }
    let (lifetimes, initial) = Lifetime::offered(requests);
    shown.iter().fold(
        form.choice("approve for", lifetimes, initial).or_typed(),
        |form, (agent, item)| {
            let label = if requests.len() == 1 {
                item.label.clone()
            } else {
                format!("{agent}: {}", item.label)
            };
            let form =
                form.checkbox(describe::path_state(item.state), label, item.state.is_usable());
            if to_supply(item, may_write).is_some() { form.secret_value("value") } else { form }
        },
    )
}

fn send_approval(cx: &mut Context, namespace: &Namespace, approval: RequestApprove, done: String) {
    cx.submit(Some(namespace), approval, |cx, answered| {
        let waits = answered.items.iter().any(|grant| grant.status == GrantStatus::Pending);
        cx.inform(
            if waits { "approved by you; it now waits for a second approver".into() } else { done },
            Tone::Good,
        );
        cx.just_changed = true;
    });
}

fn title_of(ids: &[GrantId]) -> String {
    if let [only] = ids { only.to_string() } else { count(ids.len(), "request") }
}

fn ids_and_namespace(requests: &[&GrantDetail]) -> (Vec<GrantId>, Namespace) {
    let namespace = requests.first().map(|first| first.grant.namespace.clone()).unwrap_or_default();
    (requests.iter().map(|detail| detail.grant.id.clone()).collect(), namespace)
}

pub fn deny_form(requests: &[&GrantDetail]) -> Form {
    let (ids, namespace) = ids_and_namespace(requests);
    let agents =
        names::some_of(requests.iter().map(|detail| &detail.grant.agent).collect::<BTreeSet<_>>());
    let paths: BTreeSet<_> = requests
        .iter()
        .flat_map(|detail| approval::items(detail))
        .flat_map(|item| {
            if item.paths.is_empty() {
                vec![item.label]
            } else {
                item.paths.iter().map(SecretPath::to_string).collect()
            }
        })
        .collect();
    let summary = format!(
        "{agents} is told the reason, and cannot ask for {} again for 15 minutes.",
        names::some_of(paths)
    );
    Form::new(format!("Deny {}", title_of(&ids)), move |form, cx| {
        let denial =
            RequestDeny { ids: ids.clone(), ttl_seconds: None, reason: form.optional("reason")? };
        cx.change(Some(&namespace), denial, format!("denied the request of {agents}"));
        Ok(())
    })
    .paragraph(summary)
    .text("reason", "")
}
