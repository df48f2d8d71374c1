//! The Namespaces screen: switches between namespaces and changes their settings.

use bursar_shared::{
    api::{
        NamespaceConfigure, NamespaceConfigureGrants, NamespaceCreate, NamespaceInfo, NamespaceList,
    },
    names::{Namespace, join},
    scope::Scope,
    time::parse_span,
};

use super::{
    list::{ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::{Context, Form, ScreenId},
        widgets::{Cell, Column, Options, PagedList, faint, plain},
    },
    present::{Document, Tone, identity},
};

actions! {
    Switch: Char('s'), "switch to it";
    New: Char('n'), "new", needs(NamespacesCreate);
    Edit: Char('e'), "settings";
    EditGrants: Char('a'), "approval settings";
    Remove: Char('d'), "remove", needs(NamespacesCreate);
    Export: Char('x'), "export the set-up", needs(OperatorsRead);
    Apply: Char('i'), "apply a set-up", needs(PoliciesWrite);
}

#[derive(Default)]
pub struct Namespaces;

impl ListContent for Namespaces {
    type Item = NamespaceInfo;
    type Query = NamespaceList;
    type Action = Action;

    const COLUMNS: &[Column] = &[Column("NAME", 16, 1), Column("", 7, 0), Column("CREATED", 8, 0)];
    const SPLIT: (u16, u16) = (40, 0);

    fn title(&self, _: &PagedList) -> String {
        "Namespaces".into()
    }

    fn when_empty(&self) -> &'static str {
        "You belong to no namespace. Ask an owner for a role in one."
    }

    fn id(namespace: &NamespaceInfo) -> String {
        namespace.name.to_string()
    }

    fn searchable(namespace: &NamespaceInfo) -> Option<String> {
        Some(namespace.name.to_string())
    }

    fn cells(&self, namespace: &NamespaceInfo, cx: &Context) -> Vec<Cell> {
        let current = if namespace.name == cx.namespace { "current" } else { "" };
        vec![
            plain(&namespace.name),
            (current.into(), Tone::Good),
            faint(cx.times.age(namespace.created_at)),
        ]
    }

    fn describe(&self, namespace: &NamespaceInfo, doc: &mut Document, cx: &Context) {
        doc.field("created", cx.times.full(namespace.created_at));
        doc.field(
            "values",
            if namespace.read_material {
                "owners and admins may read them"
            } else {
                "no operator may read them"
            },
        );
        doc.optional_field(
            "remote",
            namespace.require_attestation.then_some("agents must sign each request"),
        );
        doc.field("grants", identity::grant_times(namespace));
        doc.optional_field(
            "factor",
            namespace.require_factor.then_some("approvers need a second factor"),
        );
        namespace
            .two_approvers
            .iter()
            .for_each(|glob| doc.field("paths", format!("{glob} needs two approvers")));
        doc.heading("What you may do here (scopes)");
        let held = cx.me.iter().filter_map(|me| me.scopes.get(&namespace.name));
        held.for_each(|held| doc.paragraph(&identity::scopes(held), Tone::Plain));
    }

    fn offers(&self, action: Action, item: Option<&NamespaceInfo>, cx: &Context) -> bool {
        match action {
            Action::Switch => item.is_some_and(|namespace| namespace.name != cx.namespace),
            Action::Remove => item.is_some_and(|namespace| {
                namespace.name != cx.namespace && namespace.name != Namespace::default()
            }),
            Action::Edit | Action::EditGrants => {
                item.zip(cx.me.as_ref()).is_some_and(|(namespace, me)| {
                    me.holds(Scope::NamespacesConfigure, &namespace.name)
                })
            }
            _ => true,
        }
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        match (action, screen.selected.clone()) {
            (Action::Switch, Some(namespace)) => cx.jump(ScreenId::Overview, Some(&namespace.name)),
            (Action::Remove, Some(namespace)) => {
                cx.open_form(super::forms::setup::remove_namespace(namespace.name))
            }
            (Action::Export, _) => cx.open_form(super::forms::setup::export()),
            (Action::Apply, _) => cx.open_form(super::forms::setup::compare()),
            (Action::Edit, Some(namespace)) => cx.open_form(settings_form(namespace)),
            (Action::EditGrants, Some(namespace)) => cx.open_form(grant_settings_form(namespace)),
            _ => cx.open_form(
                Form::new("New namespace", |form, cx| {
                    let name: Namespace = form.parse("name")?;
                    cx.create(
                        NamespaceCreate { name: name.clone() },
                        &name,
                        format!("created the namespace {name}"),
                    );
                    Ok(())
                })
                .paragraph(
                    "Secrets, agents, policies, grants and alarms belong to one namespace, and \
                     nothing crosses.",
                )
                .text("name", ""),
            ),
        }
    }
}

const READABLE: Options<bool> = Options("secret values", &[("hidden", false), ("readable", true)]);
const ATTESTED: Options<bool> =
    Options("remote agents", &[("may use a token", false), ("must sign requests", true)]);

fn settings_form(
    NamespaceInfo { name, read_material, two_approvers, require_attestation, .. }: NamespaceInfo,
) -> Form {
    Form::new(format!("Settings of {name}"), move |form, cx| {
        let settings = NamespaceConfigure {
            read_material: Some(form.chosen(READABLE)),
            two_approvers: Some(form.list("two approvers for")?),
            require_attestation: Some(form.chosen(ATTESTED)),
        };
        cx.change(Some(&name), settings, format!("configured the namespace {name}"));
        Ok(())
    })
    .paragraph(
        "With values readable, its owners and admins can show a secret's value. Each such read is \
         audited.",
    )
    .paragraph("To require two different approvers for some paths, list patterns such as prod/**.")
    .options(READABLE, read_material)
    .text("two approvers for", &join(two_approvers, " "))
    .options(ATTESTED, require_attestation)
}

const FACTOR: Options<bool> = Options("second factor", &[("optional", false), ("required", true)]);

fn grant_settings_form(namespace: NamespaceInfo) -> Form {
    let NamespaceInfo { name, default_ttl_seconds, max_ttl_seconds, require_factor, .. } =
        namespace;
    Form::new(format!("Approvals in {name}"), move |form, cx| {
        let seconds = |label| {
            parse_span(form.value(label))
                .map(|time| Some(time.as_secs()))
                .map_err(|cause| format!("{label}: {cause}"))
        };
        let settings = NamespaceConfigureGrants {
            default_ttl_seconds: seconds("default time")?,
            max_ttl_seconds: seconds("longest time")?,
            require_factor: Some(form.chosen(FACTOR)),
        };
        cx.change(Some(&name), settings, format!("configured the namespace {name}"));
        Ok(())
    })
    .paragraph(
        "A grant lasts for the default time if its approver names none. Grants that are already \
         active do not change.",
    )
    .paragraph(
        "Where a second factor is required, API keys, services and single sign-on cannot approve.",
    )
    .text("default time", &identity::exact_time(default_ttl_seconds))
    .text("longest time", &identity::exact_time(max_ttl_seconds))
    .options(FACTOR, require_factor)
}
