//! The Sign-ons screen: the people who sign on through an issuer, and their devices.

use bursar_shared::{
    api::{PersonInfo, SsoDisable, SsoEnable, SsoList},
    scope::Scope,
};

use super::{
    list::{ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::{Context, Form},
        widgets::{Cell, Column, PagedList, plain},
    },
    present::{
        Document, Tone,
        identity::{person_status, role},
    },
};

actions! {
    Disable: Char('s'), "disable", needs(OperatorsWrite);
    Enable: Char('r'), "enable", needs(OperatorsWrite);

    ShowAudit: Char('t'), "history", needs(AuditRead);
}

#[derive(Default)]
pub struct SignOns;

impl ListContent for SignOns {
    type Item = PersonInfo;
    type Query = SsoList;
    type Action = Action;

    const COLUMNS: &[Column] =
        &[Column("NAME", 20, 1), Column("STATUS", 13, 0), Column("DEVICES", 7, 0)];

    fn title(&self, _: &PagedList) -> String {
        "People who sign on through an issuer".into()
    }

    fn when_empty(&self) -> &'static str {
        "Nobody has signed on lately. A person shows here after `bursar login --sso`."
    }

    fn id(person: &PersonInfo) -> String {
        person.name.clone()
    }

    fn searchable(person: &PersonInfo) -> Option<String> {
        Some(
            person
                .devices
                .iter()
                .fold(person.name.clone(), |text, login| format!("{text} {}", login.device)),
        )
    }

    fn cells(&self, person: &PersonInfo, _: &Context) -> Vec<Cell> {
        vec![plain(&person.name), person_status(person), plain(person.devices.len())]
    }

    fn describe(&self, person: &PersonInfo, doc: &mut Document, cx: &Context) {
        let (status, tone) = person_status(person);
        doc.toned_field("status", status, tone);
        person.memberships.iter().for_each(|held| doc.field("role", role(held)));
        doc.heading("Devices that are logged in");
        for login in &person.devices {
            doc.paragraph(
                &format!(
                    "{}, from {}, {}",
                    login.device,
                    login.caller,
                    cx.times.age(login.asked_at)
                ),
                Tone::Plain,
            );
        }
    }

    fn offers(&self, action: Action, item: Option<&PersonInfo>, _: &Context) -> bool {
        item.is_some_and(|person| match action {
            Action::Disable => !person.disabled_everywhere,
            Action::Enable => person.disabled_here || person.disabled_everywhere,
            _ => true,
        })
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        let Some(PersonInfo { name, disabled_everywhere, .. }) = screen.selected.clone() else {
            return;
        };
        let form = match action {
            Action::ShowAudit => return cx.show_audit(None, format!("actor:{name}")),

            Action::Enable => Form::question(format!("Enable {name}?"), move |cx| {
                cx.change(
                    None,
                    SsoEnable { name: name.clone(), vault_wide: disabled_everywhere },
                    format!("enabled {name}"),
                );
            })
            .paragraph("They can sign on again. The logins that were ended stay ended."),
            Action::Disable => {
                let vault_wide = cx.has_vault_scope(Scope::OperatorsWrite);
                let place = if vault_wide { "the whole vault" } else { "this namespace" };
                Form::question(format!("Disable {name}?"), move |cx| {
                    cx.change(
                        None,
                        SsoDisable { name: name.clone(), vault_wide },
                        format!("disabled {name}"),
                    );
                })
                .warning(format!(
                    "Their logins end, and they get no role in {place}, whatever the issuer says."
                ))
            }
        };
        cx.open_form(form);
    }
}
