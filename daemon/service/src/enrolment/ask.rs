//! The device's side of enrolment, which needs no login: `enroll.start` and `enroll.poll`.

use bursar_keys::random;
use bursar_shared::{
    Code, Error, Result,
    api::{Asker, EnrollPoll, EnrollStart, Enrolled, EnrolmentCodes, Source},
    limits,
};
use bursar_store::Json;

use super::row::{Enrolment, EnrolmentAnswer};
use crate::{
    device_flow::{self, DeviceCodes},
    identity::nonces,
    state::Call,
};

handlers! {
    EnrollStart => write(start);
    EnrollPoll => write(poll);
}

fn start(call: &mut Call, params: EnrollStart) -> Result<EnrolmentCodes> {
    call.accept_claims(params.claims.clone());
    call.note("public_key", params.public_key);
    require_proof(call, &params)?;
    let caller = call.origin.context.caller.clone();
    // A device that starts again has lost its earlier code, so that code must not be approvable.
    call.db.delete::<Enrolment>(
        "WHERE source = ? AND public_key = ? AND answer IS NULL",
        &[&caller.source().actor(), &params.public_key],
    )?;
    require_room(call, caller.source())?;

    let DeviceCodes { device_code, device_hash, user_code, expires_at, expires_in, interval } =
        device_flow::new_codes::<Enrolment>(call)?;
    let enrolment = Enrolment {
        id: random::id("d-")?,
        user_code: user_code.to_string(),
        device_hash,
        public_key: params.public_key,
        source: caller.source().actor(),
        asker: Json(Asker {
            asked_at: call.now,
            caller,
            claims: params.claims.unwrap_or_default(),
            wanted_name: params.wanted_name,
            wanted_namespace: params.wanted_namespace,
        }),
        expires_at,
        pace: Json::default(),
        answer: None,
    };
    call.db.save(&enrolment)?;
    call.note("device", &enrolment.id);
    Ok(EnrolmentCodes { device_code, user_code, expires_in, interval })
}

/// Requires a signature by the key. Otherwise anyone could enrol another's key under their own uid.
fn require_proof(call: &mut Call, params: &EnrollStart) -> Result<()> {
    nonces::check_fresh(params.ts, &params.nonce, call.now)?;
    // An agent's name cannot contain a colon, so this signer never collides with an agent.
    let signer = format!("key:{}", params.public_key);
    let why = if !params.is_signed(&call.state.seal.vault_id()?) {
        "the signature is not this key's"
    } else if !nonces::use_nonce(&call.db, &signer, &params.nonce, params.ts)? {
        "the nonce was used before"
    } else {
        return Ok(());
    };
    call.note("why", why);
    Err(Code::Unauthorized
        .error(why)
        .hint("sign `bursar-enroll-v1|VAULT_ID|PUBLIC_KEY|TS|NONCE`, with a new nonce"))
}

fn require_room(call: &Call, source: Source) -> Result<()> {
    let waiting = call.db.all::<Enrolment>(
        "WHERE source = ? AND expires_at > ? AND answer IS NULL ORDER BY expires_at",
        &[&source.actor(), &call.now],
    )?;
    let limit = limits::PENDING_ENROLMENTS_PER_UID;
    let Some(oldest) = waiting.first().filter(|_| waiting.len() >= limit) else { return Ok(()) };
    Err(Code::RateLimited
        .error(format!("{source} is at the limit of {limit} enrolments that wait for an answer"))
        .hint("have an operator answer one, or wait until one expires")
        .with(|details| details.limit = Some(limit))
        .retry_after(oldest.expires_at.since(call.now)))
}

/// An answer can be polled repeatedly. It grants nothing, because the key is the credential.
fn poll(call: &mut Call, params: EnrollPoll) -> Result<Enrolled> {
    let found = device_flow::by_device_code(&call.db, &params.device_code)?;
    let enrolment: Enrolment = found.ok_or_else(|| {
        Code::Unauthorized.error("this device code is not known").hint(START_AGAIN)
    })?;
    call.note("device", &enrolment.id);
    match enrolment.answer {
        Some(Json(EnrolmentAnswer::Approved(enrolled))) => {
            call.note("agent", &enrolled.agent);
            call.entry.namespace = Some(enrolled.namespace.clone());
            call.entry.mergeable = true;
            Ok(enrolled)
        }
        Some(Json(EnrolmentAnswer::Denied(reason))) => {
            Err(denied(reason.map(|note| note.to_string())))
        }
        None if call.now >= enrolment.expires_at => Err(Code::ExpiredToken
            .error("the code expired before an operator answered")
            .hint(START_AGAIN)),
        None => device_flow::keep_waiting(call, enrolment, "no operator has answered yet"),
    }
}

const START_AGAIN: &str = "start again with `bursar agent enroll`";

fn denied(reason: Option<String>) -> Error {
    let because = reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
    Code::AccessDenied
        .error(format!("an operator refused this enrolment{because}"))
        .hint("ask them before you try again")
        .with(|details| details.reason = reason)
}
