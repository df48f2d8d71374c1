//! Joining, listing and ending runs.

use std::sync::Arc;

use bursar_model::Action;
use bursar_shared::{
    Code, Result,
    api::{Done, Event, Page, RunChange, RunEnd, RunInfo, RunJoin, RunList},
    names::RunId,
};
use bursar_store::Pager;

use crate::{
    request::Request,
    state::{Call, Engine, Run},
};

handlers! {
    RunJoin => steps(join);
    RunList => read(list);
    RunEnd => write(end);
}

pub fn announce(call: &mut Call, run: &Run, change: RunChange, reason: Option<String>) {
    let RunInfo { namespace, id, agent, .. } = &run.facts;
    call.events.push(Event::Run {
        namespace: namespace.clone(),
        id: id.clone(),
        agent: agent.clone(),
        change,
        reason,
    });
}

/// Tells these runs that the proxy process which served them has been replaced.
pub async fn announce_detached(engine: &Engine, runs: Vec<Arc<Run>>) {
    let tell = move |call: &mut Call| {
        runs.iter().for_each(|run| announce(call, run, RunChange::Detached, None));
        Ok(())
    };
    let _ = engine.write_internal(Action::Housekeeping, tell).await;
}

pub fn end_run(call: &mut Call, run: &Run, why: String) {
    run.end(why.clone());
    announce(call, run, RunChange::Ended, Some(why));
}

/// Returns the run if it is live and the caller is its agent.
pub fn own(call: &mut Call, id: &RunId) -> Result<Arc<Run>> {
    call.note("run", id);
    let run = call.services.runs.live(id)?;
    match call.principal()?.agent.as_ref() == Some(&run.facts.agent) {
        true => Ok(run),
        false => Err(Code::Forbidden.error("this is another agent's run")),
    }
}

async fn join(request: &mut Request<'_>) -> Result<Done> {
    let params = request.typed::<RunJoin>();
    request.joined = Some(request.read(|call| Ok(own(call, &params?.id)?.facts.id.clone())).await?);
    Ok(Done {})
}

fn list(call: &mut Call, params: RunList) -> Result<Page<RunInfo>> {
    let pager = Pager::new(&params)?;
    let after = pager.cursor_or(String::new())?;
    let runs = call.services.runs.all_live().into_iter();
    let shown = runs.filter(|run| {
        run.facts.namespace == call.namespace && run.facts.id.as_str() > after.as_str()
    });
    pager.fill(shown.map(|run| (run.facts.id.clone(), run.info())))
}

fn end(call: &mut Call, RunEnd { id, reason }: RunEnd) -> Result<RunInfo> {
    call.note("run", &id);
    let run = call.services.runs.live(&id).ok().filter(|run| run.facts.namespace == call.namespace);
    let run = run.ok_or_else(|| {
        Code::NotFound
            .error(format!("there is no live run {id} in the namespace `{}`", call.namespace))
            .hint("`bursar runs list` shows those that there are")
    })?;
    call.note("agent", &run.facts.agent);
    let (info, because) =
        (run.info(), reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default());
    call.entry.reason = reason;
    end_run(call, &run, format!("{} ended this run{because}", call.actor()));
    Ok(info)
}
