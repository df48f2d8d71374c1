//! A run's ties to the daemon: the connection that keeps it open, and the socket on which it hands
//! the command's connections to the proxy. It opens both again after a seal or a restart.

use std::{
    collections::BTreeMap,
    convert::Infallible,
    io,
    net::Shutdown,
    os::{
        fd::{AsFd, OwnedFd},
        unix::net::UnixStream,
    },
    sync::{
        Arc, Condvar, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicUsize, Ordering},
        mpsc::{self, Receiver, Sender},
    },
    thread,
    time::{Duration, Instant},
};

use bursar_sandbox::{Destination, splice::splice};
use bursar_shared::{
    Code, Error, Result,
    api::{
        Event, EventsSubscribe, HostPort, OpenRun, RequestCreate, RunChange, RunDecoy, RunJoin,
        RunOpen, RunSign, RunSshKey, SshServerProof, Via,
    },
    client::{Client, descriptors},
    error::OrFail,
    fake_credentials,
    handover::{DECOY_SENT, Handover, ProxyNotice},
    limits,
    names::SecretPath,
};

use super::{
    fetch::{self, AccessArgs, RECONNECT_DELAY},
    run_broker::{self, SLOW_RETRY},
    session::{AgentArg, Session},
};
use crate::{
    launch::{SupervisorEvent, ssh_agent},
    present::text::count,
};

/// How long the proxy gets to take a connection, to come back, or to send its last notices.
const PROXY_TIMEOUT: Duration = Duration::from_secs(2);
/// The most connections that the command may have to the daemon and the SSH agent together.
const LOCAL_CONNECTIONS: usize = 64;

pub struct RunLink {
    session: Session,
    agent: AgentArg,
    /// The call that resumes the run.
    request: RunOpen,
    pub opened: OpenRun,
    /// The certificates of the run's authorities, as PEM.
    pub authorities: String,
    state: Mutex<State>,
    /// Signalled when the run has been opened again.
    resumed: Condvar,
    local_connections: AtomicUsize,
}

#[derive(Default)]
struct State {
    /// The daemon's connection, until a thread takes it.
    client: Option<Client>,
    proxy: Option<Arc<UnixStream>>,
    /// When `proxy` was first found closed.
    proxy_lost_at: Option<Instant>,
    /// Closes once the proxy's last notice has been read.
    notices_read: Option<Receiver<Infallible>>,
    /// How often each host was refused, and the last reason.
    refusals: BTreeMap<HostPort, (usize, String)>,
    sent_decoy: bool,
}

/// Returns the proxy's socket, if one came with the reply, and the authorities that it names.
fn open_run(
    client: &mut Client,
    request: &RunOpen,
) -> Result<(OpenRun, Option<Arc<UnixStream>>, String)> {
    client.call(&EventsSubscribe {})?;
    let opened = client.call(request)?;
    let Some(proxy) = client.take_socket() else { return Ok((opened, None, String::new())) };
    let timed = proxy
        .set_read_timeout(Some(limits::UNFINISHED_FRAME))
        .and_then(|()| proxy.set_write_timeout(Some(PROXY_TIMEOUT)));
    match timed
        .and_then(|()| descriptors::receive(&proxy))
        .and_then(|notice| proxy.set_read_timeout(None).map(|()| notice))
    {
        Ok((ProxyNotice::Ready { authorities }, _)) => {
            Ok((opened, Some(proxy.into()), authorities))
        }
        _ => Err(Code::Unreachable
            .error("the credential proxy did not take the run")
            .hint("try again; the daemon's log says why")),
    }
}

impl RunLink {
    pub fn open(
        session: &Session,
        access: &AccessArgs,
        whole: &RequestCreate,
        sandboxed: bool,
        decoys: Vec<RunDecoy>,
    ) -> Result<Arc<Self>> {
        let id = format!("r-{}", fake_credentials::symbols(12, "")?.to_ascii_lowercase())
            .parse()
            .or_fail("name the run")?;
        let request = RunOpen {
            id,
            project: whole.project.clone(),
            via: whole.via.clone(),
            reason: whole.reason.clone(),
            sandboxed,
            decoys,
            resume: None,
        };
        let (client, (opened, proxy, authorities)) =
            fetch::call_as_one_request(session, access, whole, |client| {
                open_run(client, &request)
            })?;
        let placeholders = opened
            .routes
            .iter()
            .map(|opened| (opened.route.name.clone(), opened.placeholder.clone()));
        Ok(Arc::new(Self {
            session: session.clone(),
            agent: access.agent.clone(),
            request: RunOpen { resume: Some(placeholders.collect()), ..request },
            opened,
            authorities,
            state: Mutex::new(State { client: Some(client), proxy, ..State::default() }),
            resumed: Condvar::new(),
            local_connections: AtomicUsize::new(0),
        }))
    }

    pub fn id(&self) -> &str {
        self.request.id.as_str()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Starts the background threads. `supervisor` is told if the run is ended.
    pub fn serve(self: &Arc<Self>, supervisor: Sender<SupervisorEvent>) {
        self.read_notices();
        let (link, client) = (self.clone(), self.state().client.take());
        thread::spawn(move || {
            supervisor.send(SupervisorEvent::RunEnded(link.keep_open(client?))).ok()
        });
    }

    fn read_notices(self: &Arc<Self>) {
        let (mut state, link, (reading, read)) = (self.state(), self.clone(), mpsc::channel());
        let Some(proxy) = state.proxy.clone() else { return };
        state.notices_read = Some(read);
        thread::spawn(move || {
            let _reading = reading;
            while let Ok((notice, _)) = descriptors::receive(&proxy) {
                match notice {
                    ProxyNotice::Refused { host, why } => link.note_refusal(host, why),
                    ProxyNotice::DecoySent => link.state().sent_decoy = true,
                    ProxyNotice::Ready { .. } => {}
                }
            }
        });
    }

    fn note_refusal(&self, host: HostPort, why: String) {
        let refusals = &mut self.state().refusals;
        if refusals.len() < limits::HOSTS_SHOWN_PER_RUN || refusals.contains_key(&host) {
            let entry = refusals.entry(host).or_default();
            *entry = (entry.0 + 1, why);
        }
    }

    /// Returns why the run has ended.
    fn keep_open(self: &Arc<Self>, client: Client) -> Error {
        let mut connected: Result<Client> = Ok(client);
        loop {
            // The old connection stays open meanwhile, so that the daemon remembers the run.
            let error = match &mut connected {
                Ok(client) => self.follow(client),
                Err(error) => error.clone(),
            };
            if error.code.is_refusal() {
                return error;
            }
            if connected.is_err() {
                thread::sleep(if matches!(error.code, Code::Unreachable | Code::Sealed) {
                    RECONNECT_DELAY
                } else {
                    SLOW_RETRY
                });
            }
            connected = self.resume();
        }
    }

    /// Returns a refusal if the run was ended, and another error if it must be opened again.
    fn follow(&self, client: &mut Client) -> Error {
        loop {
            match client.next_event(None) {
                Ok(Some(Event::Run { id, change, reason, .. })) if id == self.request.id => {
                    match change {
                        RunChange::Opened => {}
                        RunChange::Detached => break,
                        RunChange::Ended => {
                            return Code::AccessDenied.error(reason.unwrap_or_default());
                        }
                    }
                }
                Ok(Some(Event::LoggedOut | Event::Lagged { .. })) | Err(_) => break,
                Ok(_) => {}
            }
        }
        Code::Unreachable.error("the run has lost the daemon")
    }

    fn resume(self: &Arc<Self>) -> Result<Client> {
        let mut client = run_broker::log_in_once_unsealed(&self.session, &self.agent)?;
        let proxy = open_run(&mut client, &self.request)?.1;
        let mut state = self.state();
        (state.proxy, state.proxy_lost_at) = (proxy, None);
        drop(state);
        self.resumed.notify_all();
        self.read_notices();
        Ok(client)
    }

    /// Takes a connection that the command has made. Only one thread may call this.
    pub fn connect(self: &Arc<Self>, destination: Destination, socket: OwnedFd) {
        let serve: fn(&Self, UnixStream) = match destination {
            Destination::Proxy(handover) => return self.hand_over(handover, &socket),
            Destination::Daemon => Self::relay_to_daemon,
            Destination::SshAgent => Self::serve_ssh_agent,
        };
        if self.local_connections.load(Ordering::Relaxed) < LOCAL_CONNECTIONS {
            let link = self.clone();
            self.local_connections.fetch_add(1, Ordering::Relaxed);
            let _ = thread::Builder::new().spawn(move || {
                serve(&link, socket.into());
                link.local_connections.fetch_sub(1, Ordering::Relaxed);
            });
        }
    }

    /// Gives the proxy each connection that is made to `listener`.
    pub fn hand_over_from(self: Arc<Self>, listener: std::net::TcpListener, handover: Handover) {
        thread::spawn(move || {
            for accepted in listener.incoming() {
                match accepted {
                    Ok(stream) => self.hand_over(handover.clone(), &stream.into()),
                    Err(_) => thread::sleep(RECONNECT_DELAY),
                }
            }
        });
    }

    fn hand_over(&self, handover: Handover, socket: &OwnedFd) {
        let proxy = self.state().proxy.clone();
        let send = |proxy: &UnixStream| descriptors::send(proxy, &handover, &[socket.as_fd()]);
        let sent = proxy.map(|proxy| match send(&proxy) {
            // A proxy that is only busy has had its time already.
            Err(cause) if cause.kind() != io::ErrorKind::WouldBlock => {
                self.proxy_after(&proxy).map_or(Err(cause), |next| send(&next))
            }
            sent => sent,
        });
        let why = match sent {
            Some(Ok(())) => return,
            Some(Err(_)) => "the vault was sealed, or its proxy was away or busy",
            None => "the daemon's config has no [proxy] table, so a sandbox has no network",
        };
        if let Handover::Host(host) = handover {
            self.note_refusal(host, why.into());
        }
    }

    /// Waits for the proxy that replaces `closed`. The time counts from the first failure, so that
    /// connections do not queue up behind each other while the vault is sealed.
    fn proxy_after(&self, closed: &Arc<UnixStream>) -> Option<Arc<UnixStream>> {
        let is_closed =
            |state: &mut State| state.proxy.as_ref().is_some_and(|own| Arc::ptr_eq(own, closed));
        let mut state = self.state();
        if is_closed(&mut state) {
            let left = PROXY_TIMEOUT
                .saturating_sub(state.proxy_lost_at.get_or_insert_with(Instant::now).elapsed());
            state = self
                .resumed
                .wait_timeout_while(state, left, is_closed)
                .unwrap_or_else(PoisonError::into_inner)
                .0;
        }
        state.proxy.clone().filter(|own| !Arc::ptr_eq(own, closed))
    }

    /// Logs in for the command, and has the daemon limit that connection before the command gets it.
    fn relay_to_daemon(&self, mut inside: UnixStream) {
        let joined = self.session.agent(&self.agent).and_then(|mut client| {
            client.call(&RunJoin { id: self.request.id.clone() }).map(|_| client)
        });
        match joined.map(Client::into_socket) {
            Ok(daemon) => {
                daemon.into_iter().zip([inside]).for_each(|(daemon, inside)| splice(inside, daemon))
            }
            Err(error) => {
                let frame = serde_json::json!({"jsonrpc": "2.0", "id": null, "error": error});
                let _ = io::Write::write_all(&mut inside, format!("{frame}\n").as_bytes());
            }
        }
    }

    fn serve_ssh_agent(&self, inside: UnixStream) {
        let identity = |RunSshKey { via, key_base64 }: &RunSshKey| match via {
            Via::SshTo(path, _) => {
                Some(ssh_agent::Identity { path: path.clone(), key: key_base64.expose().to_vec() })
            }
            _ => None,
        };
        let identities: Vec<_> = self.opened.ssh_keys.iter().filter_map(identity).collect();
        let _ = ssh_agent::serve_connection(inside, &identities, &|path, data, server| {
            self.sign(path, data, server)
        });
    }

    fn sign(
        &self,
        path: &SecretPath,
        data: &[u8],
        server: Option<SshServerProof>,
    ) -> Option<Vec<u8>> {
        let via = self
            .request
            .via
            .iter()
            .find(|via| matches!(via, Via::SshTo(own, _) if own == path))?
            .clone();
        let request =
            RunSign { id: self.request.id.clone(), via, data_base64: data.to_vec().into(), server };
        run_broker::signature(&self.session, &self.agent, path, &request)
    }

    /// Call this once the command has ended. It lists the refusals, and fails if a decoy was sent.
    pub fn finish(&self) -> Result<()> {
        let mut state = self.state();
        let last_notices = state.proxy.take().zip(state.notices_read.take());
        drop(state);
        if let Some((proxy, read)) = last_notices {
            let _ = proxy.shutdown(Shutdown::Write).map(|()| read.recv_timeout(PROXY_TIMEOUT));
        }
        let state = self.state();
        for (host, (times, why)) in &state.refusals {
            self.session.out.message(&format!("refused {host} ({}): {why}", count(*times, "time")));
        }
        if state.sent_decoy { Err(Code::AccessDenied.error(DECOY_SENT)) } else { Ok(()) }
    }
}
