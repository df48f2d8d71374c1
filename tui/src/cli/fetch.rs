//! Makes requests as an agent, and with `--wait` waits for an unseal or an approval.

use std::{
    cell::RefCell,
    collections::BTreeSet,
    io::{self, IsTerminal},
    thread,
    time::{Duration, Instant},
};

use bursar_shared::{
    Code, Error, Result,
    api::{Event, EventsSubscribe, Fetched, GrantStatus, RequestCreate, SecretFetch, SysWatch},
    client::Client,
    names::{Note, Project, SecretPath},
    refusals,
    time::{brief, parse_span},
};

use super::session::{AgentArg, Session, is_in_sandbox};
use crate::project::{Manifest, Reference};

/// How often to try to reconnect. No event announces that the daemon is back, so this is polled.
pub const RECONNECT_DELAY: Duration = Duration::from_millis(250);
/// The delay doubles up to this while the daemon keeps turning the connection away.
const LONGEST_RECONNECT_DELAY: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("waits").multiple(true))]
pub struct AccessArgs {
    /// What the secrets are for; a grant holds for one project [default: that of bursar.toml]
    #[arg(short, long, env = "BURSAR_PROJECT")]
    pub project: Option<Project>,
    /// Why you need them, for the operator who decides
    #[arg(long)]
    pub reason: Option<Note>,
    /// Wait for the vault to be unsealed and the grant approved
    #[arg(long, group = "waits", default_value_if("wait_for_socket", "true", "true"))]
    pub wait: bool,
    /// As --wait, and also wait for a daemon that has not started yet
    #[arg(long, group = "waits")]
    wait_for_socket: bool,
    /// How long to wait
    #[arg(long, value_name = "TIME", default_value = "10m", requires = "waits", value_parser = parse_span)]
    timeout: Duration,
    #[command(flatten)]
    pub agent: AgentArg,
}

impl AccessArgs {
    /// Builds the options for a caller that has no command line. It waits unless `timeout` is zero.
    pub fn waiting_up_to(agent: AgentArg, timeout: Duration) -> Self {
        Self {
            project: None,
            reason: None,
            wait: !timeout.is_zero(),
            wait_for_socket: false,
            timeout,
            agent,
        }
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

/// Fetches every secret that the references name, in one request.
pub fn references<'a>(
    session: &Session,
    access: &AccessArgs,
    named: impl IntoIterator<Item = &'a Reference>,
) -> Result<Fetched> {
    fetch(
        session,
        access,
        &access.request(named.into_iter().map(|reference| reference.path.clone()).collect())?,
    )
}

pub fn fetch(session: &Session, access: &AccessArgs, request: &SecretFetch) -> Result<Fetched> {
    session.require_paths(&request.paths)?;
    Ok(call_when_granted(session, access, |agent| agent.fetch(request))?.1)
}

/// As [`call_when_granted`], for a call that needs part of `whole`. All of `whole` is asked for as
/// one request, and what the operator then leaves out is not asked for again.
pub fn call_as_one_request<T>(
    session: &Session,
    access: &AccessArgs,
    whole: &RequestCreate,
    attempt: impl Fn(&mut Client) -> Result<T>,
) -> Result<(Client, T)> {
    // A call for one local item opens the same request by itself, and saves a round trip.
    let is_single =
        whole.via.len() + usize::from(!whole.paths.is_empty()) <= 1 && whole.command.is_none();
    let waited_for = RefCell::new(None);
    call_when_granted(session, access, |client| {
        let answered = waited_for.take();
        let asked = match is_single && answered.is_none() {
            true => Ok(()),
            false => client.call(&RequestCreate { answered, ..whole.clone() }).map(drop),
        };
        asked
            .and_then(|()| attempt(client))
            .inspect_err(|error| _ = waited_for.replace(error.details.grant_id.clone()))
    })
}

/// Makes a call as the agent. With `--wait`, it retries until the vault is unsealed and the grant
/// is approved. Returns the connection on which the call succeeded.
pub fn call_when_granted<T>(
    session: &Session,
    access: &AccessArgs,
    attempt: impl Fn(&mut Client) -> Result<T>,
) -> Result<(Client, T)> {
    if !access.wait {
        let outcome = session
            .agent(&access.agent)
            .and_then(|mut agent| attempt(&mut agent).map(|reply| (agent, reply)));
        return outcome.map_err(|error| match (error.code, &error.hint) {
            (Code::PendingApproval | Code::Sealed, Some(hint)) => {
                error.clone().hint(format!("{hint}, or pass --wait"))
            }
            _ => error,
        });
    }
    let deadline = Instant::now().checked_add(access.timeout);
    let mut waiter =
        GrantWaiter { session, access, deadline, last_message: None, is_attempt_over_limit: false };
    let mut connected = session.connect();
    match &connected {
        Err(error) if error.code == Code::Unreachable && access.wait_for_socket => {
            session.out.message(&format!(
                "{}; waiting up to {}",
                error.message,
                brief(access.timeout)
            ));
        }
        Err(error) => return Err(error.clone()),
        Ok(_) => {}
    }
    let mut back_off = RECONNECT_DELAY;
    loop {
        let outcome = connected
            .and_then(|mut client| waiter.wait(&mut client, &attempt).map(|reply| (client, reply)));
        let Err(error) = outcome else { return outcome };
        let delay = match error.code {
            // The daemon may be restarting, or have dropped this connection to make room.
            Code::Unreachable => RECONNECT_DELAY,
            // A sandbox has no connection to wait on while the vault is sealed.
            Code::Sealed if is_in_sandbox() => RECONNECT_DELAY,
            Code::RateLimited if !waiter.is_attempt_over_limit => {
                waiter.announce(&error);
                let asked =
                    Duration::from_secs(error.details.retry_after_seconds.unwrap_or_default());
                let delay = back_off.max(asked);
                back_off = LONGEST_RECONNECT_DELAY.min(back_off * 2);
                delay
            }
            _ => return Err(error),
        };
        let left = deadline.map_or(delay, |end| end.saturating_duration_since(Instant::now()));
        if left.is_zero() {
            return Err(error);
        }
        thread::sleep(delay.min(left));
        connected = session.connect();
    }
}

struct GrantWaiter<'a> {
    session: &'a Session,
    access: &'a AccessArgs,
    deadline: Option<Instant>,
    last_message: Option<String>,
    /// Whether the call itself met a limit, such as that on pending grants. Reconnecting lifts none of those.
    is_attempt_over_limit: bool,
}

impl GrantWaiter<'_> {
    /// Subscribes before each attempt, so that an event between the attempt and the wait is not
    /// missed.
    fn wait<T>(
        &mut self,
        client: &mut Client,
        attempt: impl Fn(&mut Client) -> Result<T>,
    ) -> Result<T> {
        loop {
            client.call(&SysWatch {})?;
            let logged_in = self.session.log_in_as_agent(client, &self.access.agent);
            let outcome =
                logged_in.and_then(|()| client.call(&EventsSubscribe {})).and_then(|_| {
                    attempt(client).inspect_err(|error| {
                        self.is_attempt_over_limit = error.code == Code::RateLimited
                    })
                });
            let blocker = match outcome {
                Err(error)
                    if matches!(
                        error.code,
                        Code::Sealed | Code::Uninitialized | Code::PendingApproval
                    ) =>
                {
                    error
                }
                outcome => {
                    if outcome.is_ok() && self.last_message.is_some() {
                        self.tell_person("access is granted");
                    }
                    return outcome;
                }
            };
            self.announce(&blocker);
            self.wait_for_event(client, blocker)?;
        }
    }

    fn announce(&mut self, blocker: &Error) {
        if self.last_message.replace(blocker.message.clone()).as_ref() != Some(&blocker.message) {
            let timeout = brief(self.access.timeout);
            self.session.out.message(&format!("{}; waiting up to {timeout}", blocker.message));
            if blocker.code == Code::PendingApproval {
                self.tell_person("to answer it, run `bursar` in another terminal and press 2");
            }
        }
    }

    /// Prints a line that helps a person at a terminal, and that an agent or a log has no use for.
    fn tell_person(&self, text: &str) {
        if io::stderr().is_terminal() && !is_in_sandbox() {
            self.session.out.message(text);
        }
    }

    fn wait_for_event(&self, client: &mut Client, blocker: Error) -> Result<()> {
        loop {
            match client.next_event(self.deadline)? {
                None => {
                    return Err(blocker
                        .within(format_args!("gave up after {}", brief(self.access.timeout))));
                }
                Some(Event::Grant { id, status, .. })
                    if blocker.details.grant_id.as_ref() == Some(&id) =>
                {
                    match status {
                        GrantStatus::Pending => {}
                        // Do not retry, because that would send the operator the same request
                        // again.
                        GrantStatus::Revoked => {
                            return Err(Code::AccessDenied.error(format!("grant {id} was revoked")));
                        }
                        _ => return Ok(()),
                    }
                }
                // An agent hears only of its own grants, and a wider one may cover the request.
                Some(Event::Grant { status: GrantStatus::Approved, .. }) => return Ok(()),
                Some(Event::Status(status)) if !status.sealed => return Ok(()),
                Some(Event::LoggedOut) if is_in_sandbox() => return Err(refusals::sealed()),
                Some(Event::Lagged { .. } | Event::LoggedOut) => return Ok(()),
                Some(_) => {}
            }
        }
    }
}
