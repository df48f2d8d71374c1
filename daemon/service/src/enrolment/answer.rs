//! The operator's side of enrolment. Pending enrolments are never listed: they have no namespace
//! yet, and knowing the code is what proves that the operator has heard from the device's owner.

use bursar_shared::{
    Code, Result,
    api::{
        AgentAdd, DeviceInfo, Done, EnrollApprove, EnrollDeny, EnrollGet, Enrolled,
        PendingEnrolment, UserCode,
    },
};
use bursar_store::Json;

use super::{
    devices::Device,
    row::{Enrolment, EnrolmentAnswer},
};
use crate::{device_flow, identity::agents, state::Call};

handlers! {
    EnrollGet => read(get);
    EnrollApprove => write(approve);
    EnrollDeny => write(deny);
}

fn pending(call: &mut Call, code: &UserCode) -> Result<Enrolment> {
    let found = device_flow::by_user_code(&call.db, code)?;
    let enrolment: Enrolment = found.ok_or_else(|| {
        Code::NotFound
            .error(format!("no enrolment has the code {code}"))
            .hint("check it against what `bursar agent enroll` shows")
    })?;
    call.note("device", &enrolment.id);
    match &enrolment.answer {
        Some(Json(answer)) => {
            let word =
                if matches!(answer, EnrolmentAnswer::Approved(_)) { "approved" } else { "denied" };
            Err(Code::Conflict
                .error(format!("the code {code} was {word} already"))
                .hint("a code works once; `bursar agent enroll` gives a new one"))
        }
        None if call.now >= enrolment.expires_at => Err(Code::ExpiredToken
            .error(format!("the code {code} has expired"))
            .hint("have its owner run `bursar agent enroll` again")),
        None => Ok(enrolment),
    }
}

fn get(call: &mut Call, EnrollGet { user_code }: EnrollGet) -> Result<PendingEnrolment> {
    call.record();
    let Enrolment { public_key, expires_at, asker, .. } = pending(call, &user_code)?;
    Ok(PendingEnrolment { user_code, public_key, expires_at, asker: asker.0 })
}

fn approve(call: &mut Call, params: EnrollApprove) -> Result<DeviceInfo> {
    let enrolment = pending(call, &params.user_code)?;
    let (public_key, uids) = (
        enrolment.public_key,
        params.uids.unwrap_or_else(|| enrolment.asker.0.caller.uid.into_iter().collect()),
    );
    let agent = agents::add(call, AgentAdd { name: params.name, public_key, uids })?;
    let device = Device {
        id: enrolment.id.clone(),
        namespace: agent.namespace.clone(),
        agent: agent.name.clone(),
        public_key,
        asker: enrolment.asker.clone(),
        enrolled_at: agent.created_at,
        enrolled_by: call.actor(),
        revoked_at: None,
        revoked_by: None,
    };
    call.db.save(&device)?;
    let enrolled =
        Enrolled { agent: agent.name, namespace: agent.namespace, device_id: device.id.clone() };
    call.db.save(&Enrolment {
        answer: Some(Json(EnrolmentAnswer::Approved(enrolled))),
        ..enrolment
    })?;
    device.info(&call.db)
}

fn deny(call: &mut Call, EnrollDeny { user_code, reason }: EnrollDeny) -> Result<Done> {
    call.entry.reason.clone_from(&reason);
    let enrolment = pending(call, &user_code)?;
    call.db
        .save(&Enrolment { answer: Some(Json(EnrolmentAnswer::Denied(reason))), ..enrolment })?;
    Ok(Done {})
}
