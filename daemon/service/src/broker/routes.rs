//! Routes, with which an operator defines where a key may be sent.

use bursar_ipc::proxy::{header_rules::can_carry_key, secrets::check_shape};
use bursar_model::route_rules;
use bursar_shared::{
    Code, Error, Result,
    api::{
        Done, Mint, OtherUpstream, Page, Placement, Preset, RouteDefine, RouteDelete, RouteInfo,
        RouteList, RouteOptions, RoutePut, Via,
    },
    limits,
    names::EnvName,
    route_targets::{ALL_OF_AWS, Database},
    urls,
};
use bursar_store::{Json, Pager};

use super::{
    presets::{self, Defaults},
    route_options,
    route_use::secret_text,
};
use crate::{
    grants, policies,
    records::{ROUTE_BY_NAME, Route, Secret, route::no_such_route},
    state::Call,
};

handlers! {
    RoutePut => write(put);
    RouteDefine => write(store);
    RouteList => read(list);
    RouteDelete => write(delete);
}

fn put(call: &mut Call, route: RoutePut) -> Result<RouteInfo> {
    store(call, RouteDefine { route, options: RouteOptions::default() })
}

fn store(call: &mut Call, RouteDefine { route, options }: RouteDefine) -> Result<RouteInfo> {
    call.note("route", &route.name);
    let route = define(route, options)?;
    require_fitting_secret(call, &route)?;
    call.note("allows", route.reach());
    call.note("auth", &route.auth);
    let name = route.name.clone();
    if Route::look_up(call, &name)?.intact().is_none_or(|old| old.definition.0 != route) {
        grants::revoke_via(call, &Via::Route(name.clone()), "its route was changed")?;
    }
    let namespace = call.namespace.clone();
    call.db.save(&Route { namespace, name, definition: Json(route.clone()) })?;
    Ok(route)
}

/// A plain key is not looked at, as in release 0.1.0, and a secret may be stored after its route.
fn require_fitting_secret(call: &Call, route: &RouteInfo) -> Result<()> {
    let has_shape =
        route.options.mint.is_some() || matches!(route.auth, Placement::Aws | Placement::Postgres);
    let secret =
        Secret::look_up(&call.db, &call.namespace, &route.path)?.intact().filter(|_| has_shape);
    let Some(secret) = secret else { return Ok(()) };
    let text = secret_text(call, route, &secret).unwrap_or_else(|_| "".into());
    check_shape(route, &text).map_err(|mut error| {
        error.code = Code::InvalidParams;
        error
    })
}

fn delete(call: &mut Call, RouteDelete { name }: RouteDelete) -> Result<Done> {
    call.note("route", &name);
    if !call.db.delete::<Route>(ROUTE_BY_NAME, &[&call.namespace, &name])? {
        return Err(no_such_route(&name));
    }
    grants::revoke_via(call, &Via::Route(name), "its route was deleted")?;
    Ok(Done {})
}

/// An agent sees only the routes whose secret its policies let it ask for.
fn list(call: &mut Call, params: RouteList) -> Result<Page<RouteInfo>> {
    let pager = Pager::new(&params)?;
    let mut routes: Vec<Route> = call.db.all(
        "WHERE namespace = ? AND name > ? ORDER BY name",
        &[&call.namespace, &pager.cursor_or(String::new())?],
    )?;
    if let Some(agent) = &call.principal()?.agent {
        let rules = policies::rules(call)?;
        let may_use_routes = call.principal()?.project_limits.is_none();
        routes.retain(|route| may_use_routes && rules.permit(agent, &route.definition.0.path));
    }
    pager.fill(routes.into_iter().map(|route| (route.name, route.definition.0)))
}

fn invalid(problem: impl ToString) -> Error {
    Code::InvalidParams.error(problem.to_string())
}

pub fn define(put: RoutePut, options: RouteOptions) -> Result<RouteInfo> {
    let by_name = put.name.as_str().parse().ok();
    let stem = put.name.as_str().to_ascii_uppercase().replace(['-', '.', '@'], "_");
    let stem = if stem.parse::<EnvName>().is_ok() { stem } else { format!("_{stem}") };
    let (url, key) = (format!("{stem}_BASE_URL"), format!("{stem}_API_KEY"));
    let is_database =
        put.upstream.as_deref().is_some_and(|url| url.trim_start().starts_with("postgres"));
    let own = match put.auth {
        _ if is_database => Defaults {
            upstream: "",
            auth: "postgres",
            url_variable: "DATABASE_URL",
            key_variable: "PGPASSWORD",
        },
        Some(Placement::Aws) => Defaults {
            upstream: ALL_OF_AWS,
            auth: "aws",
            url_variable: "AWS_ENDPOINT_URL",
            key_variable: "AWS_ACCESS_KEY_ID",
        },
        _ => Defaults { upstream: "", auth: "bearer", url_variable: &url, key_variable: &key },
    };
    // With its own upstream, a route takes a preset from its name only where release 0.1.0 did.
    let by_name = by_name.filter(|preset| {
        put.upstream.is_none()
            || matches!(preset, Preset::Openai | Preset::Anthropic | Preset::Github)
    });
    let by_kind = (options.mint == Some(Mint::GithubApp)).then_some(Preset::Github);
    let preset = put.preset.or(by_name).or(by_kind).filter(|_| own.auth == "bearer");
    let Defaults { upstream, auth, url_variable, key_variable } =
        preset.map_or(own, presets::defaults);
    let mut route = RouteInfo {
        name: put.name,
        path: put.path,
        upstream: checked_upstream(put.upstream.as_deref().unwrap_or(upstream))?,
        auth: put.auth.map_or_else(|| auth.parse(), Ok).map_err(invalid)?,
        methods: put.methods.iter().map(|method| method.to_ascii_uppercase()).collect(),
        prefixes: put.prefixes,
        url_variable: put.url_variable.map_or_else(|| url_variable.parse(), Ok).map_err(invalid)?,
        key_variable: put.key_variable.map_or_else(|| key_variable.parse(), Ok).map_err(invalid)?,
        other_upstreams: Vec::new(),
        preset: None,
        options,
    };
    for (url, auth) in preset.into_iter().flat_map(|preset| {
        presets::other_upstreams(preset, &route.upstream, &route.auth.to_string())
    }) {
        route.other_upstreams.push(OtherUpstream { url, auth: auth.parse().map_err(invalid)? });
        route.preset = preset;
    }
    if is_database != (route.auth == Placement::Postgres) {
        return Err(invalid(
            "a postgresql:// upstream takes no other --auth, and no other upstream takes \
             `postgres`",
        ));
    }
    check(&route).and_then(|()| route_options::check(&route)).map(|()| route)
}

fn checked_upstream(text: &str) -> Result<String> {
    if text.is_empty() {
        return Err(invalid("the route has no upstream").hint(
            "give its URL, or one of the presets openai, anthropic, gemini, github and gitlab",
        ));
    }
    if text.len() > limits::URL_BYTES {
        return Err(Error::too_large("the upstream", limits::URL_BYTES, "bytes"));
    }
    if text.trim_start().starts_with("postgres") {
        let is_safe = |database: &Database| {
            database.wants_tls != Some(false) || urls::is_loopback(database.server.host())
        };
        return Database::of_url(text.trim())
            .filter(is_safe)
            .map(|_| text.trim().to_owned())
            .ok_or_else(|| {
                invalid("the upstream is not postgresql://USER@HOST:PORT/DATABASE").hint(
                    "keep the password in the secret; the only parameter is sslmode, which may be \
                     `disable` on loopback alone",
                )
            });
    }
    let url = urls::secure_url(text)?;
    let has_login = !url.username().is_empty() || url.password().is_some();
    if has_login || url.query().is_some() || url.fragment().is_some() {
        return Err(invalid("the upstream has a user, a query or a fragment")
            .hint("agents can list it; give a host and a path, and keep the key in the secret"));
    }
    Ok(url.as_str().trim_end_matches('/').to_owned())
}

fn check(route: &RouteInfo) -> Result<()> {
    if route.methods.len() + route.prefixes.len() > limits::RULES_PER_ROUTE {
        return Err(Error::too_large("the route", limits::RULES_PER_ROUTE, "methods and prefixes"));
    }
    let is_method = |method: &String| {
        (1..=32).contains(&method.len())
            && method.bytes().all(|byte| byte.is_ascii_uppercase())
            && !route_rules::is_never_sent(method)
    };
    if !route.methods.iter().all(is_method) {
        return Err(invalid("a method is one word, such as GET, and neither CONNECT nor TRACE"));
    }
    let is_prefix = |prefix: &String| {
        (1..=limits::PATH_BYTES).contains(&prefix.len())
            && prefix.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'*')
            && route_rules::is_plain(prefix)
    };
    if !route.prefixes.iter().all(is_prefix) {
        return Err(invalid("a prefix starts with /, and has no `..`, `*`, query or space")
            .hint("it counts from the upstream's end, and covers all below it: /repos/acme"));
    }
    if let Placement::Header { name, .. } = &route.auth
        && !can_carry_key(name)
    {
        return Err(invalid("the key cannot go in a header of that name"));
    }
    let variables = [&route.url_variable, &route.key_variable];
    if variables[0] == variables[1] || variables.iter().any(|name| name.as_str().len() > 128) {
        return Err(invalid("the URL and the key each need a variable, of 128 bytes at most"));
    }
    Ok(())
}
