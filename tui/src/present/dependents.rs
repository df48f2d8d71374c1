//! Says what depends on a secret or a route, before it is deleted or changed.

use bursar_shared::{
    api::{Dependents, GrantInfo, Via},
    names::{self, Name},
};

use super::text::count;

fn live_grants<'a>(grants: impl Iterator<Item = &'a GrantInfo>) -> Option<String> {
    let holders: Vec<_> = grants.map(|grant| format!("{} of {}", grant.id, grant.agent)).collect();
    let number = count(holders.len(), "live grant");
    (!holders.is_empty()).then(|| format!("{number} ({})", names::some_of(&holders)))
}

/// A list of what uses the secret, or `None` if nothing does.
pub fn of_secret(dependents: &Dependents) -> Option<String> {
    let routes = dependents.routes.iter().map(|name| format!("the route {name}"));
    let tasks = dependents.tasks.iter().map(|name| format!("the task {name}"));
    let all = routes.chain(tasks).chain(live_grants(dependents.grants.iter()));
    Some(names::join(all, ", ")).filter(|list| !list.is_empty())
}

/// The same for a route, from the dependents of its secret.
pub fn of_route(dependents: &Dependents, route: &Name) -> Option<String> {
    let via = Via::Route(route.clone());
    live_grants(dependents.grants.iter().filter(|grant| grant.via.as_ref() == Some(&via)))
}
