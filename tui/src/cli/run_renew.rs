//! `bursar run --watch --wait`: asks for the next grant before the present one ends.

use std::{
    convert::Infallible,
    thread,
    time::{Duration, Instant},
};

use bursar_shared::{
    Code, Result,
    api::{Event, EventsSubscribe, GrantStatus, RequestCreate},
    names::GrantId,
};

use super::session::{AgentArg, Session};

/// How long to wait while the daemon is away or sealed.
const RETRY_DELAY: Duration = Duration::from_secs(1);
/// The end is checked again this often, in case the machine has slept.
const LONGEST_WAIT: Duration = Duration::from_hours(1);

/// Renews until an operator refuses. The command then runs until its grant ends, when the watcher
/// stops it.
pub fn keep_granted(session: &Session, agent: &AgentArg, whole: RequestCreate) {
    let (mut request, mut announced) = (RequestCreate { renew: true, ..whole }, None);
    loop {
        let Err(error) = renew_while_connected(session, agent, &mut request, &mut announced);
        if !error.code.retryable() {
            return session
                .out
                .message(&format!("the grant will not be renewed: {}", error.message));
        }
        thread::sleep(RETRY_DELAY);
    }
}

fn renew_while_connected(
    session: &Session,
    agent: &AgentArg,
    request: &mut RequestCreate,
    announced: &mut Option<GrantId>,
) -> Result<Infallible> {
    let mut client = session.agent(agent)?;
    client.call(&EventsSubscribe {})?;
    loop {
        let wait = match client.call(request) {
            Ok(covered) => {
                request.answered = None;
                covered.renew_in_ms.map(Duration::from_millis)
            }
            Err(error) if error.code == Code::PendingApproval => {
                request.answered.clone_from(&error.details.grant_id);
                if std::mem::replace(announced, request.answered.clone()) != request.answered {
                    session.out.message(&format!("the grant ends soon, so {}", error.message));
                }
                None
            }
            Err(error) => return Err(error),
        };
        let deadline = Instant::now() + wait.map_or(LONGEST_WAIT, |wait| wait.min(LONGEST_WAIT));
        loop {
            match client.next_event(Some(deadline))? {
                Some(Event::LoggedOut) => return Err(Code::Sealed.error("the login has ended")),
                // Asking again after a refusal would send the operator the same request.
                Some(Event::Grant {
                    id,
                    status: status @ (GrantStatus::Denied | GrantStatus::Revoked),
                    ..
                }) if request.answered.as_ref() == Some(&id) => {
                    return Err(Code::AccessDenied.error(format!("grant {id} was {status}")));
                }
                Some(Event::Grant { project, status, .. })
                    if project == request.project && status != GrantStatus::Pending =>
                {
                    break;
                }
                None | Some(Event::Lagged { .. }) => break,
                Some(_) => {}
            }
        }
    }
}
