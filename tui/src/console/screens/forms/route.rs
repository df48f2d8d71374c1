//! The forms that define a route and set its limits.

use std::time::Duration;

use bursar_shared::{
    api::{Mint, Placement, Preset, RouteDefine, RouteInfo, RouteOptions, RoutePut},
    names::{Name, join},
    time::parse_span,
};

use crate::{
    console::{
        context::{Context, Form},
        widgets::Options,
    },
    present::{Tone, describe},
};

const HTTP_HELP: &str = "Separate methods and path prefixes with spaces; with none, any is allowed. The key can be sent as bearer, header:NAME, basic, basic:USER or query:NAME.";
const NO_OR_YES: &[(&str, bool)] = &[("no", false), ("yes", true)];
const NEW_KEYS: Options<bool> =
    Options("calls that make keys", &[("refuse", false), ("allow", true)]);
const AUDIT_SQL: Options<bool> = Options("log SQL statements", NO_OR_YES);
const DELETE_REFS: Options<bool> = Options("git may delete refs", NO_OR_YES);

/// What decides which fields a route's form has.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Key(Option<Preset>),
    Minted(Mint),
    Aws,
    Postgres,
}

impl Kind {
    fn named(word: &str) -> Self {
        match word {
            "aws" => Self::Aws,
            "postgres" => Self::Postgres,
            _ => word.parse().map_or_else(|_| Self::Key(word.parse().ok()), Self::Minted),
        }
    }

    fn of(route: &RouteInfo) -> Self {
        match route.auth {
            Placement::Aws => Self::Aws,
            Placement::Postgres => Self::Postgres,
            _ => route.options.mint.map_or(Self::Key(route.preset), Self::Minted),
        }
    }

    fn preset(self) -> Option<Preset> {
        match self {
            Self::Key(preset) => preset,
            Self::Minted(Mint::GithubApp) => Some(Preset::Github),
            _ => None,
        }
    }

    fn help(self) -> &'static str {
        match self {
            Self::Key(_) => HTTP_HELP,
            Self::Aws => {
                "The secret is JSON with access_key_id and secret_access_key. An empty server URL means AWS itself, and an empty list sets no limit. Actions look like s3:Get*."
            }
            Self::Postgres => {
                "The secret is the password, and the server URL is postgresql://USER@HOST:PORT/DATABASE. That user's role is what limits the agent."
            }
            Self::Minted(Mint::GithubApp) => {
                "The secret is JSON with app_id, installation_id and private_key. Name repositories without their owner, and permissions as in contents:read."
            }
            Self::Minted(Mint::Oauth) => {
                "The secret is JSON with client_id, and with client_secret, refresh_token or both."
            }
            Self::Minted(Mint::Google) => "The secret is the service account's JSON key file.",
        }
    }
}

pub fn choose_service(taken: Vec<Name>) -> Form {
    let presets = Preset::ALL.iter().map(|preset| preset.as_str());
    let minted = Mint::ALL.iter().map(|mint| mint.as_str());
    Form::new("New route", move |form, cx| {
        cx.open_form(new(form.value("service"), taken.clone()));
        Ok(())
    })
    .choice("service", presets.chain(["aws", "postgres"]).chain(minted).chain(["other"]), 0)
}

fn new(service: &str, taken: Vec<Name>) -> Form {
    let kind = Kind::named(service);
    let (title, name) = match kind {
        Kind::Key(None) => ("New route".into(), ""),
        _ => (format!("New {service} route"), service),
    };
    let form = Form::new(title, move |form, cx| {
        let name = Some(form.parse("name")?).filter(|name| !taken.contains(name));
        let name = name.ok_or("that name is taken; e edits a route")?;
        store(cx, read(form, name, kind, None)?);
        Ok(())
    });
    let form = match kind.preset() {
        Some(_) => form.paragraph("Only the name and the secret are needed. Press Ctrl-S to keep the defaults for the rest."),
        None => form,
    };
    with_fields(form.text("name", name), kind, None)
}

pub fn edit(route: RouteInfo) -> Form {
    let (kind, old) = (Kind::of(&route), route.clone());
    let form = Form::new(format!("Edit {}", route.name), move |form, cx| {
        store(cx, read(form, old.name.clone(), kind, Some(&old))?);
        Ok(())
    });
    with_fields(form, kind, Some(&route)).warning("Any change revokes this route's grants.")
}

fn with_fields(form: Form, kind: Kind, route: Option<&RouteInfo>) -> Form {
    let text = |of: fn(&RouteInfo) -> String| route.map(of).unwrap_or_default();
    let options = route.map(|route| route.options.clone()).unwrap_or_default();
    let form = form
        .paragraph(kind.help())
        .text("secret's path", &text(|route| route.path.to_string()))
        .text("server URL", &text(|route| route.upstream.clone()));
    let form = match kind {
        Kind::Postgres => return form.options(AUDIT_SQL, options.audit_statements),
        Kind::Aws => {
            return form
                .text("services", &join(&options.services, " "))
                .text("regions", &join(&options.regions, " "))
                .text("actions", &join(&options.actions, " "))
                .text("role", &options.role.unwrap_or_default())
                .options(NEW_KEYS, options.allow_credentials);
        }
        Kind::Minted(Mint::GithubApp) => form
            .text("repositories", &join(&options.repositories, " "))
            .text("permissions", &join(&options.permissions, " ")),
        Kind::Minted(_) => form
            .text("token URL", &options.token_url.unwrap_or_default())
            .text("scopes", &join(&options.scopes, " ")),
        Kind::Key(_) => form,
    };
    form.text("send the key as", &text(|route| route.auth.to_string()))
        .text("methods", &text(|route| join(&route.methods, " ")))
        .text("path prefixes", &text(|route| join(&route.prefixes, " ")))
        .text("URL variable", &text(|route| route.url_variable.to_string()))
        .text("key variable", &text(|route| route.key_variable.to_string()))
}

/// What the form of this kind does not show is taken from `old`, the route that is being edited.
fn read(
    form: &Form,
    name: Name,
    kind: Kind,
    old: Option<&RouteInfo>,
) -> Result<RouteDefine, String> {
    let mut route = RoutePut {
        name,
        preset: old.map_or(kind.preset(), |old| old.preset),
        path: form.parse("secret's path")?,
        upstream: form.optional("server URL")?,
        auth: form.optional("send the key as")?,
        methods: form.list("methods")?,
        prefixes: form.list("path prefixes")?,
        url_variable: form.optional("URL variable")?,
        key_variable: form.optional("key variable")?,
    };
    if matches!(kind, Kind::Aws | Kind::Postgres) {
        route.auth = Some(if kind == Kind::Aws { Placement::Aws } else { Placement::Postgres });
        if let Some(old) = old {
            route =
                RoutePut { path: route.path, upstream: route.upstream, ..old.definition().route };
        }
    }
    let options = RouteOptions {
        services: form.list("services")?,
        regions: form.list("regions")?,
        actions: form.list("actions")?,
        role: form.optional("role")?,
        allow_credentials: form.chosen(NEW_KEYS),
        audit_statements: form.chosen(AUDIT_SQL),
        mint: if let Kind::Minted(mint) = kind { Some(mint) } else { None },
        repositories: form.list("repositories")?,
        permissions: form.list("permissions")?,
        scopes: form.list("scopes")?,
        token_url: form.optional("token URL")?,
        ..old.map(|old| old.options.clone()).unwrap_or_default()
    };
    Ok(RouteDefine { route, options })
}

pub fn limits(route: RouteInfo) -> Form {
    let (kind, options) = (Kind::of(&route), route.options.clone());
    let form = Form::new(format!("Limits of {}", route.name), move |form, cx| {
        let rules = form.value("ask each time for").split(',').map(str::trim);
        let wait = form.optional::<String>("time to answer")?.map(|text| parse_span(&text));
        let wait = wait.transpose().map_err(|cause| format!("time to answer: {cause}"))?;
        let options = RouteOptions {
            per_minute: form.optional("calls per minute")?,
            per_day: form.optional("calls per day")?,
            ask: rules.filter(|rule| !rule.is_empty()).map(String::from).collect(),
            ask_seconds: wait.as_ref().map(Duration::as_secs),
            git_fetch: form.list("git may fetch")?,
            git_push: form.list("git may push to")?,
            git_refs: form.list("git may push refs")?,
            git_delete: form.chosen(DELETE_REFS),
            ..route.options.clone()
        };
        store(cx, RouteDefine { options, ..route.definition() });
        Ok(())
    });
    let number = |number: Option<u32>| number.map(|most| most.to_string()).unwrap_or_default();
    let mut form = form
        .paragraph("An empty field sets no limit. Each agent has its own budget.")
        .text("calls per minute", &number(options.per_minute))
        .text("calls per day", &number(options.per_day));
    if kind != Kind::Postgres {
        let wait = options.ask_seconds.map(|seconds| format!("{seconds}s"));
        form = form
            .paragraph("To approve requests one by one, list them as in: DELETE /**, POST /refunds")
            .text("ask each time for", &join(&options.ask, ", "))
            .text("time to answer", &wait.unwrap_or_default());
    }
    if matches!(kind, Kind::Key(_) | Kind::Minted(_)) {
        form = form
            .paragraph("Repositories look like acme/shop, and refs like refs/heads/agent/*.")
            .text("git may fetch", &join(&options.git_fetch, " "))
            .text("git may push to", &join(&options.git_push, " "))
            .text("git may push refs", &join(&options.git_refs, " "))
            .options(DELETE_REFS, options.git_delete);
    }
    form.warning("Any change revokes this route's grants.")
}

fn store(cx: &mut Context, definition: RouteDefine) {
    cx.submit(None, definition, |cx, route| {
        let done = format!("stored the route {}", route.name);
        match cx.status.as_ref().and_then(|status| status.proxy) {
            Some(false) => cx.inform(format!("{done}; {}", describe::PROXY_IS_OFF), Tone::Warn),
            _ => cx.inform(done, Tone::Good),
        }
        cx.just_made = Some(route.name.to_string());
    });
}
