//! Decides whether a run may connect to a host that none of its routes covers.

use bursar_ipc::proxy::{ProxyReply, Reach};
use bursar_model::{Cover, Grant};
use bursar_shared::{
    Code, Result,
    api::{BrokerRequest, HostPort, Via},
    limits,
};
use std::sync::Arc;

use crate::{
    broker::grant_request,
    grants::{self, GrantRequest},
    state::{Call, Run},
};

/// If no grant covers the host, this asks an operator for it, and refuses.
pub fn connect(call: &mut Call, run: &Run, host: &HostPort) -> Result<ProxyReply> {
    call.note("host", host);
    if host.is_wildcard() {
        return Err(
            Code::InvalidRequest.error("a connection goes to one host, and not to a wildcard")
        );
    }
    let exact = Via::Host(host.clone());
    let exact_reach =
        if run.facts.via.contains(&exact) { Reach::Any } else { Reach::OtherMachines };
    let wildcards = run.facts.via.iter().filter(
        |via| matches!(via, Via::Host(pattern) if pattern.is_wildcard() && pattern.covers(host)),
    );
    for (via, reach) in
        [(&exact, exact_reach)].into_iter().chain(wildcards.map(|via| (via, Reach::Public)))
    {
        let request = request_for(call, run, via)?;
        if let Cover::Granted(used) = grants::assess(call, &request, &|_| true)? {
            return allow(call, used, reach);
        }
    }
    let request = request_for(call, run, &exact)?;
    if matches!(grants::assess(call, &request, &|_| true)?, Cover::NotRequested { .. }) {
        require_room(call, run)?;
    }
    let used = grants::authorize(call, &request).map_err(|error| match error.code {
        Code::PendingApproval => error.hint(format!("tell the person you work for, who can approve it or start the run with --allow-host {host}; then try again")),
        _ => error,
    })?;
    allow(call, used, exact_reach)
}

fn request_for(call: &mut Call, run: &Run, via: &Via) -> Result<GrantRequest> {
    let reason = "the command tried to connect to it".parse().ok();
    grant_request(
        call,
        BrokerRequest {
            project: run.facts.project.clone(),
            via: via.clone(),
            reason,
            check_only: false,
        },
    )
}

fn allow(call: &mut Call, used: Vec<Arc<Grant>>, reach: Reach) -> Result<ProxyReply> {
    let grant = used
        .first()
        .map(|grant| grant.id.clone())
        .ok_or_else(|| Code::Internal.error("no grant was found"))?;
    call.note("grant", &grant);
    call.entry.reason = None;
    grants::record_use(call, used)?;
    Ok(ProxyReply::Tunnel(grant, reach))
}

/// A tool that tries many hosts must leave the agent room to ask for what it needs.
fn require_room(call: &Call, run: &Run) -> Result<()> {
    let sql = "SELECT count(*) FROM grants INDEXED BY grants_pending WHERE agent = ? AND status = 'pending' AND expires_at > ? AND via LIKE 'host:%'";
    let (waiting,): (usize,) =
        call.db.row(sql, &[&run.facts.agent, &call.now])?.unwrap_or_default();
    if waiting < limits::PENDING_HOSTS_PER_AGENT {
        return Ok(());
    }
    Err(Code::AccessDenied
        .error(format!("this host is not allowed, and {waiting} other hosts are already waiting for an operator"))
        .hint("tell the person you work for, who can answer those, or start the run with --allow-host"))
}
