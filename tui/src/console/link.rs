//! The threads that talk to the daemon, so that the console itself never waits for it.

use std::{
    sync::{
        Arc, Mutex,
        mpsc::{self, Sender},
    },
    thread,
    time::Duration,
};

use bursar_shared::{
    Code, Result,
    api::{AuthLogout, AuthRefresh, Event, EventsSubscribe, SysWatch},
    client::{Client, Endpoint},
    secret::SecretText,
};

use super::effect::{Errand, Message, Request};
use crate::claims::claims;

const RECONNECT: Duration = Duration::from_millis(500);
/// How long quitting waits for the daemon to end the login.
const FAREWELL: Duration = Duration::from_millis(500);

pub struct Link {
    endpoint: Endpoint,
    messages: Sender<Message>,
    calls: Sender<Work>,
    login: Option<Login>,
}

enum Work {
    Call(Request),
    /// The sender is dropped when it is done.
    LogOut(Option<Sender<()>>),
}

/// Opens more connections under one login. The token lives in memory only.
#[derive(Clone)]
struct Login {
    endpoint: Endpoint,
    refresh_token: Arc<Mutex<SecretText>>,
}

impl Login {
    fn connect(&self) -> Result<Client> {
        let mut client = self.endpoint.connect()?;
        let mut token = self
            .refresh_token
            .lock()
            .map_err(|_| Code::Unauthorized.error("the login was lost"))?;
        if let Some(tokens) = client
            .call(&AuthRefresh { refresh_token: token.clone(), jwt: None, claims: claims() })?
            .tokens
        {
            *token = tokens.refresh_token;
        }
        Ok(client)
    }
}

impl Link {
    pub fn start(endpoint: Endpoint, messages: Sender<Message>) -> Self {
        let (calls, work) = mpsc::channel();
        let link = Self { endpoint, messages, calls, login: None };
        link.spawn(watch_status);
        link.spawn(move |endpoint, messages| make_calls(endpoint, messages, &work));
        link
    }

    fn spawn(&self, run: impl FnOnce(&Endpoint, &Sender<Message>) + Send + 'static) {
        let (endpoint, messages) = (self.endpoint.clone(), self.messages.clone());
        thread::spawn(move || run(&endpoint, &messages));
    }

    pub fn perform(&mut self, errand: Errand) {
        match errand {
            Errand::Call(request) => drop(self.calls.send(Work::Call(request))),
            Errand::LoggedIn(number, token) => {
                let login = Login {
                    endpoint: self.endpoint.clone(),
                    refresh_token: Arc::new(Mutex::new(token)),
                };
                self.login = Some(login.clone());
                self.spawn(move |_, messages| {
                    // Without events the screens would go stale unnoticed, so the login ends with them.
                    let _ = forward_events(&login, |event| {
                        messages.send(Message::Event(number, event)).is_ok()
                    });
                    let _ = messages.send(Message::Event(number, Event::LoggedOut));
                });
            }
            Errand::LogOut => {
                self.login = None;
                let _ = self.calls.send(Work::LogOut(None));
            }
            Errand::Task(namespace, task) => {
                let login = self
                    .login
                    .clone()
                    .ok_or_else(|| Code::Unauthorized.error("you are not logged in"));
                self.spawn(move |_, messages| {
                    let outcome = login.and_then(|login| login.connect()).and_then(|mut client| {
                        client.namespace = namespace;
                        task(&mut client, &mut |done, total| {
                            drop(messages.send(Message::TaskProgress(done, total)))
                        })
                    });
                    let _ = messages.send(Message::TaskEnded(outcome));
                });
            }
        }
    }

    pub fn finish(self) {
        let (done, finished) = mpsc::channel();
        if self.login.is_some() && self.calls.send(Work::LogOut(Some(done))).is_ok() {
            let _ = finished.recv_timeout(FAREWELL);
        }
    }
}

/// Needs no login, and outlives the daemon: it is how the console notices a restart.
fn watch_status(endpoint: &Endpoint, messages: &Sender<Message>) {
    let follow = || -> Result<()> {
        let mut client = endpoint.connect()?;
        let mut status = Some(client.call(&SysWatch {})?);
        while status.is_none_or(|status| messages.send(Message::Status(status)).is_ok()) {
            status = match client.next_event(None)? {
                Some(Event::Status(status)) => Some(status),
                Some(Event::Lagged { .. }) => Some(client.call(&SysWatch {})?),
                _ => None,
            };
        }
        Ok(())
    };
    while let Err(error) = follow()
        && messages.send(Message::Lost(error)).is_ok()
    {
        thread::sleep(RECONNECT);
    }
}

fn make_calls(endpoint: &Endpoint, messages: &Sender<Message>, work: &mpsc::Receiver<Work>) {
    let mut connection: Option<Client> = None;
    for item in work {
        match item {
            Work::LogOut(_done) => {
                drop(connection.take().map(|mut client| client.call(&AuthLogout {})))
            }
            Work::Call(Request { method, namespace, params, then }) => {
                let was_logged_in = connection.is_some();
                let outcome = connection.take().map_or_else(|| endpoint.connect(), Ok).and_then(
                    |mut client| {
                        client.namespace = namespace;
                        let report =
                            |done, total| drop(messages.send(Message::CallProgress(done, total)));
                        let outcome = client.call_untyped(method, &params, report);
                        // A connection is kept only for its login, so that none goes stale over a restart.
                        let keep = if method.replaces_login() {
                            outcome.is_ok()
                        } else {
                            was_logged_in || method.uses_login()
                        };
                        let lost =
                            outcome.as_ref().is_err_and(|error| error.code == Code::Unreachable);
                        connection = (keep && !lost).then_some(client);
                        outcome
                    },
                );
                let _ = messages.send(Message::Reply(then, outcome));
            }
        }
    }
}

fn forward_events(login: &Login, mut deliver: impl FnMut(Event) -> bool) -> Result<()> {
    let mut client = login.connect()?;
    client.call(&EventsSubscribe {})?;
    // Whatever happened between the login and this moment was missed.
    let mut event = Event::Lagged { missed: 0 };
    while !matches!(event, Event::LoggedOut) && deliver(event) {
        event = client.next_event(None)?.unwrap_or(Event::Unknown);
    }
    Ok(())
}
