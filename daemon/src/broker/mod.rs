//! The uses in which the daemon holds a secret for an agent: HTTP routes, SSH and pinned commands.
//!
//! Each comes through [`authorize`], and so meets the decoys, policies and grants that a fetch does.

pub mod leases;
pub mod proxy;
mod reach;
pub mod routes;
pub mod ssh;
pub mod tasks;

use std::{collections::BTreeSet, net::SocketAddr, sync::Arc};

use bursar_shared::{
    Code, Result,
    api::{BrokerRequest, Brokered, Via},
    mask,
    names::{Note, Project, SecretPath},
    secret::SecretBytes,
};
use tokio::sync::watch;

use self::{leases::Leases, routes::Route};
use crate::{
    alarms::honey,
    engine::Call,
    grants::{self, Grant},
    identity,
    process::{Config, Place},
    secrets::Secret,
};

/// What lives only as long as the daemon.
#[derive(Default)]
pub struct Broker {
    leases: Leases,
    pub runs: tasks::Runs,
    /// Where the proxy listens, while it does.
    proxy: watch::Sender<Option<SocketAddr>>,
}

/// A mistake in the config file is refused at start.
pub fn check(config: &Config, place: Place) -> Result<()> {
    config
        .proxy
        .iter()
        .try_for_each(|proxy| proxy.check().map_err(|error| error.within(place(&["proxy"]))))?;
    config.tasks.iter().try_for_each(|(name, task)| {
        task.check().map_err(|error| error.within(place(&["tasks", name.as_str()])))
    })
}

struct Wish {
    project: Project,
    via: Via,
    reason: Option<Note>,
    may_ask: bool,
}

/// The live grants that allow the wish. Otherwise it says why not, having asked if it may.
fn authorize(
    call: &mut Call,
    Wish { project, via, reason, may_ask }: Wish,
) -> Result<Vec<Arc<Grant>>> {
    call.note("via", &via);
    let paths: BTreeSet<_> = match &via {
        Via::Route(name) => [Route::named(call, name)?.path].into(),
        Via::Task(name) => tasks::named(call, name)?.paths(),
        Via::Ssh(path) => [path.clone()].into(),
    };
    call.entry.paths = paths.iter().cloned().collect();
    let principal = call.principal()?.clone();
    let agent = principal.agent.clone().ok_or_else(identity::unauthorized)?;
    // The gate knows only the paths that a call spells out.
    let decoys = honey::among(call, &call.namespace, &paths)?;
    if !decoys.is_empty() {
        honey::trip(call, &principal, decoys)?;
        return Err(identity::unauthorized());
    }
    let request = grants::Request { agent, project, via: Some(via), paths, reason, may_ask };
    grants::authorize(call, &request)
}

pub fn request(call: &mut Call, params: BrokerRequest) -> Result<Brokered> {
    let BrokerRequest { project, via, reason, check_only } = params;
    let grants = authorize(call, Wish { project, via, reason, may_ask: !check_only })?;
    // Nothing is used, so an agent that polls need not have a row each time.
    call.entry.foldable = true;
    Ok(Brokered { grants: grants.iter().map(|grant| grant.id.clone()).collect() })
}

/// What a grant for `via` lets its agent do, for the person who decides.
pub fn in_words(call: &Call, via: &Via) -> Result<String> {
    let words = match via {
        Via::Route(name) => Route::look_up(call, name)?
            .intact()
            .map(|route| format!("send {}", route.definition.0.reach())),
        Via::Task(name) => tasks::named(call, name).ok().map(|task| format!("run {task}")),
        Via::Ssh(_) => Some("log in wherever this SSH key is accepted, and sign with it".into()),
    };
    Ok(words.unwrap_or_else(|| "nothing, since it is no longer defined".into()))
}

/// The current value of a secret that must be masked in whatever comes back.
fn maskable_value(call: &Call, path: &SecretPath) -> Result<SecretBytes> {
    let secret = Secret::named(call, path)?;
    let value = secret.value(&call.db, secret.version)?;
    if value.expose().trim_ascii().len() < mask::SHORTEST {
        return Err(Code::Conflict
            .error(format!("{path} is too short to be masked, so it is not used"))
            .hint(format!("an operator must store a value of {} bytes or more", mask::SHORTEST)));
    }
    Ok(value)
}
