//! `run.open`, which opens a run's routes and keys, and connects the run to the proxy.

use std::{
    io,
    os::{fd::OwnedFd, unix::net::UnixStream},
    sync::Arc,
};

use bursar_engine::Origin;
use bursar_ipc::{IpcStream, descriptors, proxy::RunSetup};
use bursar_shared::{
    Code, Error, Result,
    api::{BrokerRequest, OpenRun, RunChange, RunInfo, RunOpen, RunRoute, RunSshKey, Via},
    error::OrFail,
    limits, refusals, route_targets,
    secret::SecretText,
};

use super::manage::announce;
use crate::{
    broker::{self, placeholders},
    grants,
    records::Route,
    request::Request,
    state::{Call, Lease, LeaseGuard, Run, RunGuard, RunningProxy},
};

handlers! {
    RunOpen => steps(open_for_connection);
}

async fn open_for_connection(request: &mut Request<'_>) -> Result<OpenRun> {
    request.engine.services.proxy.wait_for_start().await;
    let (opened, run, attachment) = request.write(open).await?;
    if let Some((proxy, setup)) = attachment {
        let (control, for_caller) =
            attach(&proxy, &setup).await.or_fail("connect the run to the proxy")?;
        run.progress.lock().control = Some(control);
        request.descriptor = Some(for_caller);
    }
    run.require_live()?;
    request.run = Some(run);
    Ok(opened)
}

/// Returns the run's control socket, and the caller's end of the socket that carries connections.
async fn attach(proxy: &RunningProxy, setup: &RunSetup) -> io::Result<(IpcStream, OwnedFd)> {
    let ((mut control, control_for_proxy), (for_caller, for_proxy)) =
        (IpcStream::pair()?, UnixStream::pair()?);
    let pass = async {
        descriptors::send(&proxy.new_runs.writer, &[control_for_proxy, for_proxy.into()]).await?;
        control.send(setup).await
    };
    tokio::time::timeout(limits::UNFINISHED_FRAME, pass).await??;
    Ok((control, for_caller.into()))
}

type Attachment = (Arc<RunningProxy>, RunSetup);

fn open(call: &mut Call, params: RunOpen) -> Result<(OpenRun, RunGuard, Option<Attachment>)> {
    call.note("run", &params.id);
    let agent = call.principal()?.agent.clone().ok_or_else(refusals::unauthorized)?;
    require_within_limits(&params)?;
    let facts = RunInfo {
        id: params.id.clone(),
        namespace: call.namespace.clone(),
        agent,
        project: params.project.clone(),
        sandboxed: params.sandboxed,
        command: grants::command_of_caller(call, None, |_| false).map(|command| command.text),
        folder: call.origin.context.caller.cwd.clone(),
        started_at: call.now,
        via: params.via.clone(),
        hosts: Vec::new(),
    };
    let facts = continue_or_start(call, facts)?;
    // A sandbox that names no host still confines its command while the proxy is off.
    let needs_proxy =
        call.services.proxy.is_configured() || !params.sandboxed || !params.via.is_empty();
    let proxy = needs_proxy.then(|| call.services.proxy.require()).transpose()?;

    let mut opened = OpenRun {
        routes: Vec::new(),
        ssh_keys: Vec::new(),
        proxy_address: proxy.as_ref().map(|proxy| proxy.address),
    };
    let (mut leases, mut paths) = (Vec::new(), Vec::new());
    for via in &params.via {
        match open_one(call, &params, via, &mut opened) {
            Ok(lease) => leases.extend(lease),
            Err(error) if params.resume.is_some() && error.code.is_withdrawal() => {}
            Err(error) => return Err(error),
        }
        paths.append(&mut call.entry.paths);
    }
    call.entry.paths = paths;
    call.entry.detail.remove("grant");
    call.note("via", bursar_shared::names::join(params.via.iter().map(Via::to_string), " "));
    let attachment = proxy.map(|proxy| prepare_proxy(call, proxy, &params, &opened)).transpose()?;

    let origin = Origin { run: Some(params.id), ..call.origin.clone() };
    let guard = |(placeholder, lease): (SecretText, Lease)| {
        LeaseGuard::new(
            &call.services.leases,
            &placeholder,
            Lease { origin: origin.clone(), ..lease },
        )
    };
    let leases: Vec<_> = leases.into_iter().map(guard).collect();
    let routes = opened
        .routes
        .iter()
        .zip(&leases)
        .map(|(opened, guard)| (opened.route.clone(), guard.lease.clone()))
        .collect();
    let decoy_places = params.decoys.into_iter().map(|decoy| decoy.place).collect();
    let run = call.services.runs.add(Run {
        facts,
        origin,
        routes,
        decoy_places,
        progress: Default::default(),
    });
    run.progress.lock().leases = leases;
    announce(call, &run, RunChange::Opened, None);
    Ok((opened, run, attachment))
}

fn require_within_limits(params: &RunOpen) -> Result<()> {
    if params.via.len() > limits::VIAS_PER_REQUEST {
        return Err(Error::too_large("`via`", limits::VIAS_PER_REQUEST, "routes, hosts and keys"));
    }
    if params.decoys.len() > limits::DECOYS_PER_RUN {
        return Err(Error::too_large("`decoys`", limits::DECOYS_PER_RUN, "decoys"));
    }
    match params
        .decoys
        .iter()
        .all(|decoy| limits::DECOY_BYTES.contains(&decoy.value.expose().len()))
    {
        true => Ok(()),
        false => Err(Code::InvalidParams.error(format!(
            "a decoy's value has from {} to {} bytes",
            limits::DECOY_BYTES.start(),
            limits::DECOY_BYTES.end()
        ))),
    }
}

/// Only the process that opened a run may open it again, and not once it has been ended.
fn continue_or_start(call: &Call, facts: RunInfo) -> Result<RunInfo> {
    let Some(earlier) = call.services.runs.find(&facts.id) else {
        let of_agent =
            call.services.runs.all_live().into_iter().filter(|run| run.facts.agent == facts.agent);
        if of_agent.count() >= limits::RUNS_PER_AGENT {
            return Err(Code::RateLimited
                .error(format!(
                    "{} is at the limit of {} runs",
                    facts.agent,
                    limits::RUNS_PER_AGENT
                ))
                .hint("wait for one of them to end"));
        }
        return Ok(facts);
    };
    let process = |origin: &Origin| {
        origin.process.as_ref().and_then(|caller| caller.lineage.first().copied())
    };
    if earlier.facts.agent != facts.agent || process(&earlier.origin) != process(call.origin) {
        return Err(Code::Conflict.error("another run has this id").hint("choose a random one"));
    }
    earlier.require_live()?;
    Ok(RunInfo { started_at: earlier.facts.started_at, ..facts })
}

/// Adds a route or a key to `opened`. For a route it returns the placeholder and its lease.
fn open_one(
    call: &mut Call,
    params: &RunOpen,
    via: &Via,
    opened: &mut OpenRun,
) -> Result<Option<(SecretText, Lease)>> {
    let request = BrokerRequest {
        project: params.project.clone(),
        via: via.clone(),
        reason: params.reason.clone(),
        check_only: params.resume.is_some(),
    };
    match via {
        Via::Route(name) => {
            let earlier = params.resume.as_ref().and_then(|earlier| earlier.get(name)).cloned();
            let (placeholder, lease) = placeholders::lease(call, name, request, earlier)?;
            opened.routes.push(RunRoute {
                route: Route::named(call, name)?,
                placeholder: placeholder.clone(),
            });
            return Ok(Some((placeholder, lease)));
        }
        Via::SshTo(path, _) => {
            broker::authorize(call, request)?;
            opened.ssh_keys.push(RunSshKey {
                via: via.clone(),
                key_base64: broker::ssh::public_key(call, path)?,
            });
        }
        Via::Host(_) | Via::Ssh(_) | Via::Task(_) | Via::Request(..) => {
            drop(broker::authorize(call, request)?)
        }
    }
    Ok(None)
}

fn prepare_proxy(
    call: &Call,
    proxy: Arc<RunningProxy>,
    params: &RunOpen,
    opened: &OpenRun,
) -> Result<Attachment> {
    let intercepted =
        opened.routes.iter().flat_map(|opened| route_targets::hosts(&opened.route)).collect();
    let (keys, agent) = (call.db.keys()?, &call.principal()?.name);
    let setup = RunSetup {
        id: params.id.clone(),
        intercepted,
        route_authority: keys.run_authority("routes", agent, params.id.as_str()),
        refusal_authority: keys.run_authority("refusals", agent, params.id.as_str()),
        decoys: params.decoys.clone(),
    };
    proxy.unseal_id.lock().get_or_insert(call.unseal_id()?);
    Ok((proxy, setup))
}
