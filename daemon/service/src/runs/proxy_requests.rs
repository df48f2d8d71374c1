//! Answers the proxy, which asks about each request and connection, and reports what it has seen.

use std::sync::Arc;

use bursar_engine::{Origin, Priority};
use bursar_ipc::{
    new_request_id,
    proxy::{OpenStream, ProxyReply, ProxyRequest},
};
use bursar_model::{Action, Cover};
use bursar_shared::{
    Code, Result,
    api::{BrokerRequest, GrantStatus, HostPort, Via},
    handover::DECOY_SENT,
    limits,
    names::{GrantId, RunId},
    refusals,
    secret::SecretText,
};

use super::{hosts, manage::end_run};
use crate::{
    broker::{self, held, placeholders, refresh_tokens, route_use},
    decoys, grants,
    state::{Call, Engine, Lease, Run, leases::placeholder_hash},
};

pub async fn answer_proxy(engine: &Arc<Engine>, request: ProxyRequest) -> Result<ProxyReply> {
    match request {
        ProxyRequest::Http(request) => {
            let (placeholder, run, host) =
                (request.placeholder.clone(), request.run.clone(), request.host.clone());
            let anonymous = || {
                route_use::lease_for_anonymous(
                    &*engine.services.runs.find(run.as_ref()?)?,
                    &request,
                )
            };
            let lease = placeholder
                .as_ref()
                .map_or_else(anonymous, |placeholder| lease_of(engine, placeholder, run.as_ref()));
            use_route(engine, lease.ok_or(placeholder.is_some()), run, host, move |call, lease| {
                route_use::permit(call, lease, &request)
            })
            .await
        }
        ProxyRequest::Database(login) => {
            let (lease, run, host) = (
                lease_of(engine, &login.placeholder, login.run.as_ref()),
                login.run.clone(),
                login.host.clone(),
            );
            use_route(
                engine,
                lease.ok_or(!login.placeholder.expose().is_empty()),
                run,
                host,
                move |call, lease| route_use::permit_database(call, lease, &login),
            )
            .await
        }
        ProxyRequest::Statement(stream, text) => {
            let origin = origin_for(&opener_of(engine, &stream)?, Action::RouteStatement);
            let audit = move |call: &mut Call| {
                call.note("statement", format!("{text:.4000}"));
                require_still_allowed(call, &stream.grant)
            };
            engine.write(origin, audit).await.result
        }
        ProxyRequest::IsKnown(placeholder, run) => lease_of(engine, &placeholder, run.as_ref())
            .map(|_| ProxyReply::Done)
            .ok_or_else(refusals::unauthorized),
        ProxyRequest::AwaitAnswer(stream) => await_answer(engine, stream).await,
        ProxyRequest::Release(id) => engine
            .write_internal(Action::Housekeeping, move |call| held::release(call, &id))
            .await
            .map(|()| ProxyReply::Done),
        ProxyRequest::StoreToken(token) => engine
            .write_internal(Action::RouteRefresh, |call| refresh_tokens::store(call, token))
            .await
            .map(ProxyReply::Stored),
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
        ProxyRequest::Recheck(stream) => {
            engine
                .read_unrecorded(opener_of(engine, &stream)?.into(), move |call| {
                    require_still_allowed(call, &stream.grant)
                })
                .await
        }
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

fn trip(call: &mut Call, run: &Run, host: Option<HostPort>, index: usize) -> Result<ProxyReply> {
    call.note("run", &run.facts.id);
    host.iter().for_each(|host| call.note("host", host));
    let place = run.decoy_places.get(index).map_or("its sandbox", |place| place.as_str());
    let target = host.map_or_else(|| "a route".to_owned(), |host| host.to_string());
    decoys::trip_for_sending(call, format!("tried to send the decoy from {place} to {target}"))?;
    end_run(call, run, DECOY_SENT.into());
    Err(refusals::unauthorized())
}

/// The key is returned only once the audit row is durable. Where there is no lease, the error says
/// whether there was a placeholder.
async fn use_route(
    engine: &Engine,
    lease: Result<Arc<Lease>, bool>,
    run: Option<RunId>,
    host: Option<HostPort>,
    decide: impl FnOnce(&mut Call, &Lease) -> Result<ProxyReply> + Send + 'static,
) -> Result<ProxyReply> {
    let run = run.map(|id| engine.services.runs.live(&id)).transpose()?;
    let answer = match lease {
        Ok(lease) => {
            let (origin, run) = (origin_for(&lease.origin, Action::RouteUse), run.clone());
            let decide = move |call: &mut Call| {
                if let Some(run) = run {
                    call.note("run", &run.facts.id);
                    run.require_live()?;
                }
                decide(call, &lease)
            };
            engine.write(origin, decide).await.result
        }
        Err(has_placeholder) => {
            engine
                .write_internal(Action::RouteUse, move |call| {
                    Err(placeholders::refuse_unknown(call, has_placeholder))
                })
                .await
        }
    };
    let is_decided = answer.as_ref().map_or_else(
        |error| error.code != Code::PendingApproval,
        |reply| !matches!(reply, ProxyReply::ShowRequest(_)),
    );
    if let Some((run, host)) = run.zip(host).filter(|_| is_decided) {
        run.count(&host, answer.as_ref().err().map(|error| error.message.as_str()));
    }
    answer
}

/// The origin of the call that opened the stream's placeholder, or else its run.
fn opener_of(engine: &Engine, OpenStream { run, placeholder, .. }: &OpenStream) -> Result<Origin> {
    let run = run.as_ref().map(|id| engine.services.runs.live(id)).transpose()?;
    let origin = match placeholder {
        Some(placeholder) => lease_of(engine, placeholder, run.as_ref().map(|run| &run.facts.id))
            .map(|lease| lease.origin.clone()),
        None => run.map(|run| run.origin.clone()),
    };
    origin.ok_or_else(refusals::unauthorized)
}

fn require_still_allowed(call: &mut Call, id: &GrantId) -> Result<ProxyReply> {
    let grant = grants::named(call, id)?;
    let via = grant.via.clone().ok_or_else(refusals::unauthorized)?;
    let request = broker::grant_request(
        call,
        BrokerRequest { project: grant.project.clone(), via, reason: None, check_only: true },
    )?;
    let cover = grants::assess(call, &request, &|other| other.first_id() == grant.first_id())?;
    // A grant for one use ended when the stream opened, and lets that stream finish.
    match matches!(cover, Cover::Granted(_)) || (grant.once && grant.status == GrantStatus::Expired)
    {
        true => Ok(ProxyReply::Done),
        false => Err(Code::AccessDenied.error(format!("grant {} has ended", grant.id))),
    }
}

/// A grant that nobody answers lapses, which is a change too.
async fn await_answer(engine: &Arc<Engine>, stream: OpenStream) -> Result<ProxyReply> {
    let mut changes = engine.changes();
    loop {
        let (origin, id) = (opener_of(engine, &stream)?.into(), stream.grant.clone());
        if !engine
            .read_unrecorded(origin, move |call| Ok(grants::named(call, &id)?.is_pending(call.now)))
            .await?
        {
            return Ok(ProxyReply::Done);
        }
        let _ = changes.recv().await;
    }
}
