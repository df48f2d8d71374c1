//! The methods that list, show and acknowledge alarms.

use bursar_shared::{
    Code, Result,
    api::{
        Acknowledgement, AlarmAcknowledge, AlarmDetail, AlarmGet, AlarmInfo, AlarmKind, AlarmList,
        Page,
    },
    scope::Scope,
    time::Time,
};
use bursar_store::{Json, Pager};

use super::{exposures, row::Alarm};
use crate::{records::Agent, state::Call};

handlers! {
    AlarmList => read(list);
    AlarmGet => read(get);
    AlarmAcknowledge => write(acknowledge);
}

fn list(call: &mut Call, params: AlarmList) -> Result<Page<AlarmInfo>> {
    let mut pager = Pager::new(&params)?;
    let visible = call.visible_namespaces(Scope::AlarmsRead, params.all_namespaces)?;
    // Filter here and not in SQL, so that every row's MAC is checked. Otherwise an edit on disk
    // could hide an alarm by acknowledging it or moving it to another namespace.
    call.db.each(
        "WHERE serial < ? ORDER BY serial DESC",
        &[&pager.cursor_or(i64::MAX)?],
        |alarm: Alarm| {
            if visible.covers(alarm.namespace.as_ref())
                && !(params.open && alarm.acknowledged.is_some())
            {
                return pager.offer(alarm.serial, with_count(call, alarm)?);
            }
            Ok(std::ops::ControlFlow::Continue(()))
        },
    )?;
    Ok(pager.finish())
}

/// What an agent reads after a decoy has suspended it, or after an operator has answered, is not
/// that alarm's concern.
fn exposed_until(call: &Call, alarm: &Alarm) -> Time {
    if alarm.kind == AlarmKind::HoneyTokenAccess {
        alarm.last_at
    } else {
        alarm.acknowledged.as_ref().map_or(call.now, |done| done.0.at)
    }
}

fn with_count(call: &Call, alarm: Alarm) -> Result<AlarmInfo> {
    let to_rotate = match (&alarm.namespace, &alarm.agent) {
        (Some(namespace), Some(agent)) => {
            exposures::count_to_rotate(&call.db, namespace, agent, exposed_until(call, &alarm))?
        }
        _ => 0,
    };
    let kind = call.origin.context.readable_kind(alarm.kind);
    Ok(AlarmInfo { to_rotate, kind, ..alarm.info() })
}

fn get(call: &mut Call, params: AlarmGet) -> Result<AlarmDetail> {
    let alarm = Alarm::named(call, &params.id, Scope::AlarmsRead)?;
    let (mut agent_suspended, mut exposure) = (false, Default::default());
    if let (Some(namespace), Some(agent)) = (&alarm.namespace, &alarm.agent) {
        agent_suspended = Agent::look_up(&call.db, agent)?
            .intact()
            .is_some_and(|agent| agent.suspended_for.is_some());
        exposure = exposures::of(&call.db, namespace, agent, exposed_until(call, &alarm))?;
    }
    let (exposed, exposed_total) = exposure;
    let (caller, revoked) =
        (serde_json::from_str(&alarm.caller).unwrap_or_default(), alarm.revoked.0.clone());
    Ok(AlarmDetail {
        alarm: with_count(call, alarm)?,
        caller,
        revoked,
        agent_suspended,
        exposed,
        exposed_total,
    })
}

/// Acknowledging an alarm does not release its agent, which is a separate decision.
fn acknowledge(call: &mut Call, params: AlarmAcknowledge) -> Result<AlarmInfo> {
    let mut alarm = Alarm::named(call, &params.id, Scope::AlarmsWrite)?;
    if let Some(Json(earlier)) = &alarm.acknowledged {
        return Err(Code::Conflict
            .error(format!("alarm {} was already acknowledged by {}", alarm.id, earlier.by)));
    }
    (call.entry.namespace, call.entry.reason) = (alarm.namespace.clone(), params.note.clone());
    alarm.acknowledged =
        Some(Json(Acknowledgement { by: call.actor(), at: call.now, note: params.note }));
    alarm.publish(call)?;
    with_count(call, alarm)
}
