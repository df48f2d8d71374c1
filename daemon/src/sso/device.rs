//! The device's side: `sso.start` and `sso.poll`.

use bursar_shared::{
    Code, Result,
    api::{LoggedInAs, SsoCodes, SsoPoll, SsoStart},
    limits,
};

use super::{Answer, DeviceLogin, PAGE_PATH, Request};
use crate::{
    crypto::random,
    engine::Call,
    enrolment::codes,
    identity::{login, sessions::Session},
    store::Json,
};

const START_AGAIN: &str = "start again with `bursar login --sso`";

pub fn start(
    call: &mut Call,
    SsoStart { device_name, scopes, claims }: SsoStart,
) -> Result<SsoCodes> {
    call.accept_claims(claims);
    // Anyone may ask, and asking confers nothing.
    call.entry.foldable = true;
    call.memory.seal.require_open()?;
    if call.env.issuers.for_sign_in().next().is_none() {
        return Err(Code::NotFound
            .error("this vault has no single sign-on")
            .hint("log in with a name and password, or add an [[oidc]] table with a `client_id` to the daemon's config"));
    }
    let verification_uri = format!("{}{PAGE_PATH}", call.env.gateway.require_url()?);
    let (device_code, user_code) =
        (codes::device_code()?, codes::user_code::<DeviceLogin>(&call.db)?);
    let login = DeviceLogin {
        id: random::id("l-")?,
        user_code: user_code.to_string(),
        device_hash: codes::hash(&device_code),
        request: Json(Request {
            device: device_name,
            scopes,
            caller: call.origin.context.caller.clone(),
            asked_at: call.now,
        }),
        expires_at: call.now + limits::ENROLMENT_CODE,
        pace: Json::default(),
        answer: None,
    };
    call.db.save(&login)?;
    call.note("device", &login.id);
    Ok(SsoCodes {
        device_code,
        verification_uri_complete: format!("{verification_uri}?user_code={user_code}"),
        user_code,
        verification_uri,
        expires_in: limits::ENROLMENT_CODE.as_secs(),
        interval: login.pace.0.interval().as_secs(),
    })
}

/// An approved code gives one login, and is then unknown.
pub fn poll(call: &mut Call, params: SsoPoll) -> Result<LoggedInAs> {
    call.accept_claims(params.claims);
    let found = call.db.find("WHERE device_hash = ?", &[&codes::hash(&params.device_code)])?;
    let mut login: DeviceLogin = found.ok_or_else(|| {
        Code::Unauthorized
            .error("this device code is not known, or has been used")
            .hint(START_AGAIN)
    })?;
    call.note("device", &login.id);
    match login.answer {
        Some(Json(Answer::Denied)) => {
            Err(Code::AccessDenied.error("this login was denied in the browser").hint(START_AGAIN))
        }
        _ if call.now >= login.expires_at => {
            Err(Code::ExpiredToken.error("the code has expired").hint(START_AGAIN))
        }
        Some(Json(Answer::Approved { person, until })) => {
            call.db.delete::<DeviceLogin>("WHERE id = ?", &[&login.id])?;
            let session = Session::for_outsider(call, person, login.request.0.scopes, until)?;
            login::open(call, session, None)
        }
        None => {
            let error = login.pace.0.not_yet(call.now, "nobody has approved the code yet");
            call.db.save(&login)?;
            call.keep_changes();
            Err(error)
        }
    }
}
