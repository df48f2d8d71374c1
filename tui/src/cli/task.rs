//! `task`: a pinned command, run by the daemon.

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
    Session,
    fetch::{self, Asking},
};

/// How much of each stream a report keeps.
const REPORT_BYTES: usize = 128 << 10;

#[derive(clap::Args)]
pub struct Task {
    /// The task, as the daemon's config file names it
    name: Option<Name>,
    #[command(flatten)]
    asking: Asking,
}

/// A whole run, for a reader that does not take a stream.
#[derive(serde::Serialize)]
pub struct Report {
    #[serde(flatten)]
    pub ending: TaskEnding,
    stdout: String,
    stderr: String,
    /// Whether the start of either stream is left out.
    truncated: bool,
}

pub fn run(session: &Session, Task { name, asking }: Task) -> Result<ExitCode> {
    let Some(name) = name else { return list(session, &asking).map(|()| ExitCode::SUCCESS) };
    let (project, reason) = (asking.project()?, asking.reason.clone());
    let request = BrokerRequest {
        project: project.clone(),
        via: Via::Task(name.clone()),
        reason: reason.clone(),
        check_only: false,
    };
    // Only the asking is repeated while waiting. A run that was cut off must not start again by itself.
    let (mut client, _) = fetch::once_granted(session, &asking, |client| client.call(&request))?;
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
        out.say(&format!("{} was stopped at its time limit", run.name));
    }
    Ok(ending.exit_code.into())
}

/// `go_on` is asked about once a second, and an error from it gives the run up.
pub fn report(
    client: &mut Client,
    run: &TaskRun,
    go_on: impl Fn() -> Result<()>,
) -> Result<Report> {
    let (mut streams, mut truncated) = ([Vec::new(), Vec::new()], false);
    let ending = client.call_watching(run, |event| {
        if let Event::Output { stream, data_base64 } = event {
            let kept = &mut streams[usize::from(stream == OutputStream::Stderr)];
            kept.extend_from_slice(data_base64.expose());
            truncated |= kept.drain(..kept.len().saturating_sub(REPORT_BYTES)).len() > 0;
        }
        go_on()
    })?;
    let [stdout, stderr] = streams.map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    Ok(Report { ending, stdout, stderr, truncated })
}

fn list(session: &Session, asking: &Asking) -> Result<()> {
    session.out.table(
        &session.anyone(&asking.agent)?.list(TaskList::default(), usize::MAX)?,
        "no tasks; they are defined in the daemon's config file",
        ["NAME", "SECRETS", "LIMIT", "ABOUT"],
        |task| {
            let about = task.description.as_ref().map(ToString::to_string).or(task.runs.clone());
            let limit = brief(Duration::from_secs(task.timeout_seconds));
            [task.name.to_string(), names::join(&task.paths, " "), limit, about.unwrap_or_default()]
        },
    )
}
