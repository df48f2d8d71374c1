//! A person's answer to a device that waits with a code.

use std::time::Duration;

use bursar_shared::{
    Code, Result,
    api::{DeviceLoginRequest, Done, SsoApprove, SsoDeny, SsoGet, UserCode},
    limits,
};
use bursar_store::Json;

use super::row::{DeviceLogin, DeviceLoginAnswer};
use crate::{device_flow, records::Session, state::Call};

handlers! {
    SsoGet => write(get);
    SsoApprove => write(approve);
    SsoDeny => write(deny);
}

pub fn pending(call: &mut Call, code: &UserCode) -> Result<DeviceLogin> {
    let found = device_flow::by_user_code::<DeviceLogin>(&call.db, code)?;
    let login = found
        .filter(|login| login.answer.is_none() && call.now < login.expires_at)
        .ok_or_else(|| {
            Code::NotFound
                .error(format!("no device is waiting with the code {code}"))
                .hint("check it against what the device shows; a code works once, for ten minutes")
        })?;
    call.note("device", &login.id);
    Ok(login)
}

/// A stolen sign-in could otherwise make more logins than anyone can review.
pub fn require_room_for_device(call: &Call, person: &str) -> Result<()> {
    let (sessions, day) = (
        call.db.all::<Session>("WHERE operator = ? AND device IS NOT NULL", &[&person])?,
        Duration::from_hours(24),
    );
    let mut ends: Vec<_> = sessions
        .iter()
        .filter_map(|session| Some(session.device.as_ref()?.0.asked_at + day))
        .filter(|end| call.now < *end)
        .collect();
    ends.sort_unstable();
    let Some(first) = ends.first().filter(|_| ends.len() >= limits::DEVICE_LOGINS_A_DAY) else {
        return Ok(());
    };
    Err(Code::RateLimited
        .error(format!(
            "{person} has logged in {} devices within a day, which is the limit",
            ends.len()
        ))
        .hint("if those were not all yours, tell an owner of the vault")
        .retry_after(first.since(call.now)))
}

/// Only a login that a password has just begun counts, since a stolen access token must not become a
/// login for a month.
fn own_session(call: &Call) -> Result<Session> {
    Session::own(call)?.filter(|session| session.is_fresh_from_password(call.now)).ok_or_else(
        || {
            Code::Forbidden
                .error("only an operator who has just given their password can answer a device")
                .hint("log out, and log in again")
        },
    )
}

fn get(call: &mut Call, SsoGet { user_code }: SsoGet) -> Result<DeviceLoginRequest> {
    own_session(call)?;
    Ok(pending(call, &user_code)?.request.0)
}

fn approve(call: &mut Call, SsoApprove { user_code }: SsoApprove) -> Result<Done> {
    let session = own_session(call)?;
    require_room_for_device(call, &session.operator)?;
    let Session { operator, operator_epoch: epoch, expires_at: until, .. } = session;
    store(call, &user_code, DeviceLoginAnswer::ApprovedByOperator { operator, epoch, until })
}

fn deny(call: &mut Call, SsoDeny { user_code }: SsoDeny) -> Result<Done> {
    own_session(call).and_then(|_| store(call, &user_code, DeviceLoginAnswer::Denied))
}

fn store(call: &mut Call, code: &UserCode, answer: DeviceLoginAnswer) -> Result<Done> {
    let login = pending(call, code)?;
    call.db.save(&DeviceLogin { answer: Some(Json(answer)), ..login }).map(|()| Done {})
}
