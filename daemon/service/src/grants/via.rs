//! What a route, a task or an SSH key amounts to in a grant.

use std::collections::BTreeSet;

use bursar_shared::{Result, api::Via, names::SecretPath};

use crate::{
    records::{Route, task::task_named},
    state::Call,
};

/// The secrets that `via` uses.
pub fn paths_of(call: &mut Call, via: &Via) -> Result<BTreeSet<SecretPath>> {
    Ok(match via {
        Via::Route(name) => [Route::named(call, name)?.path].into(),
        Via::Task(name) => task_named(call, name)?.paths(),
        Via::Ssh(path) => [path.clone()].into(),
    })
}

/// Describes, for the approver, what a grant for `via` lets its agent do.
pub fn describe(call: &Call, via: &Via) -> Result<String> {
    let words = match via {
        Via::Route(name) => Route::look_up(call, name)?
            .intact()
            .map(|route| format!("send {}", route.definition.0.reach())),
        Via::Task(name) => task_named(call, name).ok().map(|task| format!("run {task}")),
        Via::Ssh(_) => Some("log in wherever this SSH key is accepted, and sign with it".into()),
    };
    Ok(words.unwrap_or_else(|| "nothing, since it is no longer defined".into()))
}
