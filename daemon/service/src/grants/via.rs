//! What a route, a task, an SSH key or a host amounts to in a grant.

use std::collections::BTreeSet;

use bursar_shared::{
    Code, Result,
    api::Via,
    names::{self, SecretPath},
};

use crate::{
    records::{Route, task::task_named},
    state::Call,
};

/// The secrets that `via` uses.
pub fn paths_of(call: &mut Call, via: &Via) -> Result<BTreeSet<SecretPath>> {
    Ok(match via {
        Via::Route(name) => [Route::named(call, name)?.path].into(),
        Via::Request(name, _) => match call.services.usage.held_request(&call.namespace, via) {
            Some(_) => [Route::named(call, name)?.path].into(),
            None => return Err(Code::NotFound.error("no such request is waiting")),
        },
        Via::Task(name) => {
            let task = task_named(call, name)?;
            // The call is about to be told that its grant is pending, so that must last.
            if call.writable && super::changed_tasks::reopen_if_changed(call, name, &task)? {
                call.keep_changes();
            }
            task.paths()
        }
        Via::Ssh(path) | Via::SshTo(path, _) => [path.clone()].into(),
        Via::Host(_) => BTreeSet::new(),
    })
}

/// Describes, for the approver, what a grant for `via` lets its agent do.
pub fn describe(call: &Call, via: &Via) -> Result<String> {
    let words = match via {
        Via::Route(name) => Route::look_up(call, name)?
            .intact()
            .map(|route| format!("send {}", route.definition.0.reach())),
        Via::Request(..) => Some(match call.services.usage.held_request(&call.namespace, via) {
            // An SSH key signs these words into the audit log, so they leave out the query and the body.
            Some(request) => format!(
                "send one {} request to {}",
                request.method,
                request.url.split('?').next().unwrap_or_default()
            ),
            None => "send one request, which is no longer waiting".into(),
        }),
        Via::Task(name) => task_named(call, name).ok().map(|task| format!("run {task}")),
        Via::Ssh(_) => Some("log in wherever this SSH key is accepted, and sign with it".into()),
        Via::SshTo(_, hosts) if hosts.is_empty() => {
            Some("sign commits and files, and log in nowhere".into())
        }
        Via::SshTo(_, hosts) => Some(format!(
            "log in to {} alone, and sign commits and files",
            names::join(hosts.iter().map(ToString::to_string), ", ")
        )),
        Via::Host(host) if host.is_wildcard() => {
            Some(format!("send anything to any public host that matches {host}"))
        }
        Via::Host(host) => Some(format!("send anything to {host}")),
    };
    Ok(words.unwrap_or_else(|| "nothing, since it is no longer defined".into()))
}
