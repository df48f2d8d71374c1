//! The threads that talk to the daemon, so that the console's main loop never blocks on it.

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
    api::{AuthRefresh, Event, EventsSubscribe, SysWatch},
    client::{Client, Endpoint},
    methods::MethodId,
    names::Namespace,
    secret::SecretText,
};
use serde_json::{Value, json};
use zeroize::Zeroizing;

use crate::{
    auth::{claims::claims, ssh_signer::Signer},
    console::{
        app::Message,
        context::{Call, DaemonEffect},
    },
};

const RECONNECT_DELAY: Duration = Duration::from_millis(500);
/// How long quitting waits for the daemon to end the login.
const LOGOUT_TIMEOUT: Duration = Duration::from_millis(500);

pub struct DaemonThreads {
    endpoint: Endpoint,
    messages: Sender<Message>,
    calls: Sender<Queued>,
    login: Option<Login>,
}

enum Queued {
    Call(Call),
    LoggedIn(Login),
    /// The sender is dropped to signal that the logout has finished.
    LogOut(Option<Sender<()>>),
}

/// Opens more connections under one login. The refresh token is kept in memory only.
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

impl DaemonThreads {
    pub fn start(endpoint: Endpoint, messages: Sender<Message>) -> Self {
        let (calls, queue) = mpsc::channel();
        let daemon = Self { endpoint, messages, calls, login: None };
        daemon.spawn(watch_status);
        daemon.spawn(move |endpoint, messages| make_calls(endpoint, messages, &queue));
        daemon
    }

    fn spawn(&self, run: impl FnOnce(&Endpoint, &Sender<Message>) + Send + 'static) {
        let (endpoint, messages) = (self.endpoint.clone(), self.messages.clone());
        thread::spawn(move || run(&endpoint, &messages));
    }

    pub fn perform(&mut self, effect: DaemonEffect) {
        match effect {
            DaemonEffect::Call(request) => drop(self.calls.send(Queued::Call(request))),
            DaemonEffect::LoggedIn(number, token) => {
                let login = Login {
                    endpoint: self.endpoint.clone(),
                    refresh_token: Arc::new(Mutex::new(token)),
                };
                self.login = Some(login.clone());
                let _ = self.calls.send(Queued::LoggedIn(login.clone()));
                self.spawn(move |_, messages| {
                    // End the login when its events end, because the screens would otherwise go
                    // stale unnoticed.
                    let _ = forward_events(&login, |event| {
                        messages.send(Message::Event(number, event)).is_ok()
                    });
                    let _ = messages.send(Message::Event(number, Event::LoggedOut));
                });
            }
            DaemonEffect::LogOut => {
                self.login = None;
                let _ = self.calls.send(Queued::LogOut(None));
            }
            DaemonEffect::StartJob(namespace, job) => {
                let login = self
                    .login
                    .clone()
                    .ok_or_else(|| Code::Unauthorized.error("you are not logged in"));
                self.spawn(move |_, messages| {
                    let outcome = login.and_then(|login| login.connect()).and_then(|mut client| {
                        client.namespace = namespace;
                        job(&mut client, &mut |done, total| {
                            drop(messages.send(Message::JobProgress(done, total)))
                        })
                    });
                    let _ = messages.send(Message::JobEnded(outcome));
                });
            }
        }
    }

    pub fn finish(self) {
        let (done, finished) = mpsc::channel();
        if self.login.is_some() && self.calls.send(Queued::LogOut(Some(done))).is_ok() {
            let _ = finished.recv_timeout(LOGOUT_TIMEOUT);
        }
    }
}

/// Follows the vault's status. It needs no login and reconnects, which is how the console notices a
/// restart.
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
        thread::sleep(RECONNECT_DELAY);
    }
}

fn make_calls(endpoint: &Endpoint, messages: &Sender<Message>, queue: &mpsc::Receiver<Queued>) {
    let mut calls = CallConnection { endpoint, connection: None, login: None };
    for item in queue {
        match item {
            Queued::LoggedIn(login) => calls.login = Some(login),
            Queued::LogOut(_done) => {
                if calls.connection.is_some() {
                    let _ = calls.make(MethodId::AuthLogout, None, &json!({}), &|_, _| {});
                }
                (calls.connection, calls.login) = (None, None);
            }
            Queued::Call(Call { id, method, namespace, mut params, to_sign }) => {
                let report = |done, total| drop(messages.send(Message::CallProgress(done, total)));
                let signed = to_sign.map_or(Ok(()), |challenge| {
                    let signer = Signer::find(&challenge.public_keys)?;
                    signer
                        .sign(challenge.statement.unwrap_or_default())
                        .map(|signed| params["signed"] = json!(signed))
                });
                let reply = signed.and_then(|()| calls.make(method, namespace, &params, &report));
                // The reply is passed on as text, so that the console and the command line share
                // one compiled parser for each type of reply.

                let _ = messages.send(Message::Reply(id, reply));
            }
        }
    }
}

struct CallConnection<'a> {
    endpoint: &'a Endpoint,
    connection: Option<Client>,
    login: Option<Login>,
}

impl CallConnection<'_> {
    fn make(
        &mut self,
        method: MethodId,
        namespace: Option<Namespace>,
        params: &Value,
        report: &dyn Fn(u64, u64),
    ) -> Result<Zeroizing<String>> {
        let was_logged_in = self.connection.is_some();
        let mut client = self.connection.take().map_or_else(|| self.endpoint.connect(), Ok)?;
        let call = |client: &mut Client| {
            client.namespace.clone_from(&namespace);
            client.call_for_text(method, params, report)
        };
        let failed = |outcome: &Result<Zeroizing<String>>, code| {
            outcome.as_ref().is_err_and(|error| error.code == code)
        };
        let mut outcome = call(&mut client);
        // Calls through the gateway use an access token that expires long before the login, so
        // refresh it and retry.
        if let Some(login) = self
            .login
            .as_ref()
            .filter(|_| self.endpoint.is_remote() && failed(&outcome, Code::TokenExpired))
        {
            client = login.connect()?;
            outcome = call(&mut client);
        }
        // Keep the connection only if it holds a login, so that an idle one is not left broken by a
        // restart.
        let keep = if method.replaces_login() {
            outcome.is_ok()
        } else {
            was_logged_in || method.uses_login()
        };
        let is_lost = !self.endpoint.is_remote() && failed(&outcome, Code::Unreachable);
        self.connection = (keep && !is_lost).then_some(client);
        outcome
    }
}

/// Forwards the login's events. Through the gateway a subscription ends when its access token
/// expires, so it is renewed with the next token.
fn forward_events(login: &Login, mut deliver: impl FnMut(Event) -> bool) -> Result<()> {
    loop {
        let mut client = login.connect()?;
        client.call(&EventsSubscribe {})?;
        // Events from before the subscription were missed, so tell the console to reload.
        let mut event = Event::Lagged { missed: 0 };
        while !matches!(event, Event::LoggedOut) {
            if !deliver(event) {
                return Ok(());
            }
            event = client.next_event(None)?.unwrap_or(Event::Unknown);
        }
        if !login.endpoint.is_remote() {
            return Ok(());
        }
    }
}
