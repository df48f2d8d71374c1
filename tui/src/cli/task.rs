//! `bursar task`: asks the daemon to run one of its configured commands.

use std::{io::Write, process::ExitCode, time::Duration};

use bursar_shared::{
    Result,
    api::{BrokerRequest, Event, OutputStream, TaskEnding, TaskList, TaskRun, Via},
    client::Client,
    error::OrFail,
    names::{self, Name},
    time::brief,
};

use super::{
    fetch::{self, AccessArgs},
    session::Session,
};

/// A report keeps this many bytes from the end of each stream.
const REPORT_BYTES: usize = 128 << 10;

#[derive(clap::Args)]
pub struct Task {
    /// The task, as the daemon's config file names it
    name: Option<Name>,
    #[command(flatten)]
    access: AccessArgs,
}

/// The result and output of a task, for a caller that cannot stream.
#[derive(serde::Serialize)]
pub struct TaskReport {
    #[serde(flatten)]
    pub ending: TaskEnding,
    stdout: String,
    stderr: String,
    /// Whether the start of either stream was dropped.
    truncated: bool,
}

pub fn run(session: &Session, Task { name, access }: Task) -> Result<ExitCode> {
    let Some(name) = name else { return list(session, &access).map(|()| ExitCode::SUCCESS) };
    let (project, reason) = (access.project()?, access.reason.clone());
    let request = BrokerRequest {
        project: project.clone(),
        via: Via::Task(name.clone()),
        reason: reason.clone(),
        check_only: false,
    };
    // Only the access request is retried while waiting. An interrupted task must not start again by
    // itself.
    let (mut client, _) =
        fetch::call_when_granted(session, &access, |client| client.call(&request))?;
    let (run, out) = (TaskRun { name, project, reason }, &session.out);
    let ending = if out.json {
        let report = report(&mut client, &run, || Ok(()))?;
        out.json(&report).map(|()| report.ending)?
    } else {
        client.call_watching(&run, |event| match event {
            Event::Output { stream: OutputStream::Stdout, data_base64 } => {
                out.raw(data_base64.expose())
            }
            Event::Output { data_base64, .. } => {
                std::io::stderr().write_all(data_base64.expose()).or_fail("write to standard error")
            }
            _ => Ok(()),
        })?
    };
    if ending.timed_out {
        out.message(&format!("{} was stopped at its time limit", run.name));
    }
    Ok(ending.exit_code.into())
}

/// Runs a task and collects its output. `check_cancelled` is called about once a second, and an
/// error from it abandons the task.
pub fn report(
    client: &mut Client,
    run: &TaskRun,
    check_cancelled: impl Fn() -> Result<()>,
) -> Result<TaskReport> {
    let (mut streams, mut truncated) = ([Vec::new(), Vec::new()], false);
    let ending = client.call_watching(run, |event| {
        if let Event::Output { stream, data_base64 } = event {
            let kept = &mut streams[usize::from(stream == OutputStream::Stderr)];
            kept.extend_from_slice(data_base64.expose());
            truncated |= kept.drain(..kept.len().saturating_sub(REPORT_BYTES)).len() > 0;
        }
        check_cancelled()
    })?;
    let [stdout, stderr] = streams.map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    Ok(TaskReport { ending, stdout, stderr, truncated })
}

fn list(session: &Session, access: &AccessArgs) -> Result<()> {
    session.out.table(
        &session.agent_or_operator(&access.agent)?.list(TaskList::default(), usize::MAX)?,
        "no tasks; they are defined in the daemon's config file",
        ["NAME", "SECRETS", "LIMIT", "ABOUT"],
        |task| {
            let about = task.description.as_ref().map(ToString::to_string).or(task.runs.clone());
            let limit = brief(Duration::from_secs(task.timeout_seconds));
            [task.name.to_string(), names::join(&task.paths, " "), limit, about.unwrap_or_default()]
        },
    )
}
