//! Logins that rest on an outside issuer's JWT, and end with it.

use bursar_shared::{Result, names::Subject, secret::SecretText, time::Time};

use super::{Principal, Resolved, agents::Agent, tokens, unauthorized};
use crate::{engine::Call, oidc::Person};

#[derive(Debug, Clone)]
pub struct Vouched {
    pub who: Who,
    /// The issuer's name and the JWT's `sub`: which job it was, where many are one agent.
    pub by: String,
    pub until: Time,
}

#[derive(Debug, Clone)]
pub enum Who {
    Agent { name: Subject, epoch: String },
    Person(Person),
}

/// `None` if `text` does not claim to be from a configured issuer.
pub fn recognise(call: &mut Call, text: &SecretText) -> Result<Option<Vouched>> {
    let Some(issuer) = call.env.issuers.claimed_by(text) else { return Ok(None) };
    let settings = &issuer.settings;
    call.note("issuer", &settings.name);
    let verified = issuer.verify(text, settings.audience.as_deref().unwrap_or_default(), call.now);
    let (claims, until) = verified.inspect_err(|error| call.note("why", error))?;
    let subject = format!("{:.200}", claims.text("sub").unwrap_or_default());
    call.note("sub", &subject);
    let who = match claims.agent(settings) {
        Some(name) => {
            let Some(Agent { name, epoch, .. }) = Agent::look_up(&call.db, name)?.intact() else {
                call.note("why", format!("no agent is named {name}"));
                return Err(unauthorized());
            };
            Who::Agent { name, epoch }
        }
        None => {
            let person =
                claims.person(settings).inspect_err(|flaw| call.note("why", flaw.in_words()));
            Who::Person(person.map_err(|flaw| issuer.refusal(flaw))?)
        }
    };
    Ok(Some(Vouched { who, by: format!("{}:{subject}", settings.name), until }))
}

pub(super) fn resolve(call: &Call, Vouched { who, by, until }: &Vouched) -> Result<Resolved> {
    let (principal, standing) = match who {
        Who::Agent { name, epoch } => super::resolve_agent(call, name, epoch)?,
        Who::Person(person) => (Principal::outsider(person.clone(), None), Ok(())),
    };
    let principal = Principal { vouched_by: Some(by.clone()), ..principal.ending_by(Some(*until)) };
    Ok((principal, tokens::standing(None, Some(*until), call.now).and(standing)))
}
