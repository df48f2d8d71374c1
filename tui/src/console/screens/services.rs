//! The Services screen: service principals and the rotation of their secrets.

use bursar_shared::{
    api::{ServiceAdd, ServiceInfo, ServiceList, ServiceRemove, ServiceRotate},
    time::parse_span,
};

use super::{
    list::{BulkAction, ListContent, ListScreen},
    screen::actions,
    tokens::{show_issued, ticked_scopes, with_scopes},
};
use crate::{
    console::{
        context::{Change, Context, Form},
        widgets::{Cell, Column, PagedList, plain},
    },
    present::{Document, identity::scopes},
};

actions! {
    New: Char('n'), "new", needs(TokensWrite);
    RotateSecret: Char('r'), "rotate secret", needs(TokensWrite);
    Delete: Char('d'), "remove", needs(TokensWrite);
    ShowAudit: Char('t'), "history", needs(AuditRead);
}

#[derive(Default)]
pub struct Services;

impl ListContent for Services {
    type Item = ServiceInfo;
    type Query = ServiceList;
    type Action = Action;

    const COLUMNS: &[Column] = &[Column("NAME", 16, 1), Column("SCOPES", 24, 3)];
    const SPLIT: (u16, u16) = (40, 0);
    const BULK_ACTIONS: &[BulkAction<Self>] = &[BulkAction {
        action: Action::Delete,
        words: ["Remove", "removed", "service"],
        consequence: "Their secrets and their tokens stop working at once.",
        is_grave: true,
        change: |service| Some(Change::new(None, ServiceRemove { name: service.name.clone() })),
    }];

    fn title(&self, _: &PagedList) -> String {
        "Services".into()
    }

    fn when_empty(&self) -> &'static str {
        "No services. Press n to add one: unlike an API key, it belongs to no person, and its secret only mints short-lived tokens."
    }

    fn id(service: &ServiceInfo) -> String {
        service.name.to_string()
    }

    fn searchable(service: &ServiceInfo) -> Option<String> {
        Some(format!("{} {}", service.name, scopes(&service.scopes)))
    }

    fn cells(&self, service: &ServiceInfo, _: &Context) -> Vec<Cell> {
        vec![plain(&service.name), plain(scopes(&service.scopes))]
    }

    fn describe(&self, service: &ServiceInfo, doc: &mut Document, cx: &Context) {
        doc.field(
            "added",
            format!("{} by {}", cx.times.full(service.created_at), service.created_by),
        );
        service.scopes.iter().for_each(|scope| doc.field("scope", scope));
    }

    fn offers(&self, action: Action, item: Option<&ServiceInfo>, _: &Context) -> bool {
        action == Action::New || item.is_some()
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        let form = match (action, screen.selected.clone().map(|service| service.name)) {
            (Action::ShowAudit, Some(name)) => return cx.show_audit(None, format!("actor:{name}")),
            (Action::RotateSecret, Some(name)) => Form::new(
                format!("Rotate the secret of {name}"),
                move |form, cx| {
                    let overlap = if form.value("keep the old for") == "none" {
                        0
                    } else {
                        parse_span(form.value("keep the old for"))?.as_secs()
                    };
                    cx.submit(
                        None,
                        ServiceRotate { name: name.clone(), overlap_seconds: Some(overlap) },
                        show_issued,
                    );
                    Ok(())
                },
            )
            .paragraph(
                "The earlier secrets go on working for this time, while the new one is rolled out.",
            )
            .choice("keep the old for", ["none", "1 hour", "1 day"], 1)
            .or_typed(),
            (Action::Delete, Some(name)) => Form::question(format!("Remove {name}?"), move |cx| {
                cx.change(None, ServiceRemove { name: name.clone() }, format!("removed {name}"));
            })
            .warning("Its secrets and its tokens stop working at once."),
            _ => {
                let form = Form::new("New service", |form, cx| {
                    cx.submit(
                        None,
                        ServiceAdd { name: form.parse("name")?, scopes: ticked_scopes(form)? },
                        |cx, issued| {
                            cx.just_made = Some(issued.info.subject.to_string());
                            show_issued(cx, issued);
                        },
                    );
                    Ok(())
                });
                with_scopes(form.text("name", ""), cx)
            }
        };
        cx.open_form(form);
    }
}
