//! Placeholder keys. A placeholder grants nothing by itself: it refers to a login, a route and a
//! grant, and all three are checked again for each request.

use std::time::Duration;

use bursar_keys::random;
use bursar_shared::{
    Code, Error, Result,
    api::{BrokerRequest, OpenRoute, PLACEHOLDER_PREFIX, RouteOpen, Via},
    names::Name,
    route_targets,
    secret::SecretText,
};
use data_encoding::HEXLOWER;

use super::authorize::grant_request;
use crate::{
    grants::{self, GrantRequest},
    records::Route,
    request::Request,
    state::{Call, Lease, LeaseGuard},
};

handlers! {
    RouteOpen => steps(open_for_connection);
}

const RANDOM_BYTES: usize = 24;
/// How long after an unseal running commands have to resume their placeholders.
const RESUME_WINDOW: Duration = Duration::from_secs(3);

pub fn grant_ended() -> Error {
    Code::AccessDenied
        .error("the grant that this placeholder came from has ended")
        .hint("start the command again with `bursar run --route`")
}

pub fn base_url(call: &Call, route: &Name) -> Result<String> {
    Ok(format!("http://{}/{route}", call.services.proxy.require()?.address))
}

/// Ties a placeholder to the connection, once the call's row is durable.
async fn open_for_connection(request: &mut Request<'_>) -> Result<OpenRoute> {
    let services = &request.engine.services;
    services.proxy.wait_for_start().await;
    let (opened, lease) = request.write(open).await?;
    request.lease = Some(LeaseGuard::new(&services.leases, &opened.placeholder, lease));
    Ok(opened)
}

fn open(call: &mut Call, params: RouteOpen) -> Result<(OpenRoute, Lease)> {
    let RouteOpen { name, project, reason, resume } = params;
    let base_url = base_url(call, &name)?;
    let request = BrokerRequest {
        project,
        via: Via::Route(name.clone()),
        reason,
        check_only: resume.is_some(),
    };
    let (placeholder, lease) = lease(call, &name, request, resume)?;
    let route = Route::named(call, &name)?;
    let variables = route_targets::variables(
        &route,
        &placeholder,
        Some(call.services.proxy.require()?.address),
    )
    .into_iter()
    .collect();
    Ok((
        OpenRoute {
            base_url,
            placeholder,
            variables,
            url_variable: route.url_variable,
            key_variable: route.key_variable,
        },
        lease,
    ))
}

/// Returns a new placeholder for the route, or `resume` if its grant is still live.
pub fn lease(
    call: &mut Call,
    route: &Name,
    request: BrokerRequest,
    resume: Option<SecretText>,
) -> Result<(SecretText, Lease)> {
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
    Ok((
        placeholder,
        Lease {
            route: route.clone(),
            project: request.project,
            grant,
            origin: call.origin.clone(),
        },
    ))
}

/// Words the refusal of a request that no lease stands behind.
pub fn refuse_unknown(call: &mut Call, has_placeholder: bool) -> Error {
    call.entry.actor = "proxy:unknown".into();
    if let Err(sealed) = call.state.seal.require_open() {
        return sealed;
    }
    // Reply with a 503 while runs may still resume: clients retry a 503, but give up on a 401.
    let since = call.state.seal.open_since();
    if has_placeholder
        && since.is_some_and(|since| (since..since + RESUME_WINDOW).contains(&call.now))
    {
        return Code::Sealed
            .error(
                "the vault has only just been unsealed, and this placeholder's run is not back yet",
            )
            .hint("try again in a moment");
    }
    Code::Unauthorized
        .error("the request has no placeholder key, or one whose run has ended")
        .hint("send the key that `bursar run --route` puts in the command's environment")
}
