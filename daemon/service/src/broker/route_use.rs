//! Decides about one HTTP request through the proxy.

use std::sync::Arc;

use bursar_ipc::proxy::{Permit, PermitRequest};
use bursar_model::route_rules;
use bursar_shared::{
    Code, Result,
    api::{BrokerRequest, RouteInfo, Via},
    secret::SecretText,
};

use super::{
    authorize::{grant_request, maskable_value},
    placeholders::{base_url, grant_ended},
};
use crate::{
    grants::{self, GrantRequest},
    records::Route,
    state::{Call, Lease, Run},
};

/// A run may read from a route's host with no placeholder, as tools do to check that it is up or to
/// download what is public. Such a request gets no key.
pub fn lease_for_anonymous(run: &Run, request: &PermitRequest) -> Option<Arc<Lease>> {
    let host =
        request.host.as_ref().filter(|_| matches!(request.method.as_str(), "GET" | "HEAD"))?;
    let (_, lease) = run
        .routes
        .iter()
        .find(|(route, _)| route_rules::upstream_for(route, host, &request.path).is_ok())?;
    Some(lease.clone())
}

pub fn permit(call: &mut Call, lease: &Lease, proxied: &PermitRequest) -> Result<Permit> {
    let Lease { route: name, project, .. } = lease;
    call.note("request", format!("{:.32} {:.256}", proxied.method, proxied.path));
    proxied.host.iter().for_each(|host| call.note("host", host));
    let request = BrokerRequest {
        project: project.clone(),
        via: Via::Route(name.clone()),
        reason: None,
        check_only: true,
    };
    let request =
        GrantRequest { under: Some(lease.grant.clone()), ..grant_request(call, request)? };
    let cover = grants::authorize(call, &request).map_err(|error| match error.code {
        Code::AccessDenied | Code::PendingApproval => grant_ended(),
        _ => error,
    })?;
    let grant = cover.first().ok_or_else(grant_ended)?.id.clone();
    let route = Route::named(call, name)?;
    let (upstream, auth, below) = match &proxied.host {
        Some(host) => route_rules::upstream_for(&route, host, &proxied.path)?,
        None => (
            route.upstream.as_str(),
            &route.auth,
            route_rules::below_base_url(name, &proxied.path)?,
        ),
    };
    route_rules::require(&route, &proxied.method, below)?;
    let key = proxied.placeholder.as_ref().map(|_| key_of(call, &route)).transpose()?;
    match key {
        Some(_) => grants::record_use(call, cover)?,
        None => {
            call.entry.paths.clear();
            call.note("key", "not added");
        }
    }
    Ok(Permit {
        url: format!("{upstream}{below}"),
        upstream: upstream.into(),
        base_url: proxied.host.is_none().then(|| base_url(call, name)).transpose()?,
        auth: auth.clone(),
        key,
        grant,
    })
}

fn key_of(call: &Call, route: &RouteInfo) -> Result<SecretText> {
    let value = maskable_value(call, &route.path)?;
    // A key stored with `echo` ends in a line break.
    let key = str::from_utf8(value.expose().trim_ascii()).ok();
    key.filter(|key| !key.contains(char::is_control)).map(SecretText::from).ok_or_else(|| {
        Code::Conflict
            .error(format!("{} is not one line of text, so no header can hold it", route.path))
            .hint("an operator must store the key alone there")
    })
}
