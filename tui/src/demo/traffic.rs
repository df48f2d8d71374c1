//! The sample agents' lives while someone is at the demo's console.

use std::{thread, time::Duration};

use bursar_shared::{
    Result,
    api::{Event, SysWatch},
};

use super::stage::{Ask, BUILDER, CODER, Cast, STRAY_AGAIN, Stage};

/// Long enough for someone to log in and look around before the alarm goes off.
const STRAYS_AFTER: Duration = Duration::from_secs(25);
const POLLS_EVERY: Duration = Duration::from_secs(8);

/// The threads end with the daemon, or with the process.
pub fn start(stage: &Stage) {
    let act = |play: fn(&Cast) -> Result<()>| {
        let cast = stage.cast.clone();
        thread::spawn(move || play(&cast));
    };
    act(|cast| keep_asking(cast, &BUILDER));
    act(|cast| keep_asking(cast, &CODER));
    act(|cast| {
        until_unsealed(cast)?;
        thread::sleep(STRAYS_AFTER);
        until_unsealed(cast)?;
        cast.log_in(STRAY_AGAIN.agent)?.call(&STRAY_AGAIN.request()?).map(drop)
    });
}

fn until_unsealed(cast: &Cast) -> Result<()> {
    let mut client = cast.endpoint.connect()?;
    let mut sealed = client.call(&SysWatch {})?.sealed;
    while sealed {
        if let Some(Event::Status(status)) = client.next_event(None)? {
            sealed = status.sealed;
        }
    }
    Ok(())
}

/// Whatever the answer, as a scheduled job would.
fn keep_asking(cast: &Cast, ask: &Ask) -> Result<()> {
    let request = ask.request()?;
    loop {
        until_unsealed(cast)?;
        let _ = cast.log_in(ask.agent).and_then(|mut agent| agent.call(&request));
        thread::sleep(POLLS_EVERY);
    }
}
