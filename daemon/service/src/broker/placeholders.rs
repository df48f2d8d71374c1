//! Placeholder keys. A placeholder grants nothing by itself: it refers to a login, a route and a
//! grant, and all three are checked again for each request.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use bursar_engine::{Origin, Priority};
use bursar_ipc::{
    new_request_id,
    proxy::{Permit, PermitRequest},
};
use bursar_keys::random;
use bursar_model::{Action, route_rules};
use bursar_shared::{
    Code, Error, Result,
    api::{BrokerRequest, OpenRoute, PLACEHOLDER_PREFIX, RouteOpen, Via},
    secret::SecretText,
};
use data_encoding::HEXLOWER;

use super::authorize::{grant_request, maskable_value};
use crate::{
    grants::{self, GrantRequest},
    records::Route,
    request::Request,
    state::{Call, Engine, Lease, LeaseGuard, Services, leases::placeholder_hash},
};

handlers! {
    RouteOpen => steps(open_for_connection);
}

/// The audit action of one request through the proxy.
const USE: Action = Action::RouteUse;
const RANDOM_BYTES: usize = 24;
/// How long after an unseal running commands have to resume their placeholders.
const RESUME_WINDOW: Duration = Duration::from_secs(3);

fn grant_ended() -> Error {
    Code::AccessDenied
        .error("the grant that this placeholder came from has ended")
        .hint("start the command again with `bursar run --route`")
}

pub fn open(call: &mut Call, params: RouteOpen) -> Result<(OpenRoute, Lease)> {
    let RouteOpen { name, project, reason, resume } = params;
    let address = proxy_address(call.services)?;
    let via = Via::Route(name.clone());
    let request =
        BrokerRequest { project: project.clone(), via, reason, check_only: resume.is_some() };
    let under = resume.as_ref().and_then(|earlier| {
        earlier.expose().strip_prefix(PLACEHOLDER_PREFIX)?.rsplit_once('_')?.0.parse().ok()
    });
    let request = GrantRequest { under, ..grant_request(call, request)? };
    let cover = grants::authorize(call, &request).map_err(|error| match error.code {
        Code::AccessDenied if resume.is_some() => grant_ended(),
        _ => error,
    });
    let grant = cover?.pop().ok_or_else(grant_ended)?.first_id().clone();
    // The placeholder contains the grant's id, so that it can be resumed only under that grant
    // or a renewal of it.
    let stem = format!("{PLACEHOLDER_PREFIX}{grant}_");
    let is_ours = |text: &SecretText| {
        let tail = text.expose().strip_prefix(&stem).map(|tail| HEXLOWER.decode(tail.as_bytes()));
        matches!(tail, Some(Ok(bytes)) if bytes.len() == RANDOM_BYTES)
    };
    let placeholder = match resume {
        Some(earlier) => Some(earlier).filter(is_ours).ok_or_else(grant_ended)?,
        None => format!("{stem}{}", HEXLOWER.encode(&random::bytes::<RANDOM_BYTES>()?)).into(),
    };
    let route = Route::named(call, &name)?;
    let opened = OpenRoute {
        base_url: format!("http://{address}/{name}"),
        placeholder,
        url_variable: route.url_variable,
        key_variable: route.key_variable,
    };
    Ok((opened, Lease { route: name, project, grant, origin: call.origin.clone() }))
}

/// Authorizes one proxied request. The key is returned only once its audit row is durable.
pub async fn authorize_request(engine: &Engine, proxied: PermitRequest) -> Result<Permit> {
    let lease = engine.services.leases.lock().get(&placeholder_hash(&proxied.placeholder)).cloned();
    let Some(lease) = lease else {
        let is_placeholder = proxied.placeholder.expose().starts_with(PLACEHOLDER_PREFIX);
        return engine.write_internal(USE, move |call| refuse_unknown(call, is_placeholder)).await;
    };
    let origin = Origin {
        action: USE,
        request_id: new_request_id(),
        priority: Priority::Low,
        ..lease.origin.clone()
    };
    engine.write(Arc::new(origin), move |call| permit(call, &lease, &proxied)).await.result
}

fn refuse_unknown(call: &mut Call, is_placeholder: bool) -> Result<Permit> {
    call.entry.actor = "proxy:unknown".into();
    call.state.seal.require_open()?;
    // Reply with a 503 while runs may still resume: clients retry a 503, but give up on a 401.
    let since = call.state.seal.open_since();
    if is_placeholder
        && since.is_some_and(|since| (since..since + RESUME_WINDOW).contains(&call.now))
    {
        return Err(Code::Sealed
            .error(
                "the vault has only just been unsealed, and this placeholder's run is not back yet",
            )
            .hint("try again in a moment"));
    }
    Err(Code::Unauthorized
        .error("the request has no placeholder key, or one whose run has ended")
        .hint("send the key that `bursar run --route` puts in the command's environment"))
}

fn permit(call: &mut Call, lease: &Lease, proxied: &PermitRequest) -> Result<Permit> {
    let Lease { route: name, project, .. } = lease;
    call.note("request", format!("{:.32} {:.256}", proxied.method, proxied.path));
    let via = Via::Route(name.clone());
    let request = BrokerRequest { project: project.clone(), via, reason: None, check_only: true };
    let request =
        GrantRequest { under: Some(lease.grant.clone()), ..grant_request(call, request)? };
    let cover = grants::authorize(call, &request).map_err(|error| match error.code {
        Code::AccessDenied | Code::PendingApproval => grant_ended(),
        _ => error,
    })?;
    let below = proxied.path.strip_prefix(&format!("/{name}"));
    let below = below.filter(|rest| rest.is_empty() || rest.starts_with('/')).ok_or_else(|| {
        Code::Forbidden
            .error(format!("this placeholder is for the route {name} alone"))
            .hint(format!("start the path with /{name}, as the route's base URL does"))
    })?;
    let route = Route::named(call, name)?;
    route_rules::require(&route, &proxied.method, below)?;
    let value = maskable_value(call, &route.path)?;
    // A key stored with `echo` ends in a line break.
    let key = str::from_utf8(value.expose().trim_ascii()).ok();
    let key = key.filter(|key| !key.contains(char::is_control)).ok_or_else(|| {
        Code::Conflict
            .error(format!("{} is not one line of text, so no header can hold it", route.path))
            .hint("an operator must store the key alone there")
    })?;
    grants::record_use(call, cover)?;
    Ok(Permit { url: format!("{}{below}", route.upstream), auth: route.auth, key: key.into() })
}

/// How long `route.open` waits for a proxy process that is still starting.
const PROXY_START_TIMEOUT: Duration = Duration::from_secs(5);

fn proxy_address(services: &Services) -> Result<SocketAddr> {
    services.proxy_address.borrow().ok_or_else(|| match services.config.proxy {
        Some(_) => Code::Failed
            .error("the credential proxy is not running")
            .hint("the daemon's log says why; its port may be taken"),
        None => Code::Failed
            .error("the credential proxy is off")
            .hint("add a [proxy] table to the daemon's config file, and restart it"),
    })
}

/// Ties a placeholder to the connection, once the call's row is durable.
async fn open_for_connection(request: &mut Request<'_>) -> Result<OpenRoute> {
    let services = &request.engine.services;
    if services.config.proxy.is_some() {
        let mut address = services.proxy_address.subscribe();
        let _ = tokio::time::timeout(PROXY_START_TIMEOUT, address.wait_for(Option::is_some)).await;
    }
    let (opened, lease) = request.write(open).await?;
    request.lease = Some(LeaseGuard::new(&services.leases, &opened.placeholder, lease));
    Ok(opened)
}
