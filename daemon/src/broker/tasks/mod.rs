//! Pinned commands: admitting a run, and carrying its masked output to the caller.

mod config;
mod runner;
mod standing;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use bursar_shared::{
    Code, Error, Result,
    api::{Event, OutputStream, Page, TaskEnding, TaskInfo, TaskList, TaskRun, Via},
    error::OrFail,
    limits,
    mask::Masker,
    names::Name,
    scope::Scope,
    secret::SecretBytes,
};
use nix::sys::stat::{Mode, fchmod};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt},
    sync::OwnedSemaphorePermit,
    time::{Instant, MissedTickBehavior},
};
use tokio_util::sync::CancellationToken;

pub use self::{
    config::{Task, Tasks},
    runner::ROLE,
    standing::Runs,
};
use self::{runner::Order, standing::Standing};
use super::Wish;
use crate::{
    engine::{Call, Engine},
    grants, policies,
    process::child::{self, Account},
    rpc::Progress,
    store::Pager,
};

const PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
/// How often a run looks whether its caller is still there, and still may.
const PULSE: Duration = Duration::from_secs(1);
/// How long after its time limit the daemon gives up on a runner that has not reported.
const OVERDUE: Duration = Duration::from_secs(15);

pub fn named<'a>(call: &Call<'a>, name: &Name) -> Result<&'a Task> {
    call.env.config.tasks.get(name).filter(|task| task.namespace == call.namespace).ok_or_else(
        || {
            Code::NotFound
                .error(format!("there is no task {name}"))
                .hint("`bursar task` lists them; they are defined in the daemon's config file")
        },
    )
}

/// An agent sees those whose secrets its policies let it ask for, and not what they run.
pub fn list(call: &mut Call, params: TaskList) -> Result<Page<TaskInfo>> {
    let (pager, principal) = (Pager::new(&params)?, call.principal()?);
    let after = pager.cursor_or(String::new())?;
    let inspects = principal.holds(Scope::SecretsInspect, Some(&call.namespace));
    let is_shown = |(name, task): &(&Name, &Task)| {
        let permitted = |agent| policies::require(call, agent, task.secrets.values()).is_ok();
        task.namespace == call.namespace
            && name.as_str() > after.as_str()
            && principal.agent.as_ref().is_none_or(permitted)
    };
    pager.fill(call.env.config.tasks.iter().filter(is_shown).map(|(name, task)| {
        let info = TaskInfo {
            name: name.clone(),
            description: task.description.clone(),
            paths: task.paths().into_iter().collect(),
            timeout_seconds: task.timeout.as_secs(),
            runs: inspects.then(|| task.to_string()),
        };
        (name, info)
    }))
}

pub struct Admitted {
    order: Order,
    account: Account,
    secrets: Vec<SecretBytes>,
    standing: Arc<Standing>,
    place: OwnedSemaphorePermit,
}

pub fn prepare(call: &mut Call, TaskRun { name, project, reason }: TaskRun) -> Result<Admitted> {
    let via = Via::Task(name.clone());
    let cover = super::authorize(call, Wish { project, via, reason, may_ask: true })?;
    let task = named(call, &name)?;
    let (account, caller) = (task.user.clone(), call.origin.context.caller.uid);
    // The daemon's own uid could as well rewrite the config file.
    if Some(account.uid.as_raw()) == caller && caller != Some(call.env.uid) {
        return Err(Code::Forbidden
            .error(format!("{name} runs as your own user, who could read its environment"))
            .hint("the config file must give the task a user of its own"));
    }
    let place = task.places.clone().try_acquire_owned().map_err(|_| {
        Code::RateLimited
            .error(format!("{name} is at the limit of {} runs at a time", limits::RUNS_PER_TASK))
            .hint("try again once one has ended")
    })?;

    let home = account.home.to_string_lossy();
    let usual =
        [("PATH", PATH), ("HOME", &home), ("USER", &account.name), ("LOGNAME", &account.name)];
    let fixed = task.env.iter().map(|(name, value)| (name.as_str(), value.as_str()));
    let plain = |(name, value): (&str, &str)| (name.to_owned(), value.as_bytes().to_vec().into());
    let mut variables: BTreeMap<_, _> = usual.into_iter().chain(fixed).map(plain).collect();
    let mut secrets = Vec::new();
    for (variable, path) in &task.secrets {
        let value = super::maskable_value(call, path)?;
        if value.expose().contains(&0)
            || variable.as_str().len() + value.expose().len() + 2 > 128 << 10
        {
            return Err(Code::Conflict.error(format!(
                "{path} has a NUL byte or is over 128 KiB, so no variable can hold it"
            )));
        }
        variables.insert(variable.to_string(), value.clone());
        secrets.push(value);
    }
    call.note("user", &account.name);
    let standing = Standing::of(call, &cover, task.paths());
    grants::spend(call, cover)?;
    let (command, folder) = (task.command.clone(), task.folder.clone());
    let order = Order { command, folder, variables, timeout: task.timeout };
    Ok(Admitted { order, account, secrets, standing, place })
}

/// Any return closes the runner's socket, at which it ends the command.
pub async fn run(
    engine: &Arc<Engine>,
    admitted: Admitted,
    caller: &mut Progress<'_>,
) -> Result<TaskEnding> {
    let Admitted { order, account, secrets, standing, place: _place } = admitted;
    let masker = tokio::task::spawn_blocking(move || Masker::new(&secrets)).await;
    let masker = masker.or_fail("prepare the masking")??;
    let (mut runner, mut socket) = child::start(ROLE, &account).or_fail("start the task")?;
    let (stdout, stderr) = runner.stdout.take().zip(runner.stderr.take()).ok_or_else(silent)?;
    // The pipes are the daemon's, and a script that writes to /dev/stderr opens one anew.
    let anyone = Mode::from_bits_truncate(0o622);
    fchmod(&stdout, anyone).and_then(|()| fchmod(&stderr, anyone)).or_fail("start the task")?;
    let mut stdout = Pipe::new(OutputStream::Stdout, stdout, masker.clone());
    let mut stderr = Pipe::new(OutputStream::Stderr, stderr, masker);
    let line = serde_json::to_string(&order).or_fail("start the task")? + "\n";
    // A runner that has failed already says why on its standard error.
    let _ = socket.write_all(line.as_bytes()).await;

    let (started, timeout) = (Instant::now(), order.timeout);
    let mut pulse = tokio::time::interval_at(started + PULSE, PULSE);
    pulse.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let stopped = CancellationToken::new();
    let mut carrying = Box::pin(async {
        while stdout.is_open || stderr.is_open {
            let event = tokio::select! {
                () = stopped.cancelled() => break,
                event = stdout.next(), if stdout.is_open => event,
                event = stderr.next(), if stderr.is_open => event,
                _ = pulse.tick() => {
                    if started.elapsed() > timeout + OVERDUE {
                        return Err(silent());
                    }
                    Some(Event::Progress { done: started.elapsed().as_secs(), total: timeout.as_secs() })
                }
            };
            tell(caller, event).await?;
        }
        Ok(())
    });
    // Side by side, so that a caller who stops reading cannot hold off a revocation.
    tokio::select! {
        carried = &mut carrying => carried?,
        error = standing.lost(engine) => {
            drop(socket);
            stopped.cancel();
            // A frame that is half sent must be finished.
            carrying.await?;
            return Err(error.within("the task was stopped"));
        }
    }
    drop(carrying);

    let mut report = Vec::new();
    let _ = tokio::time::timeout(OVERDUE, socket.take(64 << 10).read_to_end(&mut report)).await;
    let ending: Result<TaskEnding> = serde_json::from_slice(&report).map_err(|_| silent())?;
    // What is held back may be the first part of a secret, if the command was cut short.
    if ending.as_ref().is_ok_and(|ending| !ending.timed_out && ending.exit_code <= 128) {
        tell(caller, stdout.rest()).await?;
        tell(caller, stderr.rest()).await?;
    }
    ending
}

async fn tell(caller: &mut Progress<'_>, event: Option<Event>) -> Result<()> {
    let Some(event) = event else { return Ok(()) };
    caller.tell(&event).await.or_fail("reach the caller")
}

fn silent() -> Error {
    Code::Failed
        .error("the task's runner gave no report")
        .hint("the task may have run in part; see what it printed")
}

/// One of the command's two streams.
struct Pipe<R> {
    stream: OutputStream,
    source: R,
    masker: Masker,
    chunk: Vec<u8>,
    is_open: bool,
}

impl<R: AsyncRead + Unpin> Pipe<R> {
    fn new(stream: OutputStream, source: R, masker: Masker) -> Self {
        Self { stream, source, masker, chunk: vec![0; 64 << 10], is_open: true }
    }

    /// It loses nothing if it is cancelled.
    async fn next(&mut self) -> Option<Event> {
        let (count, mut masked) =
            (self.source.read(&mut self.chunk).await.unwrap_or(0), Vec::new());
        self.is_open = count > 0;
        self.masker.feed(&self.chunk[..count], &mut masked);
        self.event(masked)
    }

    fn rest(&mut self) -> Option<Event> {
        let mut masked = Vec::new();
        self.masker.finish(&mut masked);
        self.event(masked)
    }

    fn event(&self, masked: Vec<u8>) -> Option<Event> {
        (!masked.is_empty())
            .then(|| Event::Output { stream: self.stream, data_base64: masked.into() })
    }
}
