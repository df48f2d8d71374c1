//! Finds or makes the route that can stand in for a variable which holds a well-known service's key.

use bursar_shared::{
    Code, Result,
    api::{Preset, RouteInfo, RouteList, RoutePut, SysStatus},
    client::Client,
    names::{Name, Project, SecretPath},
};

/// The variables, beside a preset's own, that send its clients to another server.
const OTHER_SERVERS: [(Preset, &str); 6] = [
    (Preset::Openai, "OPENAI_API_BASE"),
    (Preset::Openai, "AZURE_OPENAI_ENDPOINT"),
    (Preset::Github, "GH_HOST"),
    (Preset::Github, "GITHUB_SERVER_URL"),
    (Preset::Gitlab, "GITLAB_HOST"),
    (Preset::Gitlab, "GITLAB_URL"),
];

/// Returns the preset whose key the variable holds. Those with no upstream of their own are left out.
pub fn preset_of(variable: &str) -> Option<Preset> {
    let mut with_upstream =
        Preset::ALL.iter().filter(|preset| !matches!(preset, Preset::Npm | Preset::Pip));
    with_upstream.find(|preset| preset.variables().1 == variable).copied()
}

/// `variables` are all of the project's. An error says why the key must stay a variable.
pub fn route_for(
    client: &mut Client,
    preset: Preset,
    path: &SecretPath,
    project: &Project,
    variables: &[&str],
) -> Result<Name> {
    let (url_variable, key_variable) = preset.variables();
    let others = OTHER_SERVERS.iter().filter(|(own, _)| *own == preset).map(|(_, name)| *name);
    if let Some(name) = others.chain([url_variable]).find(|name| variables.contains(name)) {
        return Err(Code::Conflict.error(format!("{name} may name another server")));
    }
    if client.call(&SysStatus {})?.proxy == Some(false) {
        return Err(Code::Conflict.error("the daemon's config has no [proxy] table"));
    }
    let routes = client.list(RouteList::default(), usize::MAX)?.items;
    let fits =
        |route: &&RouteInfo| route.path == *path && route.key_variable.as_str() == key_variable;
    if let Some(route) = routes.iter().find(fits) {
        return Ok(route.name.clone());
    }
    let own = format!("{project}-{preset}").replace('/', "-");
    let numbered = (2..routes.len() + 2).map(|number| format!("{own}-{number}"));
    let names = [preset.to_string(), own.clone()].into_iter().chain(numbered);
    let is_free = |name: &Name| routes.iter().all(|route| route.name != *name);
    let name = names
        .flat_map(|name| name.parse())
        .find(is_free)
        .ok_or_else(|| Code::Conflict.error("the route's name is taken"))?;
    let route = RoutePut {
        name,
        path: path.clone(),
        preset: Some(preset),
        upstream: None,
        auth: None,
        methods: Vec::new(),
        prefixes: Vec::new(),
        url_variable: None,
        key_variable: None,
    };
    Ok(client.call(&route)?.name)
}
