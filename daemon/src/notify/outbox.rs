//! The outbox: notices that are written with their event, and deleted only once they have arrived.

use bursar_shared::{
    Result,
    api::{Event, EventKind, Outcome, Severity, Target},
    names::{Name, Namespace, Note},
    time::Time,
};

use super::{
    channels::Channel,
    message::{Message, Notice},
    standing::Standing,
    target::Failure,
};
use crate::{
    engine::Call,
    store::{Db, Json},
};

/// Past this many rows for one channel, a notice is counted into the newest of its kind.
const ROWS_PER_CHANNEL: u64 = 200;

record! {
    pub struct Queued in "outbox", named by 1, authority: false {
        pub id: String,
        pub serial: i64,
        pub channel: String,
        pub kind: String,
        pub notice: Json<Notice>,
    }
}

/// All that a delivery needs, so that it can go on without the vault's keys.
pub struct Parcel {
    pub address: Address,
    pub target: Target,
    pub notices: Vec<Notice>,
    template: Option<Note>,
    vault_id: String,
}

/// Which channel a parcel is for.
#[derive(Clone)]
pub struct Address {
    pub id: String,
    pub namespace: Namespace,
    pub name: Name,
}

impl Parcel {
    pub fn new(call: &Call, channel: Channel, notices: Vec<Notice>) -> Result<Self> {
        let target = channel.target(&call.db)?;
        let Channel { id, namespace, name, template, .. } = channel;
        let (address, vault_id) = (Address { id, namespace, name }, call.memory.seal.vault_id()?);
        Ok(Self { address, target, notices, template, vault_id })
    }

    pub fn message(&self) -> Message {
        Message::new(self.notices.clone(), self.template.as_ref(), self.vault_id.clone())
    }
}

pub fn waiting(db: &Db, channel: &str) -> Result<u64> {
    let row = db.row("SELECT count(*) FROM outbox WHERE channel = ?", &[&channel])?;
    Ok(row.map_or(0, |(count,)| count))
}

/// Queues the notice for each channel that wants it.
pub fn post(call: &Call, kind: EventKind, notice: &Notice) -> Result<()> {
    let channels: Vec<Channel> = match &notice.namespace {
        Some(namespace) => call.db.all("WHERE namespace = ?", &[namespace])?,
        None => call.db.all("WHERE vault_wide", &[])?,
    };
    for channel in channels.into_iter().filter(|channel| channel.wants(kind)) {
        let mut notice = notice.clone();
        if waiting(&call.db, &channel.id)? >= ROWS_PER_CHANNEL {
            let newest = "WHERE channel = ? AND kind = ? ORDER BY serial DESC LIMIT 1";
            if let Some(folded) = call.db.all::<Queued>(newest, &[&channel.id, &notice.kind])?.pop()
            {
                notice.count += folded.notice.0.count;
                call.db.delete::<Queued>("WHERE serial = ?", &[&folded.serial])?;
            }
        }
        call.db.save(&Queued {
            id: notice.id.clone(),
            serial: call.db.next_serial("outbox")?,
            channel: channel.id,
            kind: notice.kind.clone(),
            notice: Json(notice),
        })?;
        call.env.courier.wake();
    }
    Ok(())
}

/// The ids of the channels for which something waits. A sealed vault has none to give.
pub fn backlog(call: &Call) -> Result<Vec<String>> {
    if call.memory.seal.keys().is_none() {
        return Ok(Vec::new());
    }
    let sql =
        "SELECT id FROM channels WHERE EXISTS (SELECT * FROM outbox WHERE channel = channels.id)";
    Ok(call.db.rows(sql, &[])?.into_iter().map(|(id,)| id).collect())
}

/// Keeps the status's warning true. It has no names, since anyone on the socket can read it.
pub fn warn_of_stopped(call: &Call) -> Result<()> {
    const FAULT: &str = "channels";
    let standings: Vec<(Json<Standing>,)> =
        call.db.rows("SELECT standing FROM channel_standing", &[])?;
    let mut faults = call.env.faults.lock();
    if standings.iter().any(|(Json(standing),)| standing.is_stopped()) {
        let warning =
            "a notification channel has stopped; `bursar channel list` says which, and why";
        faults.insert(FAULT, warning.into());
    } else {
        faults.remove(FAULT);
    }
    Ok(())
}

/// What waits for a channel, if it may be sent now.
pub fn pack_if_due(call: &Call, channel: &str) -> Result<Option<Parcel>> {
    let standing = Standing::load(&call.db, channel)?;
    if !standing.is_due(true, call.now) {
        return Ok(None);
    }
    let is_urgent = |notice: &Notice| notice.severity == Severity::Critical;
    let is_due = |parcel: &Parcel| standing.is_due(parcel.notices.iter().any(is_urgent), call.now);
    Ok(pack(call, channel)?.filter(is_due))
}

/// What waits for every channel, due or not, except where the service itself said to wait or stop.
pub fn pack_everything(call: &Call) -> Result<Vec<Parcel>> {
    let mut parcels = Vec::new();
    for channel in backlog(call)? {
        let standing = Standing::load(&call.db, &channel)?;
        if !standing.is_stopped() && standing.held_until(call.now).is_none() {
            // One channel's damaged settings must not silence the others.
            parcels.extend(pack(call, &channel).ok().flatten());
        }
    }
    Ok(parcels)
}

fn pack(call: &Call, id: &str) -> Result<Option<Parcel>> {
    let Some(channel) = call.db.find::<Channel>("WHERE id = ?", &[&id])? else { return Ok(None) };
    let rows: Vec<Queued> = call.db.all("WHERE channel = ? ORDER BY serial", &[&id])?;
    if rows.is_empty() {
        // Any that are left are damaged, and have raised their alarm.
        return call.db.delete::<Queued>("WHERE channel = ?", &[&id]).map(|_| None);
    }
    Parcel::new(call, channel, rows.into_iter().map(|row| row.notice.0).collect()).map(Some)
}

/// Records how an attempt ended. It needs no key, since the vault may have been sealed meanwhile.
pub fn settle(
    call: &mut Call,
    address: &Address,
    notices: &[String],
    (outcome, at): (&Result<(), Failure>, Time),
) -> Result<()> {
    let Address { id, namespace, name } = address;
    let before = Standing::load(&call.db, id)?;
    match outcome {
        Ok(()) => {
            for notice in notices {
                call.db.delete::<Queued>("WHERE channel = ? AND id = ?", &[id, notice])?;
            }
        }
        Err(failure) if failure.is_final && !before.is_stopped() => {
            call.consequence("channel.stop", |entry| {
                (entry.namespace, entry.outcome) = (Some(namespace.clone()), Outcome::Error);
                entry
                    .detail
                    .extend([("channel", name.to_string()), ("cause", failure.message.clone())]);
            });
        }
        Err(_) => {}
    }
    let action = call.origin.action.to_owned();
    call.events.push(Event::Changed { namespace: Some(namespace.clone()), action });
    before.after(outcome, at).save(&call.db, id)?;
    warn_of_stopped(call)
}
