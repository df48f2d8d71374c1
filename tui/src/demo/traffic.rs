//! Makes the sample agents' requests while the demo's console is open.

use std::{thread, time::Duration};

use bursar_shared::{
    Result,
    api::{Event, SysWatch},
};

use super::vault::{
    CI_REQUEST, CODING_REQUEST, DECOY_REQUEST, DemoVault, SampleAgents, SampleRequest,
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

/// Repeats the request whatever the reply, as a scheduled job would.
fn keep_asking(agents: &SampleAgents, sample: &SampleRequest) -> Result<()> {
    let request = sample.request()?;
    loop {
        until_unsealed(agents)?;
        let _ = agents.log_in(sample.agent).and_then(|mut agent| agent.call(&request));
        thread::sleep(REQUEST_INTERVAL);
    }
}
