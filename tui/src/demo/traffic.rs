//! Makes the sample agents' requests while the demo's console is open.

use std::{path::Path, thread, time::Duration};

use bursar_shared::{
    Result,
    api::{Event, SysWatch},
};

use super::{
    sandbox::SandboxedAgent,
    vault::{CI_REQUEST, CODING_REQUEST, DECOY_REQUEST, DemoVault, SampleAgents, SampleRequest},
};

/// This leaves the user time to log in and look around before the alarm is raised.
const DECOY_DELAY: Duration = Duration::from_secs(25);
const REQUEST_INTERVAL: Duration = Duration::from_secs(8);

/// Starts a thread for each agent. The threads end with the daemon or with this process.
pub fn start(vault: &DemoVault) {
    let spawn = |run: fn(&SampleAgents) -> Result<()>| {
        let agents = vault.agents.clone();
        thread::spawn(move || run(&agents));
    };
    spawn(|agents| keep_asking(agents, &CI_REQUEST));
    spawn(|agents| keep_asking(agents, &CODING_REQUEST));
    let (agents, folder) = (vault.agents.clone(), vault.folder().to_owned());
    thread::spawn(move || keep_working_in_sandbox(&agents, &folder));
    spawn(|agents| {
        until_unsealed(agents)?;
        thread::sleep(DECOY_DELAY);
        until_unsealed(agents)?;
        agents.log_in(DECOY_REQUEST.agent)?.call(&DECOY_REQUEST.request()?).map(drop)
    });
}

fn until_unsealed(agents: &SampleAgents) -> Result<()> {
    let mut client = agents.endpoint.connect()?;
    let mut sealed = client.call(&SysWatch {})?.sealed;
    while sealed {
        if let Some(Event::Status(status)) = client.next_event(None)? {
            sealed = status.sealed;
        }
    }
    Ok(())
}

/// Uses its route, and keeps trying a host that it was not given, until its run is ended.
fn keep_working_in_sandbox(agents: &SampleAgents, folder: &Path) -> Result<()> {
    until_unsealed(agents)?;
    let mut agent = SandboxedAgent::start(folder)?;
    while agent.attempt("route").and_then(|_| agent.attempt("host")).is_some() {
        thread::sleep(REQUEST_INTERVAL);
    }
    Ok(())
}

/// Repeats the request whatever the reply, as a scheduled job would.
fn keep_asking(agents: &SampleAgents, sample: &SampleRequest) -> Result<()> {
    let request = sample.request()?;
    loop {
        until_unsealed(agents)?;
        let _ = agents.log_in(sample.agent).and_then(|mut agent| agent.call(&request));
        thread::sleep(REQUEST_INTERVAL);
    }
}
