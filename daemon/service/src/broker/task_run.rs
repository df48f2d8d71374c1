//! `task.run`: relays a runner's masked output to the caller, and stops the run if it is no longer
//! allowed.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use bursar_ipc::{
    IpcReader, IpcStream,
    runner::{Exit, RunReport},
};
use bursar_shared::{
    Code, Error, Result,
    api::{Event, GrantStatus, TaskEnding},
    error::OrFail,
};
use tokio::time::{Instant, MissedTickBehavior};
use tokio_util::sync::CancellationToken;

use super::tasks::{self, PreparedRun};
use crate::{
    grants, policies,
    request::{Progress, Request},
    state::{ActiveTask, Call, Engine},
};

handlers! {
    TaskRun => steps(run);
}

/// How often a run checks that its caller is still there, and is still allowed.
const CHECK_EVERY: Duration = Duration::from_secs(1);
/// How long after the time limit the daemon gives up on a runner that has not reported.
const OVERDUE: Duration = Duration::from_secs(15);
/// The exit code is the one that `timeout` uses.
const TIMED_OUT: TaskEnding = TaskEnding { exit_code: 124, timed_out: true };

/// Returning closes the runner's socket, which makes the runner end the command.
async fn run(request: &mut Request<'_>) -> Result<TaskEnding> {
    let PreparedRun { launch, run, timeout, active } = request.write(tasks::prepare).await?;
    let (engine, stopped) = (request.engine, CancellationToken::new());
    let mut runner = engine.services.launcher.start(&launch).await?;
    // If the runner has already failed, `relay` gets no report and returns that as the error.
    let _ = runner.ipc.send(&run).await;
    drop(run);
    let IpcStream { reader, writer } = runner.ipc;
    let mut relaying = std::pin::pin!(relay(reader, request.progress(true), timeout, &stopped));
    // Relay and check concurrently, so that a caller who stops reading cannot delay a revocation.
    tokio::select! {
        ending = &mut relaying => ending,
        error = until_refused(engine, &active) => {
            drop(writer);
            stopped.cancel();
            // A frame that is half sent must be finished.
            let _ = relaying.await;
            Err(error.within("the task was stopped"))
        }
    }
}

async fn relay(
    mut runner: IpcReader,
    mut caller: Progress<'_>,
    timeout: Duration,
    stopped: &CancellationToken,
) -> Result<TaskEnding> {
    let started = Instant::now();
    let mut ticks = tokio::time::interval_at(started + CHECK_EVERY, CHECK_EVERY);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let event = tokio::select! {
            () = stopped.cancelled() => return Err(no_report()),
            report = runner.receive() => match report.map_err(|_| no_report())? {
                RunReport::Output { stream, data } => Event::Output { stream, data_base64: data },
                RunReport::Ended(exit) => return ending(exit),
            },
            _ = ticks.tick() => {
                if started.elapsed() > timeout + OVERDUE {
                    return Err(no_report());
                }
                Event::Progress { done: started.elapsed().as_secs(), total: timeout.as_secs() }
            }
        };
        caller.send(&event).await.or_fail("reach the caller")?;
    }
}

fn ending(exit: Result<Exit>) -> Result<TaskEnding> {
    let exit = exit.or_fail("start the task's command");
    let exit_code = match exit.map_err(|error| {
        error.hint("its user must be able to run the program and enter the folder")
    })? {
        Exit::Code(code) => code,
        Exit::Signal(signal) => signal.saturating_add(128),
        Exit::TimedOut => return Ok(TIMED_OUT),
    };
    Ok(TaskEnding { exit_code, timed_out: false })
}

fn no_report() -> Error {
    Code::Failed
        .error("the task's runner gave no report")
        .hint("the task may have run in part; see what it printed, and the daemon's log")
}

/// Returns only once the run must stop, with the reason.
async fn until_refused(engine: &Arc<Engine>, run: &Arc<ActiveTask>) -> Error {
    loop {
        tokio::time::sleep(CHECK_EVERY).await;
        let checked = run.clone();
        if let Err(error) = engine
            .read_unrecorded(run.origin.clone(), move |call| require_allowed(call, &checked))
            .await
        {
            return error;
        }
    }
}

/// Only a refusal or a policy stops a run. A grant that expires, is pending again, or was for one
/// use, does not.
fn require_allowed(call: &mut Call, run: &ActiveTask) -> Result<()> {
    let mut held = BTreeSet::new();
    for id in &run.grants {
        let grant = grants::named(call, id)?;
        if matches!(grant.status, GrantStatus::Revoked | GrantStatus::Denied) {
            return Err(Code::AccessDenied.error(format!("grant {id} was {}", grant.status)));
        }
        policies::require(call, &grant.agent, run.paths.iter())?;
        held.extend(grant.paths);
    }
    run.paths
        .difference(&held)
        .try_for_each(|path| Err(Code::AccessDenied.error(format!("{path} is no longer granted"))))
}
