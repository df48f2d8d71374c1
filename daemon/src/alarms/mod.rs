//! Alarms: raising them, folding repeats, and the methods that answer them.

pub mod honey;

use std::collections::BTreeSet;

use bursar_shared::{
    Code, Result,
    api::{
        Acknowledgement, AlarmAcknowledge, AlarmDetail, AlarmGet, AlarmInfo, AlarmKind, AlarmList,
        Event, Outcome, Page,
    },
    escape::visible,
    limits,
    names::{AlarmId, Namespace, SecretPath, Subject},
    scope::Scope,
    time::Time,
};

use crate::{
    crypto::random,
    engine::Call,
    identity::agents::Agent,
    notify,
    secrets::exposures,
    store::{Damage, Json, Pager},
};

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

/// One occurrence of something alarming.
pub struct Hit {
    pub kind: AlarmKind,
    /// Hits with the same kind and cause fold into one alarm while it is open.
    pub cause: String,
    pub summary: String,
    pub namespace: Option<Namespace>,
    pub agent: Option<Subject>,
    pub paths: Vec<SecretPath>,
    pub revoked: Vec<String>,
    /// Whether it is told to the channels even as a repeat.
    pub is_news: bool,
}

impl Hit {
    /// A hit that concerns the whole vault.
    pub fn new(kind: AlarmKind, cause: impl ToString, summary: String) -> Self {
        Self {
            kind,
            cause: cause.to_string(),
            summary,
            namespace: None,
            agent: None,
            paths: Vec::new(),
            revoked: Vec::new(),
            is_news: false,
        }
    }
}

/// Returns the alarm that the hit opened or was folded into.
pub fn raise(call: &mut Call, hit: Hit) -> Result<Alarm> {
    let open = call
        .db
        .all::<Alarm>(
            "WHERE kind = ? AND cause = ? AND acknowledged IS NULL",
            &[&hit.kind, &hit.cause],
        )?
        .pop();
    let mut alarm = open.map_or_else(|| Alarm::open(call, &hit), Ok)?;
    let lull = call.now.since(alarm.last_at);
    alarm.count += 1;
    alarm.last_at = call.now;
    let room = limits::PATHS_PER_REQUEST.saturating_sub(alarm.paths.len());
    alarm.paths.extend(hit.paths.into_iter().take(room));
    alarm.revoked.0.extend(hit.revoked);
    alarm.publish(call)?;
    notify::events::alarm(call, &alarm, lull, hit.is_news)?;
    Ok(alarm)
}

/// For a finding that stays true and is met again and again: one alarm, even once it is acknowledged.
pub fn raise_once(call: &mut Call, hit: Hit) -> Result<()> {
    if call.db.all::<Alarm>("WHERE kind = ? AND cause = ?", &[&hit.kind, &hit.cause])?.is_empty() {
        raise(call, hit)?;
    }
    Ok(())
}

pub fn raise_for_damage(call: &mut Call, Damage { what, fingerprint }: Damage) -> Result<()> {
    raise_once(
        call,
        Hit::new(
            AlarmKind::RowTampered,
            fingerprint,
            format!("{what} was changed outside the daemon"),
        ),
    )
}

impl Alarm {
    fn open(call: &mut Call, hit: &Hit) -> Result<Self> {
        let id: AlarmId = random::id("a-")?;
        tracing::warn!("alarm {id}: {}", visible(&hit.summary));
        // A decoy's row is the call's own, renamed; any other alarm gets a row beside the call's.
        if hit.kind != AlarmKind::HoneyTokenAccess {
            call.consequence(hit.kind.as_str(), |entry| {
                (entry.outcome, entry.namespace) = (Outcome::Alarm, hit.namespace.clone());
                entry.detail.extend([("alarm", id.to_string()), ("summary", hit.summary.clone())]);
            });
        }
        Ok(Self {
            id,
            serial: call.db.next_serial("alarms")?,
            namespace: hit.namespace.clone(),
            kind: hit.kind,
            cause: hit.cause.clone(),
            agent: hit.agent.clone(),
            paths: BTreeSet::new(),
            summary: hit.summary.clone(),
            revoked: Json::default(),
            caller: call.origin.context.observed.clone(),
            count: 0,
            first_at: call.now,
            last_at: call.now,
            acknowledged: None,
        })
    }

    /// The alarm with this id, among those of the call's namespace and, for someone who spans it, the vault's.
    fn named(call: &mut Call, id: &AlarmId, scope: Scope) -> Result<Self> {
        call.note("alarm", id);
        let reach = call.reach(scope, false)?;
        let alarm = call
            .db
            .find::<Self>("WHERE id = ?", &[id])?
            .filter(|alarm| reach.covers(alarm.namespace.as_ref()));
        alarm.ok_or_else(|| {
            Code::NotFound
                .error(format!("there is no alarm {id} in the namespace `{}`", call.namespace))
                .hint("`bursar alarm list --all-namespaces` shows each alarm with its namespace")
        })
    }

    fn publish(&self, call: &mut Call) -> Result<()> {
        call.events.push(Event::Alarm {
            namespace: self.namespace.clone(),
            id: self.id.clone(),
            alarm_kind: self.kind,
            agent: self.agent.clone(),
            open: self.acknowledged.is_none(),
        });
        call.db.save(self)
    }

    fn info(self) -> AlarmInfo {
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
        }
    }
}

pub fn list(call: &mut Call, params: AlarmList) -> Result<Page<AlarmInfo>> {
    let mut pager = Pager::new(&params)?;
    let reach = call.reach(Scope::AlarmsRead, params.all_namespaces)?;
    // Every row is checked before it is filtered, so that one cannot be acknowledged or moved on disk.
    call.db.each(
        "WHERE serial < ? ORDER BY serial DESC",
        &[&pager.cursor_or(i64::MAX)?],
        |alarm: Alarm| {
            if reach.covers(alarm.namespace.as_ref())
                && !(params.open && alarm.acknowledged.is_some())
            {
                return pager.offer(alarm.serial, alarm.info());
            }
            Ok(std::ops::ControlFlow::Continue(()))
        },
    )?;
    Ok(pager.finish())
}

pub fn get(call: &mut Call, params: AlarmGet) -> Result<AlarmDetail> {
    let alarm = Alarm::named(call, &params.id, Scope::AlarmsRead)?;
    let (mut agent_suspended, mut exposure) = (false, Default::default());
    if let (Some(namespace), Some(agent)) = (&alarm.namespace, &alarm.agent) {
        agent_suspended = Agent::look_up(&call.db, agent)?
            .intact()
            .is_some_and(|agent| agent.suspended_for.is_some());
        exposure = exposures::of(&call.db, namespace, agent)?;
    }
    let (exposed, exposed_total) = exposure;
    let (caller, revoked) =
        (serde_json::from_str(&alarm.caller).unwrap_or_default(), alarm.revoked.0.clone());
    Ok(AlarmDetail {
        alarm: alarm.info(),
        caller,
        revoked,
        agent_suspended,
        exposed,
        exposed_total,
    })
}

/// It does not release the agent: that is a decision of its own.
pub fn acknowledge(call: &mut Call, params: AlarmAcknowledge) -> Result<AlarmInfo> {
    let mut alarm = Alarm::named(call, &params.id, Scope::AlarmsWrite)?;
    if let Some(Json(earlier)) = &alarm.acknowledged {
        return Err(Code::Conflict
            .error(format!("alarm {} was already acknowledged by {}", alarm.id, earlier.by)));
    }
    (call.entry.namespace, call.entry.reason) = (alarm.namespace.clone(), params.note.clone());
    alarm.acknowledged =
        Some(Json(Acknowledgement { by: call.actor(), at: call.now, note: params.note }));
    alarm.publish(call)?;
    Ok(alarm.info())
}
