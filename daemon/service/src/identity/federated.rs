//! Logins with an outside issuer's JWT, which end when the JWT expires.

use bursar_model::{FederatedLogin, FederatedSubject};
use bursar_shared::{Result, refusals::unauthorized, secret::SecretText};

use crate::{records::Agent, state::Call};

/// Returns `None` if `text` does not claim to be from a configured issuer.
pub fn recognise(call: &mut Call, text: &SecretText) -> Result<Option<FederatedLogin>> {
    let Some(issuer) = call.services.issuers.claimed_by(text) else { return Ok(None) };
    let config = &issuer.config;
    call.note("issuer", &config.name);
    let verified = issuer.verify(text, &config.audience, call.now);
    let (claims, until) = verified.inspect_err(|error| {
        call.note("why", issuer.why_unsigned(text).map_or_else(|| error.to_string(), Into::into))
    })?;
    let subject = format!("{:.200}", claims.text("sub").unwrap_or_default());
    call.note("sub", &subject);
    let who = match claims.agent(config) {
        Some(name) => {
            let Some(Agent { name, epoch, .. }) = Agent::look_up(&call.db, name)?.intact() else {
                call.note("why", format!("no agent is named {name}"));
                return Err(unauthorized());
            };
            FederatedSubject::Agent { name, epoch }
        }
        None => {
            let user =
                claims.user(config).inspect_err(|rejection| call.note("why", rejection.in_words()));
            FederatedSubject::User(user.map_err(|rejection| issuer.refusal(rejection))?)
        }
    };
    Ok(Some(FederatedLogin {
        who,
        by: format!("{}:{subject}", config.name),
        issuer_epoch: issuer.epoch.clone(),
        until,
        job: claims.about_the_job(),
    }))
}
