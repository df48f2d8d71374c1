//! What `run` does beside a command that uses routes or SSH keys: it holds the connection that the
//! placeholders live on, and passes the command's signing requests to the daemon.

use std::{
    collections::BTreeSet, convert::Infallible, env, sync::mpsc::Sender, thread, time::Duration,
};

use bursar_shared::{
    Code, Error, Result,
    api::{
        BrokerRequest, Event, EventsSubscribe, GrantStatus, OpenRoute, RouteOpen, SshOpen, SshSign,
        SysWatch, Via,
    },
    client::Client,
    error::OrFail,
    names::{self, Name, Project, SecretPath},
    secret::SecretText,
};
use tempfile::TempDir;

use super::{
    Session,
    fetch::{self, Asking, RECONNECT},
    session::AsAgent,
};
use crate::{
    launch::{
        News,
        ssh_agent::{Identity, SshAgent},
    },
    project::VariableName,
};

/// The pause after a fault that takes a person to mend, since each try leaves audit rows.
const LONG_PAUSE: Duration = Duration::from_secs(10);

pub struct Brokered {
    client: Client,
    keeper: Keeper,
    ssh_agent: Option<SshAgent>,
}

#[derive(Clone)]
struct Keeper {
    session: Session,
    agent: AsAgent,
    project: Project,
    vias: BTreeSet<Via>,
    routes: Vec<(Name, OpenRoute)>,
}

impl Brokered {
    /// Also returns the folder of the SSH agent's socket, which goes when it is dropped.
    pub fn open(
        session: &Session,
        asking: &Asking,
        vias: BTreeSet<Via>,
    ) -> Result<(Self, Option<TempDir>)> {
        let project = asking.project()?;
        let (client, (routes, keys)) = fetch::once_granted(session, asking, |client| {
            open_all(client, asking, &project, &vias)
        })?;
        let ssh = (!keys.is_empty()).then(|| SshAgent::bind(keys)).transpose();
        let (ssh_agent, folder) = ssh.or_fail("make the SSH agent's socket")?.unzip();
        let keeper =
            Keeper { session: session.clone(), agent: asking.agent.clone(), project, vias, routes };
        Ok((Self { client, keeper, ssh_agent }, folder))
    }

    pub fn variables(&self) -> impl Iterator<Item = (VariableName, SecretText)> {
        let of_routes = self.keeper.routes.iter().flat_map(|(_, route)| {
            [
                (route.url_variable.as_str(), route.base_url.as_str().into()),
                (route.key_variable.as_str(), route.placeholder.clone()),
            ]
        });
        let socket =
            self.ssh_agent.iter().map(|agent| ("SSH_AUTH_SOCK", agent.path.as_str().into()));
        of_routes.chain(socket).map(|(name, value)| (VariableName(name.into()), value))
    }

    /// Keeps the command from sending its placeholders to a web proxy that its environment names.
    pub fn proxy_exceptions(&self) -> impl Iterator<Item = (VariableName, SecretText)> {
        let set = |name: &str| env::var(name).ok().filter(|value| !value.is_empty());
        let is_proxied = ["http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"]
            .into_iter()
            .any(|name| set(name).is_some());
        let host = self.keeper.routes.first().filter(|_| is_proxied).and_then(|(_, route)| {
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

    /// Starts the threads. With `news`, the end of a grant is reported there.
    pub fn serve(self, news: Option<Sender<News>>) {
        let Self { client, keeper, ssh_agent } = self;
        if let Some(ssh_agent) = ssh_agent {
            let keeper = keeper.clone();
            ssh_agent.serve(move |path, data| keeper.sign(path, data));
        }
        thread::spawn(move || keeper.keep(client, news.as_ref()));
    }
}

type Opened = (Vec<(Name, OpenRoute)>, Vec<Identity>);

/// Asks for all of them before it reports one as pending, so that an operator sees them together.
fn open_all(
    client: &mut Client,
    asking: &Asking,
    project: &Project,
    vias: &BTreeSet<Via>,
) -> Result<Opened> {
    let (mut routes, mut keys, mut pending) = (Vec::new(), Vec::new(), Vec::<Error>::new());
    for via in vias.iter().cloned() {
        let (project, reason) = (project.clone(), asking.reason.clone());
        let opened = match via {
            Via::Route(name) => client
                .call(&RouteOpen { name: name.clone(), project, reason, resume: None })
                .map(|route| routes.push((name, route))),
            Via::Ssh(path) => client
                .call(&SshOpen { path: path.clone(), project, reason })
                .map(|key| keys.push(Identity { path, key: key.key_base64.expose().to_vec() })),
            Via::Task(_) => Ok(()),
        };
        match opened {
            Err(error) if error.code == Code::PendingApproval => pending.push(error),
            other => other?,
        }
    }
    let Some((first, others)) = pending.split_first() else { return Ok((routes, keys)) };
    let mut first = first.clone();
    for id in others.iter().filter_map(|other| other.details.grant_id.as_ref()) {
        first.message += &format!(", and so is {id}");
    }
    Err(first)
}

impl Keeper {
    /// On a connection of its own, so that it works across a seal or a restart.
    fn sign(&self, path: &SecretPath, data: &[u8]) -> Option<Vec<u8>> {
        let request = SshSign {
            path: path.clone(),
            project: self.project.clone(),
            data_base64: data.to_vec().into(),
        };
        let signed = self.session.agent(&self.agent).and_then(|mut client| client.call(&request));
        // The agent protocol has no room for a reason.
        let report = |error: Error| {
            self.session.out.error(&error.within(format_args!("cannot sign with {path}")))
        };
        signed.map(|signed| signed.signature_base64.expose().to_vec()).map_err(report).ok()
    }

    /// A seal or a restart of the daemon does not end a grant, so the placeholders are taken up again.
    fn keep(&self, client: Client, news: Option<&Sender<News>>) {
        let mut connected = Ok(client);
        loop {
            let Err(error) = connected.and_then(|client| self.follow(client, news.is_some()));
            if error.code.is_refusal() {
                return drop(news.map(|news| news.send(News::Withdrawn(error))));
            }
            let passes = matches!(error.code, Code::Unreachable | Code::Sealed);
            thread::sleep(if passes { RECONNECT } else { LONG_PAUSE });
            connected = self.resume();
        }
    }

    /// Returns when the login ends, or if `watches` when a grant does.
    fn follow(&self, mut client: Client, watches: bool) -> Result<Infallible> {
        let logged_out = || Code::Sealed.error("the login has ended");
        client.call(&EventsSubscribe {}).map_err(|_| logged_out())?;
        loop {
            for via in self.vias.iter().filter(|_| watches).cloned() {
                let ended = Code::AccessDenied.error(format!("the grant for {via} has ended"));
                let check = BrokerRequest {
                    project: self.project.clone(),
                    via,
                    reason: None,
                    check_only: true,
                };
                client
                    .call(&check)
                    .map_err(|error| if is_withdrawal(&error) { ended } else { error })?;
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
        let mut client = self.session.connect()?;
        let mut is_sealed = client.call(&SysWatch {})?.sealed;
        while is_sealed {
            is_sealed =
                !matches!(client.next_event(None)?, Some(Event::Status(status)) if !status.sealed);
        }
        self.session.log_in_as_agent(&mut client, &self.agent)?;
        for (name, route) in &self.routes {
            let (project, resume) = (self.project.clone(), Some(route.placeholder.clone()));
            match client.call(&RouteOpen { name: name.clone(), project, reason: None, resume }) {
                // One route that has gone does not take the others with it.
                Err(error) if !is_withdrawal(&error) => return Err(error),
                _ => {}
            }
        }
        Ok(client)
    }
}

fn is_withdrawal(error: &Error) -> bool {
    matches!(
        error.code,
        Code::AccessDenied | Code::PendingApproval | Code::Forbidden | Code::NotFound
    )
}
