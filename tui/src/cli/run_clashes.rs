//! Finds a variable that two parts of a run would both set, before an operator is asked for anything.

use std::collections::{BTreeMap, BTreeSet};

use bursar_shared::{
    Code, Result,
    api::{RouteInfo, RouteList, Via},
    client::Client,
    route_targets,
};

use super::{
    fetch::{self, AccessArgs},
    run_settings::Sources,
    session::Session,
};

/// Returns the run's routes, without any that the agent may not list. The request reports those.
pub fn routes_of(
    session: &Session,
    access: &AccessArgs,
    vias: &BTreeSet<Via>,
) -> Result<Vec<RouteInfo>> {
    if !vias.iter().any(|via| matches!(via, Via::Route(_))) {
        return Ok(Vec::new());
    }
    let list = |client: &mut Client| match client.list(RouteList::default(), usize::MAX) {
        Err(error) if matches!(error.code, Code::InsufficientScope | Code::Forbidden) => {
            Ok(Vec::new())
        }
        listed => listed.map(|page| page.items),
    };
    let (_, mut routes) = fetch::call_when_granted(session, access, list)?;
    routes.retain(|route| vias.contains(&Via::Route(route.name.clone())));
    Ok(routes)
}

/// `is_direct` says that the command is given the proxy's address, and so further variables.
pub fn check(
    sources: &Sources,
    vias: &BTreeSet<Via>,
    routes: &[RouteInfo],
    is_direct: bool,
) -> Result<()> {
    let proxy = is_direct.then(|| ([127, 0, 0, 1], 1).into());
    let of_routes = routes.iter().flat_map(|route| {
        let variables = route_targets::variables(route, &"".into(), proxy);
        variables.into_iter().map(|(name, _)| (name, format!("the route {}", route.name)))
    });
    let of_ssh = vias
        .iter()
        .any(|via| matches!(via, Via::Ssh(_)))
        .then(|| ("SSH_AUTH_SOCK".to_owned(), "--ssh".to_owned()));
    let named = sources.iter().map(|(name, source)| {
        (
            name.0.clone(),
            source
                .path()
                .map_or_else(|| "a plain value".into(), |path| format!("the secret {path}")),
        )
    });
    let mut setters = BTreeMap::new();
    for (name, setter) in named.chain(of_routes).chain(of_ssh) {
        if let Some(earlier) = setters.insert(name.clone(), setter.clone()) {
            return Err(Code::Usage
                .error(format!("{name} is set twice, by {earlier} and by {setter}"))
                .hint("leave one out, or give the route other variables with `bursar route put`"));
        }
    }
    Ok(())
}
