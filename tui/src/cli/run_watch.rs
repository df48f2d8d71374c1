//! `bursar run --watch`: follows the vault's events, and tells the supervisor to restart or stop
//! the command.

use std::{convert::Infallible, sync::mpsc::Sender, thread};

use bursar_shared::{
    Code, Result,
    api::{Event, EventsSubscribe, Fetched, GrantStatus, SecretFetch, SysWatch},
};

use super::{
    fetch::RECONNECT_DELAY,
    session::{AgentArg, Session},
};
use crate::launch::SupervisorEvent;

/// Watches until access ends. A grant outlives a seal or a daemon restart, so the command keeps
/// running through either.
pub fn watch(
    session: &Session,
    agent: &AgentArg,
    request: &SecretFetch,
    mut current: Fetched,
    supervisor: &Sender<SupervisorEvent>,
) {
    loop {
        let Err(error) = follow(session, agent, request, &mut current, supervisor);
        if !error.code.retryable() {
            return drop(supervisor.send(SupervisorEvent::AccessEnded(error)));
        }
        thread::sleep(RECONNECT_DELAY);
    }
}

fn follow(
    session: &Session,
    agent: &AgentArg,
    request: &SecretFetch,
    current: &mut Fetched,
    supervisor: &Sender<SupervisorEvent>,
) -> Result<Infallible> {
    let mut client = session.connect()?;
    loop {
        client.call(&SysWatch {})?;
        let logged_in = session
            .log_in_as_agent(&mut client, agent)
            .and_then(|()| client.call(&EventsSubscribe {}));
        match logged_in.and_then(|_| client.fetch(request)) {
            Ok(now)
                if now
                    .secrets
                    .values()
                    .map(|new| new.value.expose())
                    .ne(current.secrets.values().map(|old| old.value.expose())) =>
            {
                session.out.message("a secret has changed; restarting the command");
                let _ = supervisor.send(SupervisorEvent::SecretsChanged(now.clone()));
                *current = now;
            }
            Err(error) if error.code != Code::Sealed => return Err(error),
            _ => {}
        }
        while !client.next_event(None)?.is_some_and(|event| affects(&event, request)) {}
    }
}

fn affects(event: &Event, request: &SecretFetch) -> bool {
    match event {
        Event::Secret { path, .. } => request.paths.contains(path),
        Event::Grant { project, status, .. } => {
            *project == request.project && *status != GrantStatus::Pending
        }
        Event::Status(status) => !status.sealed,
        Event::Lagged { .. } | Event::LoggedOut => true,
        _ => false,
    }
}
