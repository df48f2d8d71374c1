//! `secret.dependents`: what would stop working if a secret, or a route that uses it, went away.

use bursar_shared::{
    Result,
    api::{Dependents, SecretDependents},
    limits,
};

use crate::{grants, records::Route, state::Call};

handlers! {
    SecretDependents => read(list);
}

fn list(call: &mut Call, SecretDependents { path }: SecretDependents) -> Result<Dependents> {
    let routes: Vec<Route> =
        call.db.all("WHERE namespace = ? ORDER BY name", &[&call.namespace])?;
    let config = call.services.config();
    let tasks = config
        .tasks
        .iter()
        .filter(|(_, task)| task.namespace == call.namespace && task.paths().contains(&path));
    let live = grants::covering(call, &path)?
        .into_iter()
        .filter(|grant| grant.is_live(call.now))
        .take(limits::PAGE_ITEMS as usize);
    Ok(Dependents {
        routes: routes
            .into_iter()
            .filter(|route| route.definition.0.path == path)
            .map(|route| route.name)
            .collect(),
        tasks: tasks.map(|(name, _)| name.clone()).collect(),
        // The other paths of a grant are left out, so that the reply stays small.
        grants: live
            .map(|grant| {
                bursar_model::Grant { paths: [path.clone()].into(), reason: None, ..grant }
                    .info(call.now)
            })
            .collect(),
    })
}
