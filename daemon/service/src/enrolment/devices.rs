//! Enrolled devices: where an agent's key came from, and revoking it.

use bursar_shared::{
    Code, Result,
    agent_key::PublicKey,
    api::{AgentRemove, Asker, DeviceInfo, DeviceList, DeviceRevoke, DeviceStatus, Page},
    names::{Name, Namespace, Subject},
    search::Search,
    time::Time,
};
use bursar_store::{Db, Json, Pager, Stored, record};

use super::row::{Enrolment, EnrolmentAnswer};
use crate::{identity::agents, records::Agent, state::Call};

handlers! {
    DeviceList => read(list);
    DeviceRevoke => write(revoke);
}

record! {
    pub struct Device in "devices", named by 1, authority: true {
        pub id: Name,
        pub namespace: Namespace,
        pub agent: Subject,
        pub public_key: PublicKey,
        pub asker: Json<Asker>,
        pub enrolled_at: Time,
        pub enrolled_by: String,
        pub revoked_at: Option<Time>,
        pub revoked_by: Option<String>,
    }
}

impl Device {
    /// Derives the status from the agent's row, which logins depend on, so the two always agree.
    fn status(&self, db: &Db) -> Result<DeviceStatus> {
        let is_ours = |agent: &Agent| {
            agent.namespace == self.namespace && agent.public_key == self.public_key
        };
        Ok(match Agent::look_up(db, &self.agent)? {
            _ if self.revoked_at.is_some() => DeviceStatus::Revoked,
            Stored::Intact(agent) if is_ours(&agent) => match agent.suspended_for {
                Some(_) => DeviceStatus::Suspended,
                None => DeviceStatus::Active,
            },
            _ => DeviceStatus::Retired,
        })
    }

    pub fn info(self, db: &Db) -> Result<DeviceInfo> {
        Ok(DeviceInfo {
            status: self.status(db)?,
            id: self.id,
            namespace: self.namespace,
            agent: self.agent,
            public_key: self.public_key,
            enrolled_at: self.enrolled_at,
            enrolled_by: self.enrolled_by,
            revoked_at: self.revoked_at,
            revoked_by: self.revoked_by,
            asker: self.asker.0,
        })
    }
}

fn list(call: &mut Call, params: DeviceList) -> Result<Page<DeviceInfo>> {
    let mut pager = Pager::new(&params)?;
    call.db.each(
        "WHERE namespace = ? AND agent || ' ' || id > ?
         AND NOT EXISTS (SELECT 1 FROM json_each(?) WHERE NOT lower(agent) GLOB value)
         ORDER BY agent, id",
        &[
            &call.namespace,
            &pager.cursor_or(String::new())?,
            &Search::new(&params.search.unwrap_or_default()).globs(),
        ],
        |device: Device| {
            pager.offer(format!("{} {}", device.agent, device.id), device.info(&call.db)?)
        },
    )?;
    Ok(pager.finish())
}

/// Removes the device's agent, unless that name now has another key. Repeating the call is safe.
fn revoke(call: &mut Call, DeviceRevoke { id, reason }: DeviceRevoke) -> Result<DeviceInfo> {
    call.note("device", &id);
    call.entry.reason.clone_from(&reason);
    let found = call.db.find("WHERE id = ? AND namespace = ?", &[&id, &call.namespace])?;
    let device: Device = found.ok_or_else(|| {
        Code::NotFound
            .error(format!("there is no device `{id}` in the namespace `{}`", call.namespace))
            .hint("`bursar device list` shows their ids")
    })?;
    call.note("agent", &device.agent);
    match device.status(&call.db)? {
        DeviceStatus::Revoked => return device.info(&call.db),
        DeviceStatus::Retired => {}
        DeviceStatus::Active | DeviceStatus::Suspended => {
            agents::remove(call, AgentRemove { name: device.agent.clone() })?;
        }
    }
    // A device that has not polled yet must not be told that it was approved.
    if let Some(enrolment) = call.db.look_up::<Enrolment>("WHERE id = ?", &[&id])?.intact() {
        call.db.save(&Enrolment {
            answer: Some(Json(EnrolmentAnswer::Denied(reason))),
            ..enrolment
        })?;
    }
    let device = Device { revoked_at: Some(call.now), revoked_by: Some(call.actor()), ..device };
    call.db.save(&device)?;
    device.info(&call.db)
}
