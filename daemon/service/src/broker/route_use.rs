//! Decides about one HTTP request, or one database connection, through the proxy.

use std::sync::Arc;

use bursar_ipc::proxy::{
    CredentialSource, DatabaseLogin, DatabasePermit, GitCall, Permit, PermitRequest, ProxyReply,
    SecretVersion, secrets::check_shape,
};
use bursar_model::{Grant, aws_rules, git_rules, route_rules};
use bursar_shared::{
    Code, Result,
    api::{BrokerRequest, HeldRequest, Placement, RouteInfo, Via},
    decode,
    names::{self, GrantId},
    route_targets::Database,
    secret::SecretText,
};

use super::{
    authorize::{grant_request, require_maskable},
    budgets, held,
    placeholders::{base_url, grant_ended},
};
use crate::{
    grants::{self, GrantRequest},
    records::{Route, Secret},
    secrets,
    state::{Call, Lease, Run},
};

/// A run may read from a route's host with no placeholder, as tools do to check that it is up or to
/// download what is public. Such a request gets no key.
pub fn lease_for_anonymous(run: &Run, request: &PermitRequest) -> Option<Arc<Lease>> {
    let host =
        request.host.as_ref().filter(|_| matches!(request.method.as_str(), "GET" | "HEAD"))?;
    let fits = |route: &RouteInfo| {
        route.auth != Placement::Aws
            && route_rules::upstream_for(route, host, &request.path).is_ok()
    };
    run.routes.iter().find(|(route, _)| fits(route)).map(|(_, lease)| lease.clone())
}

/// Returns the lease's route, its live grants, and the id of the first.
fn authorize(call: &mut Call, lease: &Lease) -> Result<(RouteInfo, Vec<Arc<Grant>>, GrantId)> {
    let request = BrokerRequest {
        project: lease.project.clone(),
        via: Via::Route(lease.route.clone()),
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
    Ok((Route::named(call, &lease.route)?, cover, grant))
}

pub fn permit(call: &mut Call, lease: &Lease, proxied: &PermitRequest) -> Result<ProxyReply> {
    call.note("request", format!("{:.32} {:.256}", proxied.method, proxied.path));
    proxied.host.iter().for_each(|host| call.note("host", host));
    let (route, cover, grant) = authorize(call, lease)?;
    let (upstream, auth, below) = destination(call, &route, proxied)?;
    let url = format!("{upstream}{below}");
    if route_rules::needs_own_approval(&route, &proxied.method, &url, below) {
        budgets::require(call, &route, false)?;
        let Some(shown) = &proxied.shown else {
            call.entry.is_recorded = false;
            return Ok(ProxyReply::ShowRequest(auth.clone()));
        };
        let request = HeldRequest {
            method: proxied.method.clone(),
            url: format!("{url}{}", shown.url),
            ..shown.clone()
        };
        match &proxied.approval {
            Some(id) => held::spend(call, id, &lease.project, &request)?,
            None => return Err(held::ask(call, &route, &lease.project, request)?),
        }
    }
    budgets::require(call, &route, true)?;
    let used = proxied.placeholder.as_ref().map(|_| use_secret(call, &route, cover)).transpose()?;
    let (key, version) = used.unzip();
    if key.is_none() {
        call.entry.paths.clear();
        call.note("key", "not added");
    }
    let is_derived = route.auth == Placement::Aws || route.options.mint.is_some();
    Ok(ProxyReply::Http(Permit {
        base_url: proxied.host.is_none().then(|| base_url(call, &route.name)).transpose()?,
        source: version.filter(|_| is_derived).map(|version| {
            CredentialSource { namespace: call.namespace.clone(), route: route.clone(), version }
                .into()
        }),
        auth: auth.clone(),
        url,
        upstream,
        key,
        grant,
    }))
}

/// Applies the route's rules. Returns the upstream, the key's placement there, and the rest of the path.
fn destination<'a>(
    call: &mut Call,
    route: &'a RouteInfo,
    proxied: &'a PermitRequest,
) -> Result<(String, &'a Placement, &'a str)> {
    if route.auth == Placement::Postgres {
        return Err(Code::InvalidRequest
            .error(format!("the route {} is for PostgreSQL, and not for HTTP", route.name)));
    }
    let (mut upstream, auth, below) = match &proxied.host {
        Some(host) => route_rules::upstream_for(route, host, &proxied.path)?,
        None => (
            route.upstream.clone(),
            &route.auth,
            route_rules::below_base_url(&route.name, &proxied.path)?,
        ),
    };
    route_rules::require(route, &proxied.method, below)?;
    if let Some(GitCall::Push(updates)) = &proxied.git {
        call.note(
            "refs",
            format!("{:.512}", names::join(updates.iter().map(|update| &update.name), " ")),
        );
    }
    git_rules::require(route, &proxied.method, below, proxied.git.as_ref())?;
    if route.auth == Placement::Aws {
        let aws = proxied.aws.as_ref().ok_or_else(|| {
            Code::InvalidRequest
                .error(format!(
                    "the route {} takes only requests that an AWS client has signed",
                    route.name
                ))
                .hint("use the aws command or an SDK, with Signature Version 4; to presign, set `signature_version` to s3v4")
        })?;
        call.note(
            "call",
            format!("{:.256} in {:.32}", aws_rules::names(aws).join(" "), aws.region),
        );
        aws_rules::require(route, aws)?;
        if proxied.host.is_none() {
            upstream = aws_rules::endpoint(&upstream, aws, below);
        }
    }
    Ok((upstream, auth, below))
}

pub fn permit_database(
    call: &mut Call,
    lease: &Lease,
    login: &DatabaseLogin,
) -> Result<ProxyReply> {
    call.note("request", format!("connect to {:.64} as {:.64}", login.database, login.user));
    let (route, cover, grant) = authorize(call, lease)?;
    let is_its_own = |database: &Database| {
        login.host.as_ref().is_none_or(|host| *host == database.server)
            && (&login.user, &login.database) == (&database.user, &database.name)
    };
    let database = Database::of_url(&route.upstream).filter(is_its_own).ok_or_else(|| {
        Code::Forbidden
            .error(format!("this placeholder is for the route {} alone", route.name))
            .hint(format!("it allows {}", route.reach()))
    })?;
    budgets::require(call, &route, true)?;
    let (password, _) = use_secret(call, &route, cover)?;
    Ok(ProxyReply::Database(DatabasePermit {
        database,
        password,
        audits_statements: route.options.audit_statements,
        grant,
    }))
}

/// A value that was stored with `echo`, or saved by Notepad, reads like a clean one.
pub fn secret_text(call: &Call, route: &RouteInfo, secret: &Secret) -> Result<SecretText> {
    let is_json = route.auth == Placement::Aws || route.options.mint.is_some();
    let decode = if is_json { decode::json_text } else { decode::text };
    let text = decode(secret.value(&call.db, secret.version)?.expose());
    let text = text.map_err(|_| {
        Code::Conflict
            .error(format!("{} is not one line of text", secret.path))
            .hint("an operator must store the key alone there")
    })?;
    Ok(text.expose().trim_ascii().into())
}

fn use_secret(
    call: &mut Call,
    route: &RouteInfo,
    cover: Vec<Arc<Grant>>,
) -> Result<(SecretText, SecretVersion)> {
    let secret = Secret::named(call, &route.path)?;
    let text = secret_text(call, route, &secret)?;
    require_maskable(&route.path, text.expose().as_bytes())?;
    check_shape(route, &text)?;
    grants::record_use(call, cover)?;
    secrets::note_use(call, [&secret]);
    Ok((text, SecretVersion { number: secret.version, stored_at: secret.updated_at }))
}
