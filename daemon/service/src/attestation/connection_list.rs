//! `connection.list`: the open connections, and the programs that agents have run recently.

use bursar_model::Tenant;
use bursar_shared::{
    Result,
    api::{Caller, ConnectionInfo, ConnectionList, Page},
    names,
    scope::Scope,
    search::Search,
};
use bursar_store::Pager;

use super::check;
use crate::state::{Call, ConnectionEntry};

handlers! {
    ConnectionList => read(list);
}

/// Lists the newest first. Only a vault-wide reader sees a connection that has no namespace.
fn list(call: &mut Call, params: ConnectionList) -> Result<Page<ConnectionInfo>> {
    let (visible, mut pager) =
        (call.visible_namespaces(Scope::AgentsRead, params.all_namespaces)?, Pager::new(&params)?);
    let before = pager.cursor_or(u64::MAX)?;
    let search = Search::new(&params.search.unwrap_or_default());
    let all = call.services.connections.newest_first(before, params.recent);

    for ConnectionEntry { id, state, since, caller, login } in all {
        let (subject, namespace, is_agent, claimed_sha256) = login
            .map(|login| {
                (Some(login.subject), login.namespace, login.is_agent, login.claimed_binary)
            })
            .unwrap_or_default();
        let wanted = search.matches(&names::join(
            [&subject, &caller.user, &caller.exe].into_iter().flatten(),
            " ",
        ));
        if !wanted || !visible.covers(namespace.as_ref()) {
            continue;
        }
        let tenant = match &namespace {
            Some(namespace) if is_agent => Tenant::look_up(&call.db, namespace)?.intact(),
            _ => None,
        };
        let binary = tenant.map(|tenant| {
            check::verdict_for(&tenant, check::hash_of(&caller, claimed_sha256.as_ref()))
        });
        let caller = Caller::clone(&caller);
        let info =
            ConnectionInfo { id, state, since, subject, namespace, caller, binary, claimed_sha256 };
        if pager.offer(id, info)?.is_break() {
            break;
        }
    }
    Ok(pager.finish())
}
