//! The part of `bursar run` that serves routes and SSH keys. It holds the connection that keeps the
//! placeholders valid, and passes the command's signing requests to the daemon.

use std::{
    collections::BTreeSet, convert::Infallible, env, sync::mpsc::Sender, thread, time::Duration,
};

use bursar_shared::{
    Code, Error, Result,
    api::{
        BrokerRequest, Event, EventsSubscribe, GrantStatus, OpenRoute, RequestCreate, RouteOpen,
        SshOpen, SshSign, SshSigned, SysWatch, Via,
    },
    client::Client,
    error::OrFail,
    methods::Method,
    names::{self, Name, Project, SecretPath},
    secret::SecretText,
};
use tempfile::TempDir;

use super::{
    fetch::{self, AccessArgs, RECONNECT_DELAY},
    session::{AgentArg, Session},
};
use crate::{
    launch::{
        SupervisorEvent,
        ssh_agent::{Identity, SshAgent},
    },
    project::VariableName,
};

/// The delay before retrying a failure that a person must fix. It is long because each attempt
/// writes audit rows.
pub const SLOW_RETRY: Duration = Duration::from_secs(10);

pub struct BrokeredAccess {
    client: Client,
    broker: BrokerSession,
    ssh_agent: Option<SshAgent>,
}

#[derive(Clone)]
struct BrokerSession {
    session: Session,
    agent: AgentArg,
    project: Project,
    vias: BTreeSet<Via>,
    routes: Vec<(Name, OpenRoute)>,
}

impl BrokeredAccess {
    /// Also returns the folder of the SSH agent's socket. Dropping that removes the folder.
    pub fn open(
        session: &Session,
        access: &AccessArgs,
        whole: &RequestCreate,
    ) -> Result<(Self, Option<TempDir>)> {
        let (project, vias) = (whole.project.clone(), whole.via.iter().cloned().collect());
        let (client, (routes, keys)) =
            fetch::call_as_one_request(session, access, whole, |client| {
                open_all(client, access, &project, &vias)
            })?;
        let ssh = (!keys.is_empty()).then(|| SshAgent::bind(keys)).transpose();
        let (ssh_agent, folder) = ssh.or_fail("make the SSH agent's socket")?.unzip();
        let broker = BrokerSession {
            session: session.clone(),
            agent: access.agent.clone(),
            project,
            vias,
            routes,
        };
        Ok((Self { client, broker, ssh_agent }, folder))
    }

    pub fn variables(&self) -> impl Iterator<Item = (VariableName, SecretText)> {
        let of_routes = self.broker.routes.iter().flat_map(|(_, route)| {
            // A daemon of release 0.1.0 names only these two.
            let two = [
                (route.url_variable.as_str(), route.base_url.as_str().into()),
                (route.key_variable.as_str(), route.placeholder.clone()),
            ];
            let all = route.variables.iter().map(|(name, value)| (name.as_str(), value.clone()));
            two.into_iter().filter(|_| route.variables.is_empty()).chain(all)
        });
        let socket =
            self.ssh_agent.iter().map(|agent| ("SSH_AUTH_SOCK", agent.path.as_str().into()));
        let for_git = self
            .broker
            .routes
            .iter()
            .map(|(_, route)| (route.base_url.as_str(), &route.placeholder));
        of_routes
            .chain(socket)
            .map(|(name, value)| (VariableName(name.into()), value))
            .chain(crate::launch::git::variables(for_git))
    }

    /// Returns `no_proxy` variables that stop the command from sending its placeholders to a web
    /// proxy named in its environment.
    pub fn proxy_exceptions(&self) -> impl Iterator<Item = (VariableName, SecretText)> {
        let set = |name: &str| env::var(name).ok().filter(|value| !value.is_empty());
        let is_proxied = ["http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"]
            .into_iter()
            .any(|name| set(name).is_some());
        let host = self.broker.routes.first().filter(|_| is_proxied).and_then(|(_, route)| {
            Some(
                route
                    .base_url
                    .strip_prefix("http://")?
                    .rsplit_once(':')?
                    .0
                    .trim_matches(['[', ']']),
            )
        });
        let earlier = set("no_proxy").or_else(|| set("NO_PROXY"));
        let list = host.filter(|_| earlier.as_deref() != Some("*")).map(|host| {
            SecretText::from(names::join(earlier.as_deref().into_iter().chain([host]), ","))
        });
        list.into_iter().flat_map(|list| {
            ["no_proxy", "NO_PROXY"].map(|name| (VariableName(name.into()), list.clone()))
        })
    }

    /// Starts the background threads. If `supervisor` is given, it is told when a grant ends.
    pub fn serve(self, supervisor: Option<Sender<SupervisorEvent>>) {
        let Self { client, broker, ssh_agent } = self;
        if let Some(ssh_agent) = ssh_agent {
            let broker = broker.clone();
            ssh_agent.serve(move |path, data, _| broker.sign(path, data));
        }
        thread::spawn(move || broker.keep_valid(Ok(client), supervisor.as_ref()));
    }
}

type Opened = (Vec<(Name, OpenRoute)>, Vec<Identity>);

fn open_all(
    client: &mut Client,
    access: &AccessArgs,
    project: &Project,
    vias: &BTreeSet<Via>,
) -> Result<Opened> {
    let (mut routes, mut keys) = (Vec::new(), Vec::new());
    for via in vias.iter().cloned() {
        let (project, reason) = (project.clone(), access.reason.clone());
        match via {
            Via::Route(name) => client
                .call(&RouteOpen { name: name.clone(), project, reason, resume: None })
                .map(|route| routes.push((name, route))),
            Via::Ssh(path) => client
                .call(&SshOpen { path: path.clone(), project, reason })
                .map(|key| keys.push(Identity { path, key: key.key_base64.expose().to_vec() })),
            Via::Task(_) | Via::SshTo(..) | Via::Host(_) | Via::Request(..) => Ok(()),
        }?;
    }
    Ok((routes, keys))
}

impl BrokerSession {
    fn sign(&self, path: &SecretPath, data: &[u8]) -> Option<Vec<u8>> {
        let request = SshSign {
            path: path.clone(),
            project: self.project.clone(),
            data_base64: data.to_vec().into(),
        };
        signature(&self.session, &self.agent, path, &request)
    }

    /// Keeps the placeholders valid. A grant outlives a seal or a restart of the daemon, so the
    /// placeholders are resumed after either.
    fn keep_valid(
        &self,
        mut connected: Result<Client>,
        supervisor: Option<&Sender<SupervisorEvent>>,
    ) {
        loop {
            let Err(error) = connected.and_then(|client| self.follow(client, supervisor.is_some()));
            if error.code.is_refusal() {
                return drop(
                    supervisor
                        .map(|supervisor| supervisor.send(SupervisorEvent::AccessEnded(error))),
                );
            }
            let is_temporary = matches!(error.code, Code::Unreachable | Code::Sealed);
            thread::sleep(if is_temporary { RECONNECT_DELAY } else { SLOW_RETRY });
            connected = self.resume();
        }
    }

    /// Returns when the login ends. With `watch_grants`, it also returns when a grant ends.
    fn follow(&self, mut client: Client, watch_grants: bool) -> Result<Infallible> {
        let logged_out = || Code::Sealed.error("the login has ended");
        client.call(&EventsSubscribe {}).map_err(|_| logged_out())?;
        loop {
            for via in self.vias.iter().filter(|_| watch_grants).cloned() {
                let ended = Code::AccessDenied.error(format!("the grant for {via} has ended"));
                let check = BrokerRequest {
                    project: self.project.clone(),
                    via,
                    reason: None,
                    check_only: true,
                };
                client
                    .call(&check)
                    .map_err(|error| if error.code.is_withdrawal() { ended } else { error })?;
            }
            loop {
                match client.next_event(None)? {
                    Some(Event::LoggedOut) => return Err(logged_out()),
                    Some(Event::Grant { status, .. }) if status != GrantStatus::Pending => break,
                    Some(Event::Lagged { .. }) => break,
                    _ => {}
                }
            }
        }
    }

    fn resume(&self) -> Result<Client> {
        let mut client = log_in_once_unsealed(&self.session, &self.agent)?;
        for (name, route) in &self.routes {
            let (project, resume) = (self.project.clone(), Some(route.placeholder.clone()));
            match client.call(&RouteOpen { name: name.clone(), project, reason: None, resume }) {
                // If one route is no longer available, the others are still resumed.
                Err(error) if !error.code.is_withdrawal() => return Err(error),
                _ => {}
            }
        }
        Ok(client)
    }
}

/// Starts a thread that tells `supervisor` when the grant for one of the request's `via` ends.
pub fn watch_grants(
    session: &Session,
    agent: &AgentArg,
    whole: &RequestCreate,
    supervisor: Sender<SupervisorEvent>,
) {
    let broker = BrokerSession {
        session: session.clone(),
        agent: agent.clone(),
        project: whole.project.clone(),
        vias: whole.via.iter().cloned().collect(),
        routes: Vec::new(),
    };
    thread::spawn(move || broker.keep_valid(broker.resume(), Some(&supervisor)));
}

pub fn log_in_once_unsealed(session: &Session, agent: &AgentArg) -> Result<Client> {
    let mut client = session.connect()?;
    let mut is_sealed = client.call(&SysWatch {})?.sealed;
    while is_sealed {
        is_sealed =
            !matches!(client.next_event(None)?, Some(Event::Status(status)) if !status.sealed);
    }
    session.log_in_as_agent(&mut client, agent).map(|()| client)
}

/// Signs on a new connection, so that signing still works after a seal or a restart.
pub fn signature(
    session: &Session,
    agent: &AgentArg,
    path: &SecretPath,
    request: &impl Method<Reply = SshSigned>,
) -> Option<Vec<u8>> {
    let signed = session.agent(agent).and_then(|mut client| client.call(request));
    // The SSH agent protocol cannot carry a reason for a failure, so the reason is printed here.
    let report =
        |error: Error| session.out.error(&error.within(format_args!("cannot sign with {path}")));
    signed.map(|signed| signed.signature_base64.expose().to_vec()).map_err(report).ok()
}
