//! Logins that rest on an outside issuer's JWT, and end with it.

use bursar_model::{FederatedLogin, FederatedSubject};
use bursar_shared::{Result, refusals::unauthorized, secret::SecretText};

use crate::{records::Agent, state::Call};

/// `None` if `text` does not claim to be from a configured issuer.
pub fn recognise(call: &mut Call, text: &SecretText) -> Result<Option<FederatedLogin>> {
    let Some(issuer) = call.services.issuers.claimed_by(text) else { return Ok(None) };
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
            FederatedSubject::Agent { name, epoch }
        }
        None => {
            let person =
                claims.person(settings).inspect_err(|flaw| call.note("why", flaw.in_words()));
            FederatedSubject::User(person.map_err(|flaw| issuer.refusal(flaw))?)
        }
    };
    Ok(Some(FederatedLogin { who, by: format!("{}:{subject}", settings.name), until }))
}
