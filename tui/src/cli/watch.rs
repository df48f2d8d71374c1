//! `run --watch`: follows the vault's events, and tells the supervisor what they mean for its command.

use std::{convert::Infallible, sync::mpsc::Sender, thread};

use bursar_shared::{
    Code, Result,
    api::{Event, EventsSubscribe, Fetched, GrantStatus, SecretFetch, SysWatch},
};

use super::{Session, fetch::RECONNECT, session::AsAgent};
use crate::launch::News;

/// A seal or a restart of the daemon does not end a grant, so the command goes on through them.
pub fn watch(
    session: &Session,
    agent: &AsAgent,
    request: &SecretFetch,
    mut held: Fetched,
    news: &Sender<News>,
) {
    loop {
        let Err(error) = follow(session, agent, request, &mut held, news);
        if !error.code.retryable() {
            return drop(news.send(News::Withdrawn(error)));
        }
        thread::sleep(RECONNECT);
    }
}

fn follow(
    session: &Session,
    agent: &AsAgent,
    request: &SecretFetch,
    held: &mut Fetched,
    news: &Sender<News>,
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
                    .ne(held.secrets.values().map(|old| old.value.expose())) =>
            {
                session.out.say("a secret has changed; restarting the command");
                let _ = news.send(News::Changed(now.clone()));
                *held = now;
            }
            Err(error) if error.code != Code::Sealed => return Err(error),
            _ => {}
        }
        while !client.next_event(None)?.is_some_and(|event| bears_on(&event, request)) {}
    }
}

fn bears_on(event: &Event, request: &SecretFetch) -> bool {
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
