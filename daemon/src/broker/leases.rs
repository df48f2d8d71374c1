//! Placeholder keys. One confers nothing by itself: it names a login, a route and a grant, and all
//! three are judged again for each request.

use std::{collections::HashMap, sync::Arc, time::Duration};

use bursar_shared::{
    Code, Error, Result,
    api::{OpenRoute, PLACEHOLDER_PREFIX, RouteOpen, Via},
    names::{GrantId, Name, Project},
    secret::SecretText,
};
use data_encoding::HEXLOWER;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use super::{
    Wish,
    proxy::{Ask, Permit},
    reach,
    routes::Route,
};
use crate::{
    crypto::random,
    engine::{Call, Engine, Environment, Lane, Origin},
    grants,
};

/// The audit action of one request through the proxy.
const USE: &str = "route.use";
const RANDOM_BYTES: usize = 24;
/// How long after an unseal the runs have to take up their placeholders again.
const RESUMING: Duration = Duration::from_secs(3);

/// By the placeholder's hash, so that the time of a look-up says nothing of one.
pub type Leases = Mutex<HashMap<[u8; 32], Arc<Lease>>>;

pub struct Lease {
    pub route: Name,
    project: Project,
    grant: GrantId,
    /// That of the call that opened it.
    origin: Origin,
}

/// Keeps a placeholder good until it is dropped.
pub struct Held {
    env: Arc<Environment>,
    hash: [u8; 32],
    lease: Arc<Lease>,
}

fn hash(placeholder: &SecretText) -> [u8; 32] {
    Sha256::digest(placeholder.expose()).into()
}

impl Held {
    pub fn new(env: &Arc<Environment>, placeholder: &SecretText, lease: Lease) -> Self {
        let held = Self { env: env.clone(), hash: hash(placeholder), lease: Arc::new(lease) };
        env.broker.leases.lock().insert(held.hash, held.lease.clone());
        held
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        let mut leases = self.env.broker.leases.lock();
        // Another connection may have resumed it.
        if leases.get(&self.hash).is_some_and(|lease| Arc::ptr_eq(lease, &self.lease)) {
            leases.remove(&self.hash);
        }
    }
}

fn outlived() -> Error {
    Code::AccessDenied
        .error("the grant that this placeholder came from has ended")
        .hint("start the command again with `bursar run --route`")
}

pub fn open(call: &mut Call, params: RouteOpen) -> Result<(OpenRoute, Lease)> {
    let RouteOpen { name, project, reason, resume } = params;
    let address = super::proxy::address(call.env)?;
    let via = Via::Route(name.clone());
    let wish = Wish { project: project.clone(), via, reason, may_ask: resume.is_none() };
    let grant = super::authorize(call, wish)?.pop().ok_or_else(outlived)?.id.clone();
    // The grant's id is in it, so that no later grant can bring a placeholder back.
    let stem = format!("{PLACEHOLDER_PREFIX}{grant}_");
    let is_ours = |text: &SecretText| {
        let tail = text.expose().strip_prefix(&stem).map(|tail| HEXLOWER.decode(tail.as_bytes()));
        matches!(tail, Some(Ok(bytes)) if bytes.len() == RANDOM_BYTES)
    };
    let placeholder = match resume {
        Some(earlier) => Some(earlier).filter(is_ours).ok_or_else(outlived)?,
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

/// Judges one request. The key is returned only once the request's audit row is durable.
pub async fn redeem(engine: &Engine, ask: Ask) -> Result<Permit> {
    let lease = engine.env.broker.leases.lock().get(&hash(&ask.placeholder)).cloned();
    let Some(lease) = lease else {
        let is_placeholder = ask.placeholder.expose().starts_with(PLACEHOLDER_PREFIX);
        return engine.chore(USE, move |call| refuse_unknown(call, is_placeholder)).await;
    };
    let origin = Origin {
        action: USE,
        request_id: Origin::new_request_id(),
        lane: Lane::Bulk,
        ..lease.origin.clone()
    };
    engine.write(Arc::new(origin), move |call| permit(call, &lease, &ask)).await.result
}

fn refuse_unknown(call: &mut Call, is_placeholder: bool) -> Result<Permit> {
    call.entry.actor = "proxy:unknown".into();
    call.memory.seal.require_open()?;
    // Clients try again after a 503, and give up at a 401.
    let since = call.memory.seal.open_since();
    if is_placeholder && since.is_some_and(|since| (since..since + RESUMING).contains(&call.now)) {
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

fn permit(call: &mut Call, lease: &Lease, ask: &Ask) -> Result<Permit> {
    let Lease { route: name, project, .. } = lease;
    call.note("request", format!("{:.32} {:.256}", ask.method, ask.path));
    let via = Via::Route(name.clone());
    let wish = Wish { project: project.clone(), via, reason: None, may_ask: false };
    let cover = match super::authorize(call, wish) {
        Ok(cover) if cover.iter().any(|grant| grant.id == lease.grant) => cover,
        Err(error) if !matches!(error.code, Code::AccessDenied | Code::PendingApproval) => {
            return Err(error);
        }
        _ => return Err(outlived()),
    };
    let below = ask.path.strip_prefix(&format!("/{name}"));
    let below = below.filter(|rest| rest.is_empty() || rest.starts_with('/')).ok_or_else(|| {
        Code::Forbidden
            .error(format!("this placeholder is for the route {name} alone"))
            .hint(format!("start the path with /{name}, as the route's base URL does"))
    })?;
    let route = Route::named(call, name)?;
    reach::require(&route, &ask.method, below)?;
    let value = super::maskable_value(call, &route.path)?;
    // A key stored with `echo` ends in a line break.
    let key = str::from_utf8(value.expose().trim_ascii()).ok();
    let key = key.filter(|key| !key.contains(char::is_control)).ok_or_else(|| {
        Code::Conflict
            .error(format!("{} is not one line of text, so no header can hold it", route.path))
            .hint("an operator must store the key alone there")
    })?;
    grants::spend(call, cover)?;
    Ok(Permit { url: format!("{}{below}", route.upstream), auth: route.auth, key: key.into() })
}
