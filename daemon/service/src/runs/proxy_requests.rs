//! Answers the proxy, which asks about each request and connection, and reports what it has seen.

use std::sync::Arc;

use bursar_engine::{Origin, Priority};
use bursar_ipc::{
    new_request_id,
    proxy::{OpenStream, PermitRequest, ProxyReply, ProxyRequest},
};
use bursar_model::{Action, Cover};
use bursar_shared::{
    Code, Result,
    api::{BrokerRequest, GrantStatus, HostPort, Via},
    handover::DECOY_SENT,
    limits,
    names::RunId,
    refusals,
    secret::SecretText,
};

use super::{hosts, manage::end_run};
use crate::{
    broker::{self, placeholders, route_use},
    decoys, grants,
    state::{Call, Engine, Lease, Run, leases::placeholder_hash},
};

pub async fn answer_proxy(engine: &Arc<Engine>, request: ProxyRequest) -> Result<ProxyReply> {
    match request {
        ProxyRequest::Http(request) => permit(engine, request).await,
        ProxyRequest::Tunnel(id, host) => {
            let asked = host.clone();
            counted(engine, &id, &host, move |call, run| hosts::connect(call, run, &asked)).await
        }
        ProxyRequest::Refused(id, host, why) => {
            let named = host.clone();
            counted(engine, &id, &host, move |call, _| {
                call.note("host", named);
                call.note("why", format!("{why:.256}"));
                Err(Code::Forbidden.error(why))
            })
            .await
        }
        ProxyRequest::Decoy(id, host, index) => {
            let run = engine.services.runs.live(&id)?;
            let (origin, tripped) = (origin_for(&run.origin, Action::RouteUse), run.clone());
            let outcome =
                engine.write(origin, move |call| trip(call, &tripped, host, index)).await.result;
            // The run ends even if the alarm could not be written.
            if run.require_live().is_ok() {
                run.end(DECOY_SENT.into());
            }
            outcome
        }
        ProxyRequest::SshHostKey(id, host, key) => {
            let run = engine.services.runs.live(&id)?;
            let is_named = |via: &Via| matches!(via, Via::SshTo(_, hosts) if hosts.contains(&host));
            if run.facts.via.iter().any(is_named) && key.len() <= limits::NOTE_BYTES {
                run.progress.lock().ssh_host_keys.insert(host, key);
            }
            Ok(ProxyReply::Done)
        }
        ProxyRequest::Recheck(stream) => recheck(engine, stream).await,
    }
}

/// The origin of one use, which passes the same gate as the call that opened it.
fn origin_for(opened_by: &Origin, action: Action) -> Arc<Origin> {
    Arc::new(Origin {
        action,
        request_id: new_request_id(),
        priority: Priority::Low,
        ..opened_by.clone()
    })
}

/// Runs `decide` on the writer, and counts its answer in the run's list of hosts.
async fn counted(
    engine: &Engine,
    id: &RunId,
    host: &HostPort,
    decide: impl FnOnce(&mut Call, &Run) -> Result<ProxyReply> + Send + 'static,
) -> Result<ProxyReply> {
    let run = engine.services.runs.live(id)?;
    let (origin, deciding) = (origin_for(&run.origin, Action::HostConnect), run.clone());
    let decide = move |call: &mut Call| {
        call.note("run", &deciding.facts.id);
        deciding.require_live().and_then(|()| decide(call, &deciding))
    };
    let answer = engine.write(origin, decide).await.result;
    run.count(host, answer.as_ref().err().map(|error| error.message.as_str()));
    answer
}

/// A placeholder that a run opened works only on that run's connections, and no other does.
fn lease_of(engine: &Engine, placeholder: &SecretText, run: Option<&RunId>) -> Option<Arc<Lease>> {
    let lease = engine.services.leases.lock().get(&placeholder_hash(placeholder)).cloned();
    lease.filter(|lease| lease.origin.run.as_ref() == run)
}

/// The key is returned only once the request's audit row is durable.
async fn permit(engine: &Engine, request: PermitRequest) -> Result<ProxyReply> {
    let run = request.run.as_ref().map(|id| engine.services.runs.live(id)).transpose()?;
    let (host, has_placeholder) = (request.host.clone(), request.placeholder.is_some());
    let lease = match &request.placeholder {
        Some(placeholder) => lease_of(engine, placeholder, request.run.as_ref()),
        None => run.as_ref().and_then(|run| route_use::lease_for_anonymous(run, &request)),
    };
    let answer = match lease {
        Some(lease) => {
            let (origin, run) = (origin_for(&lease.origin, Action::RouteUse), run.clone());
            let decide = move |call: &mut Call| {
                if let Some(run) = run {
                    call.note("run", &run.facts.id);
                    run.require_live()?;
                }
                route_use::permit(call, &lease, &request)
            };
            engine.write(origin, decide).await.result
        }
        None => {
            engine
                .write_internal(Action::RouteUse, move |call| {
                    Err(placeholders::refuse_unknown(call, has_placeholder))
                })
                .await
        }
    };
    if let Some((run, host)) = run.zip(host) {
        run.count(&host, answer.as_ref().err().map(|error| error.message.as_str()));
    }
    answer.map(ProxyReply::Http)
}

fn trip(call: &mut Call, run: &Run, host: Option<HostPort>, index: usize) -> Result<ProxyReply> {
    call.note("run", &run.facts.id);
    host.iter().for_each(|host| call.note("host", host));
    let place = run.decoy_places.get(index).map_or("its sandbox", |place| place.as_str());
    let target = host.map_or_else(|| "a route".to_owned(), |host| host.to_string());
    decoys::trip_for_sending(call, format!("tried to send the decoy from {place} to {target}"))?;
    end_run(call, run, DECOY_SENT.into());
    Err(refusals::unauthorized())
}

async fn recheck(
    engine: &Arc<Engine>,
    OpenStream { grant, run, placeholder }: OpenStream,
) -> Result<ProxyReply> {
    let run = run.map(|id| engine.services.runs.live(&id)).transpose()?;
    let origin = match placeholder {
        Some(placeholder) => lease_of(engine, &placeholder, run.as_ref().map(|run| &run.facts.id))
            .map(|lease| lease.origin.clone()),
        None => run.map(|run| run.origin.clone()),
    };
    let check = move |call: &mut Call| {
        let grant = grants::named(call, &grant)?;
        let via = grant.via.clone().ok_or_else(refusals::unauthorized)?;
        let request = broker::grant_request(
            call,
            BrokerRequest { project: grant.project.clone(), via, reason: None, check_only: true },
        )?;
        let cover = grants::assess(call, &request, &|other| other.first_id() == grant.first_id())?;
        // A grant for one use ended when the stream opened, and lets that stream finish.
        match matches!(cover, Cover::Granted(_))
            || (grant.once && grant.status == GrantStatus::Expired)
        {
            true => Ok(ProxyReply::Done),
            false => Err(Code::AccessDenied.error(format!("grant {} has ended", grant.id))),
        }
    };
    engine.read_unrecorded(origin.ok_or_else(refusals::unauthorized)?.into(), check).await
}
