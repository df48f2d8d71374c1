//! The Routes screen: which key the credential proxy may send where.

use bursar_shared::{
    api::{RouteDelete, RouteInfo, RouteList},
    names::{Name, join},
};

use super::{
    forms::{dependents::open_with_dependents, route},
    list::{BulkAction, ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::{Change, Context, Form},
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    present::{Document, Tone, dependents},
};

actions! {
    New: Char('n'), "new", needs(RoutesWrite);
    Edit: Char('e'), "edit", needs(RoutesWrite);
    Limit: Char('l'), "limits", needs(RoutesWrite);
    Delete: Char('d'), "delete", needs(RoutesWrite);
    ShowAudit: Char('t'), "history", needs(AuditRead);
}

#[derive(Default)]
pub struct Routes;

impl ListContent for Routes {
    type Item = RouteInfo;
    type Query = RouteList;
    type Action = Action;

    const COLUMNS: &[Column] =
        &[Column("NAME", 12, 1), Column("SECRET", 16, 2), Column("UPSTREAM", 24, 3)];
    const SPLIT: (u16, u16) = (45, 0);
    const BULK_ACTIONS: &[BulkAction<Self>] = &[BulkAction {
        action: Action::Delete,
        words: ["Delete", "deleted", "route"],
        consequence: "Their grants are revoked, and their placeholders stop working at once.",
        is_grave: true,
        change: |route| Some(Change::new(None, RouteDelete { name: route.name.clone() })),
    }];

    fn title(&self, _: &PagedList) -> String {
        "Routes".into()
    }

    fn when_empty(&self) -> &'static str {
        "No routes yet. A route lets an agent use an HTTP API, AWS or PostgreSQL with a key that it never sees. Press n to define one."
    }

    fn id(route: &RouteInfo) -> String {
        route.name.to_string()
    }

    fn searchable(route: &RouteInfo) -> Option<String> {
        Some(format!("{} {} {}", route.name, route.path, route.upstream))
    }

    fn cells(&self, route: &RouteInfo, _: &Context) -> Vec<Cell> {
        vec![plain(&route.name), plain(&route.path), faint(&route.upstream)]
    }

    fn describe(&self, route: &RouteInfo, doc: &mut Document, _: &Context) {
        let or_any =
            |words: &[String]| if words.is_empty() { "any".into() } else { join(words, " ") };
        doc.toned_field("secret", &route.path, Tone::Strong);
        doc.toned_field("goes to", &route.upstream, Tone::Strong);
        doc.field("auth", &route.auth);
        route.other_upstreams.iter().for_each(|other| {
            doc.field("also to", format!("{}, with the auth {}", other.url, other.auth))
        });
        doc.field("methods", or_any(&route.methods));
        doc.field("paths", or_any(&route.prefixes));
        route.options.in_words().iter().for_each(|option| doc.field("limit", option));
        doc.heading("An agent uses it with");
        doc.paragraph(&format!("bursar run --route {} -- COMMAND", route.name), Tone::Plain);
        doc.paragraph(
            &format!(
                "The command gets the URL in {} and a placeholder key in {}.",
                route.url_variable, route.key_variable
            ),
            Tone::Plain,
        );
    }

    fn offers(&self, action: Action, item: Option<&RouteInfo>, _: &Context) -> bool {
        action == Action::New || item.is_some()
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        let Some(route) = screen.selected.clone().filter(|_| action != Action::New) else {
            let taken = screen.items.iter().map(|route| route.name.clone());
            return cx.open_form(route::choose_service(taken.collect()));
        };
        let (name, path) = (route.name.clone(), route.path.clone());
        let form = match action {
            Action::Edit => route::edit(route),
            Action::Limit => route::limits(route),
            Action::Delete => delete_form(route.name),
            _ => return cx.show_audit(None, format!("action:route.use path:{path}")),
        };
        open_with_dependents(cx, form, path, move |all| dependents::of_route(all, &name));
    }
}

fn delete_form(name: Name) -> Form {
    Form::question(format!("Delete the route {name}?"), move |cx| {
        cx.change(None, RouteDelete { name: name.clone() }, format!("deleted the route {name}"));
    })
    .warning("Its grants are revoked, and its placeholders stop working at once.")
}
