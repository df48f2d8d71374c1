//! The Routes screen: which key the credential proxy may send where.

use bursar_shared::{
    api::{Preset, RouteDelete, RouteInfo, RouteList, RoutePut},
    names::{Name, join},
};

use super::{
    list_screen::{ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::{Context, Form},
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    present::{Document, Tone},
};

const LIMITS: &str = "Methods and prefixes are separated by spaces; with none, any is allowed. The key goes in as bearer, header:NAME, basic, basic:USER or query:NAME.";

actions! {
    New: Char('n'), "new", needs(RoutesWrite);
    Edit: Char('e'), "edit", needs(RoutesWrite);
    Delete: Char('d'), "delete", needs(RoutesWrite);
    ShowAudit: Char('t'), "trail", needs(AuditRead);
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

    fn title(&self, _: &PagedList) -> String {
        "Routes".into()
    }

    fn when_empty(&self) -> &'static str {
        "No routes yet. A route lets an agent call an HTTP API with a key that it never sees. Press n to define one."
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
        doc.field("as", &route.auth);
        route
            .other_upstreams
            .iter()
            .for_each(|other| doc.field("also to", format!("{}, as {}", other.url, other.auth)));
        doc.field("methods", or_any(&route.methods));
        doc.field("paths", or_any(&route.prefixes));
        doc.heading("An agent uses it with");
        doc.paragraph(&format!("bursar run --route {} -- COMMAND", route.name), Tone::Plain);
        doc.field("URL in", &route.url_variable);
        doc.field("key in", format!("{} (a placeholder)", route.key_variable));
    }

    fn offers(&self, action: Action, item: Option<&RouteInfo>, _: &Context) -> bool {
        action == Action::New || item.is_some()
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        match (action, screen.selected.clone()) {
            (Action::Edit, Some(route)) => cx.open_form(edit_form(route)),
            (Action::Delete, Some(route)) => cx.open_form(delete_form(route.name)),
            (Action::ShowAudit, Some(route)) => {
                cx.show_audit(None, format!("action:route.use path:{}", route.path))
            }
            _ => cx.open_form(service_form(
                screen.items.iter().map(|route| route.name.clone()).collect(),
            )),
        }
    }
}

fn service_form(taken: Vec<Name>) -> Form {
    let services = Preset::ALL.iter().map(|preset| preset.as_str()).chain(["other"]);
    Form::new("New route", move |form, cx| {
        cx.open_form(new_form(form.parse("service").ok(), taken.clone()));
        Ok(())
    })
    .choice("service", services, 0)
}

fn new_form(preset: Option<Preset>, taken: Vec<Name>) -> Form {
    let title = preset.map_or("New route".into(), |preset| format!("New {preset} route"));
    let form = Form::new(title, move |form, cx| {
        let name = Some(form.parse("name")?).filter(|name| !taken.contains(name));
        put(form, cx, name.ok_or("that name is taken; e edits a route")?, preset)
    });
    let form = match preset {
        Some(_) => form.paragraph("What is left empty is as the service's own clients expect it."),
        None => form,
    };
    with_fields(form.text("name", preset.map_or("", Preset::as_str)), None)
}

fn edit_form(route: RouteInfo) -> Form {
    let (name, preset) = (route.name.clone(), route.preset);
    let form =
        Form::new(format!("Edit {name}"), move |form, cx| put(form, cx, name.clone(), preset));
    with_fields(form.warning("Any change revokes this route's grants."), Some(&route))
}

fn with_fields(form: Form, route: Option<&RouteInfo>) -> Form {
    let text = |of: fn(&RouteInfo) -> String| route.map(of).unwrap_or_default();
    form.paragraph(LIMITS)
        .text("secret", &text(|route| route.path.to_string()))
        .text("upstream", &text(|route| route.upstream.clone()))
        .text("key as", &text(|route| route.auth.to_string()))
        .text("methods", &text(|route| join(&route.methods, " ")))
        .text("prefixes", &text(|route| join(&route.prefixes, " ")))
        .text("URL var", &text(|route| route.url_variable.to_string()))
        .text("key var", &text(|route| route.key_variable.to_string()))
}

fn put(form: &Form, cx: &mut Context, name: Name, preset: Option<Preset>) -> Result<(), String> {
    let done = format!("stored the route {name}");
    let route = RoutePut {
        name,
        preset,
        path: form.parse("secret")?,
        upstream: form.optional("upstream")?,
        auth: form.optional("key as")?,
        methods: form.list("methods")?,
        prefixes: form.list("prefixes")?,
        url_variable: form.optional("URL var")?,
        key_variable: form.optional("key var")?,
    };
    cx.change(None, route, done);
    Ok(())
}

fn delete_form(name: Name) -> Form {
    Form::question(format!("Delete the route {name}?"), move |cx| {
        cx.change(None, RouteDelete { name: name.clone() }, format!("deleted the route {name}"));
    })
    .warning("Its grants are revoked, and its placeholders stop working at once.")
}
