//! An agent's fetch, with the wait for an unseal or an approval; and `get`.

use std::{
    collections::BTreeSet,
    thread,
    time::{Duration, Instant},
};

use bursar_shared::{
    Code, Error, Result,
    api::{Encoded, Event, EventsSubscribe, Fetched, GrantStatus, Material, SecretFetch, SysWatch},
    client::Client,
    names::{Note, Project, SecretPath},
    time::{brief, parse_span},
};

use super::{Session, session::AsAgent};
use crate::project::{Manifest, Reference};

/// There is no event for a daemon coming back, so this alone is polled.
pub const RECONNECT: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub struct Asking {
    /// What the secrets are for; a grant holds for one project [default: that of bursar.toml]
    #[arg(short, long, env = "BURSAR_PROJECT")]
    pub project: Option<Project>,
    /// Why you need them, for the operator who decides
    #[arg(long)]
    pub reason: Option<Note>,
    /// Wait for the vault to be unsealed and the grant approved
    #[arg(long)]
    wait: bool,
    /// How long to wait
    #[arg(long, value_name = "TIME", default_value = "10m", requires = "wait", value_parser = parse_span)]
    timeout: Duration,
    #[command(flatten)]
    pub agent: AsAgent,
}

#[derive(clap::Args)]
pub struct Get {
    /// The secret, or PATH#FIELD for one field of its JSON
    path: Reference,
    #[command(flatten)]
    asking: Asking,
}

impl Asking {
    /// For a caller that has no command line of its own. It waits unless `timeout` is zero.
    pub fn patient(agent: AsAgent, timeout: Duration) -> Self {
        Self { project: None, reason: None, wait: !timeout.is_zero(), timeout, agent }
    }

    pub fn project(&self) -> Result<Project> {
        project_or_manifest(self.project.clone())
    }

    pub fn request(&self, paths: BTreeSet<SecretPath>) -> Result<SecretFetch> {
        Ok(SecretFetch {
            project: self.project()?,
            paths: paths.into_iter().collect(),
            reason: self.reason.clone(),
            granted_only: false,
        })
    }
}

pub fn project_or_manifest(named: Option<Project>) -> Result<Project> {
    let project = if named.is_some() { named } else { Manifest::find()?.project };
    project.ok_or_else(|| {
        Code::Usage
            .error("no project is named")
            .hint("pass --project, or write a bursar.toml with `bursar project init`")
    })
}

pub fn get(session: &Session, Get { path: reference, asking }: Get) -> Result<()> {
    let fetched = references(session, &asking, [&reference])?;
    let value = reference.value(&fetched)?;
    match fetched.secrets.get(&reference.path).filter(|_| session.out.json) {
        Some(whole) => {
            session.out.json(&Material { value: Encoded::new(value), version: whole.version })
        }
        None => session.out.value(value.expose()),
    }
}

/// One request for all that the references name.
pub fn references<'a>(
    session: &Session,
    asking: &Asking,
    named: impl IntoIterator<Item = &'a Reference>,
) -> Result<Fetched> {
    fetch(
        session,
        asking,
        &asking.request(named.into_iter().map(|reference| reference.path.clone()).collect())?,
    )
}

pub fn fetch(session: &Session, asking: &Asking, request: &SecretFetch) -> Result<Fetched> {
    Ok(once_granted(session, asking, |agent| agent.fetch(request))?.1)
}

/// Makes a call as the agent; with `--wait`, again and again until nothing stands in its way.
/// Returns the connection on which it succeeded.
pub fn once_granted<T>(
    session: &Session,
    asking: &Asking,
    attempt: impl Fn(&mut Client) -> Result<T>,
) -> Result<(Client, T)> {
    if !asking.wait {
        let outcome = session
            .agent(&asking.agent)
            .and_then(|mut agent| attempt(&mut agent).map(|reply| (agent, reply)));
        return outcome.map_err(|error| match (error.code, &error.hint) {
            (Code::PendingApproval | Code::Sealed, Some(hint)) => {
                error.clone().hint(format!("{hint}, or pass --wait"))
            }
            _ => error,
        });
    }
    let deadline = Instant::now().checked_add(asking.timeout);
    let mut waiter = Waiter { session, asking, deadline, told: None };
    let mut connected = Ok(session.connect()?);
    loop {
        match connected
            .and_then(|mut client| waiter.wait(&mut client, &attempt).map(|reply| (client, reply)))
        {
            // The daemon is restarting, which is just when a service wants to go on waiting.
            Err(error)
                if error.code == Code::Unreachable
                    && deadline.is_none_or(|end| Instant::now() < end) =>
            {
                thread::sleep(RECONNECT);
                connected = session.connect();
            }
            outcome => return outcome,
        }
    }
}

struct Waiter<'a> {
    session: &'a Session,
    asking: &'a Asking,
    deadline: Option<Instant>,
    told: Option<String>,
}

impl Waiter<'_> {
    /// Subscribes before each attempt, so that an answer cannot come between the attempt and the wait.
    fn wait<T>(
        &mut self,
        client: &mut Client,
        attempt: impl Fn(&mut Client) -> Result<T>,
    ) -> Result<T> {
        loop {
            client.call(&SysWatch {})?;
            let logged_in = self.session.log_in_as_agent(client, &self.asking.agent);
            let obstacle = match logged_in
                .and_then(|()| client.call(&EventsSubscribe {}))
                .and_then(|_| attempt(client))
            {
                Err(error)
                    if matches!(
                        error.code,
                        Code::Sealed | Code::Uninitialized | Code::PendingApproval
                    ) =>
                {
                    error
                }
                outcome => return outcome,
            };
            if self.told.replace(obstacle.message.clone()).as_ref() != Some(&obstacle.message) {
                self.session.out.say(&format!(
                    "{}; waiting up to {}",
                    obstacle.message,
                    brief(self.asking.timeout)
                ));
            }
            self.until_something_changes(client, obstacle)?;
        }
    }

    fn until_something_changes(&self, client: &mut Client, obstacle: Error) -> Result<()> {
        loop {
            match client.next_event(self.deadline)? {
                None => {
                    return Err(obstacle
                        .within(format_args!("gave up after {}", brief(self.asking.timeout))));
                }
                Some(Event::Grant { id, status, .. })
                    if obstacle.details.grant_id.as_ref() == Some(&id) =>
                {
                    match status {
                        GrantStatus::Pending => {}
                        // Asking again would only put the same request back in front of the operator.
                        GrantStatus::Revoked => {
                            return Err(Code::AccessDenied.error(format!("grant {id} was revoked")));
                        }
                        _ => return Ok(()),
                    }
                }
                Some(Event::Status(status)) if !status.sealed => return Ok(()),
                Some(Event::Lagged { .. } | Event::LoggedOut) => return Ok(()),
                Some(_) => {}
            }
        }
    }
}
