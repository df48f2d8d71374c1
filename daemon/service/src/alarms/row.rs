//! An alarm's row.

use std::collections::BTreeSet;

use bursar_shared::{
    Code, Result,
    api::{Acknowledgement, AlarmInfo, AlarmKind, Event},
    names::{AlarmId, Namespace, SecretPath, Subject},
    scope::Scope,
    time::Time,
};
use bursar_store::{Json, record};

use crate::state::Call;

record! {
    pub struct Alarm in "alarms", named by 1, authority: false {
        pub id: AlarmId,
        pub serial: i64,
        pub namespace: Option<Namespace>,
        pub kind: AlarmKind,
        pub cause: String,
        pub agent: Option<Subject>,
        pub paths: BTreeSet<SecretPath>,
        pub summary: String,
        pub revoked: Json<Vec<String>>,
        pub caller: String,
        pub count: u64,
        pub first_at: Time,
        pub last_at: Time,
        pub acknowledged: Option<Json<Acknowledgement>>,
    }
}

impl Alarm {
    /// Finds the alarm in the call's namespace or, if the caller holds `scope` across the vault,
    /// among the vault's own alarms.
    pub fn named(call: &mut Call, id: &AlarmId, scope: Scope) -> Result<Self> {
        call.note("alarm", id);
        let visible = call.visible_namespaces(scope, false)?;
        let alarm = call
            .db
            .find::<Self>("WHERE id = ?", &[id])?
            .filter(|alarm| visible.covers(alarm.namespace.as_ref()));
        alarm.ok_or_else(|| {
            Code::NotFound
                .error(format!("there is no alarm {id} in the namespace `{}`", call.namespace))
                .hint("`bursar alarm list --all-namespaces` shows each alarm with its namespace")
        })
    }

    pub fn publish(&self, call: &mut Call) -> Result<()> {
        call.events.push(Event::Alarm {
            namespace: self.namespace.clone(),
            id: self.id.clone(),
            alarm_kind: self.kind,
            agent: self.agent.clone(),
            open: self.acknowledged.is_none(),
        });
        call.db.save(self)
    }

    pub fn info(self) -> AlarmInfo {
        AlarmInfo {
            id: self.id,
            namespace: self.namespace,
            kind: self.kind,
            agent: self.agent,
            paths: self.paths.into_iter().collect(),
            summary: self.summary,
            count: self.count,
            first_at: self.first_at,
            last_at: self.last_at,
            acknowledged: self.acknowledged.map(|json| json.0),
            to_rotate: 0,
        }
    }
}
