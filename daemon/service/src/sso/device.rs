//! The device's side of single sign-on: `sso.start` and `sso.poll`.

use bursar_ipc::gateway::DeviceLoginRequest;
use bursar_keys::random;
use bursar_shared::{
    Code, Result,
    api::{LoggedInAs, SsoCodes, SsoPoll, SsoStart},
    protocol::http::DEVICE_PAGE_PATH,
};
use bursar_store::Json;

use super::{
    answer::require_room_for_device,
    row::{DeviceLogin, DeviceLoginAnswer},
};
use crate::{
    device_flow::{self, DeviceCodes},
    identity::login,
    records::Session,
    state::Call,
};

handlers! {
    SsoStart => write(start);
    SsoPoll => write(poll);
}

const START_AGAIN: &str = "start again with `bursar login --sso`";

fn start(call: &mut Call, SsoStart { device_name, scopes, claims }: SsoStart) -> Result<SsoCodes> {
    call.accept_claims(claims);
    // Anyone may start a login and doing so grants nothing, so repeats can share an audit row.
    call.entry.mergeable = true;
    call.state.seal.require_open()?;
    if call.services.config().gateway.is_none() {
        return Err(Code::NotFound
            .error("this vault has no single sign-on, and no gateway for a browser to reach")
            .hint(
                "log in with a name and password, or add a [gateway] table to the daemon's config",
            ));
    }
    let verification_uri = format!("{}{DEVICE_PAGE_PATH}", call.services.gateway.require_url()?);
    let DeviceCodes { device_code, device_hash, user_code, expires_at, expires_in, interval } =
        device_flow::new_codes::<DeviceLogin>(call)?;
    let login = DeviceLogin {
        id: random::id("l-")?,
        user_code: user_code.to_string(),
        device_hash,
        request: Json(DeviceLoginRequest {
            device: device_name,
            scopes,
            caller: call.origin.context.caller.clone(),
            asked_at: call.now,
        }),
        expires_at,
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
        expires_in,
        interval,
    })
}

/// An approved code works for one login, and is then deleted.
fn poll(call: &mut Call, params: SsoPoll) -> Result<LoggedInAs> {
    call.accept_claims(params.claims);
    let found = device_flow::by_device_code(&call.db, &params.device_code)?;
    let login: DeviceLogin = found.ok_or_else(|| {
        Code::Unauthorized
            .error("this device code is not known, or has been used")
            .hint(START_AGAIN)
    })?;
    call.note("device", &login.id);
    let session = match login.answer {
        Some(Json(DeviceLoginAnswer::Denied)) => {
            return Err(Code::AccessDenied
                .error("this login was denied in the browser")
                .hint(START_AGAIN));
        }
        _ if call.now >= login.expires_at => {
            return Err(Code::ExpiredToken.error("the code has expired").hint(START_AGAIN));
        }
        Some(Json(DeviceLoginAnswer::Approved { person, until, issuer_epoch })) => {
            Session::for_federated_user(
                call,
                person,
                issuer_epoch,
                login.request.0.scopes.clone(),
                until,
            )?
        }
        Some(Json(DeviceLoginAnswer::ApprovedByOperator { operator, epoch, until })) => {
            Session::for_operators_device(call, operator, epoch, until)?
        }
        None => return device_flow::keep_waiting(call, login, "nobody has approved the code yet"),
    };
    require_room_for_device(call, &session.operator)?;
    call.db.delete::<DeviceLogin>("WHERE id = ?", &[&login.id])?;
    let session = Session { device: Some(login.request), ..session };
    call.db.save(&session)?;
    login::open(call, session, None)
}
