//! The outbox: notices that are written with their event, and deleted only once they have arrived.

use bursar_engine::SealState;
use bursar_ipc::sender::{Batch, DeliveryFailure, Notice, NoticeKind};
use bursar_keys::random;
use bursar_model::{Action, Topic};
use bursar_shared::{
    Result,
    api::{Event, EventKind, Outcome, Severity},
    names::Namespace,
    time::Time,
};
use bursar_store::{Db, Json, record};

use super::{channel_row::Channel, delivery_state::DeliveryState};
use crate::state::{Call, ChannelRef, Delivery};

/// Once a channel has this many rows, a new notice is merged with the newest one of its kind.
const ROWS_PER_CHANNEL: u64 = 200;

record! {
    pub struct OutboxRow in "outbox", named by 1, authority: false {
        pub id: String,
        pub serial: i64,
        pub channel: String,
        pub kind: String,
        pub notice: Json<Notice>,
    }
}

pub fn notice(kind: NoticeKind, summary: &str, time: Time) -> Result<Notice> {
    Ok(Notice::new(random::id("n-")?, kind, summary, time))
}

pub fn delivery(call: &Call, channel: Channel, notices: Vec<Notice>) -> Result<Delivery> {
    let target = channel.target(&call.db)?;
    let Channel { id, namespace, name, template, .. } = channel;
    let batch = Batch { notices, template, vault_id: call.state.seal.vault_id()? };
    Ok(Delivery { channel: ChannelRef { id, namespace, name }, target, batch })
}

pub fn waiting(db: &Db, channel: &str) -> Result<u64> {
    let row = db.row("SELECT count(*) FROM outbox WHERE channel = ?", &[&channel])?;
    Ok(row.map_or(0, |(count,)| count))
}

/// Queues the notice for each channel that wants it.
pub fn post(call: &Call, kind: EventKind, notice: &Notice) -> Result<()> {
    post_to_others(call, kind, notice, "")
}

fn post_to_others(call: &Call, kind: EventKind, notice: &Notice, except: &str) -> Result<()> {
    let channels: Vec<Channel> = match &notice.namespace {
        Some(namespace) => call.db.all("WHERE namespace = ?", &[namespace])?,
        None => call.db.all("WHERE vault_wide", &[])?,
    };
    for channel in
        channels.into_iter().filter(|channel| channel.wants(kind) && channel.id != except)
    {
        let mut notice = notice.clone();
        if waiting(&call.db, &channel.id)? >= ROWS_PER_CHANNEL {
            let newest = "WHERE channel = ? AND kind = ? ORDER BY serial DESC LIMIT 1";
            if let Some(folded) =
                call.db.all::<OutboxRow>(newest, &[&channel.id, &kind.as_str()])?.pop()
            {
                notice.count += folded.notice.0.count;
                call.db.delete::<OutboxRow>("WHERE serial = ?", &[&folded.serial])?;
            }
        }
        call.db.save(&OutboxRow {
            id: notice.id.clone(),
            serial: call.db.next_serial("outbox")?,
            channel: channel.id,
            kind: kind.to_string(),
            notice: Json(notice),
        })?;
        call.services.dispatcher.wake();
    }
    Ok(())
}

/// Returns the ids of the channels with queued notices, or none while the vault is sealed.
pub fn backlog(call: &Call) -> Result<Vec<String>> {
    if call.state.seal.keys().is_none() {
        return Ok(Vec::new());
    }
    let sql =
        "SELECT id FROM channels WHERE EXISTS (SELECT * FROM outbox WHERE channel = channels.id)";
    Ok(call.db.rows(sql, &[])?.into_iter().map(|(id,)| id).collect())
}

/// Sets or clears the status warning about failing channels. The warning names no channel, because
/// anyone on the socket can read it.
pub fn warn_of_failing(call: &Call) -> Result<()> {
    let states: Vec<(Json<DeliveryState>,)> =
        call.db.rows("SELECT standing FROM channel_standing", &[])?;

    if states.iter().any(|(Json(state),)| state.keeps_failing()) {
        let problem = if states.iter().any(|(Json(state),)| state.is_stopped()) {
            "has stopped"
        } else {
            "keeps failing"
        };
        call.env.warnings.set(
            Topic::Channels,
            format!("a notification channel {problem}; `bursar channel list` says which, and why"),
        );
    } else {
        call.env.warnings.clear(Topic::Channels);
    }
    Ok(())
}

/// Prepares a delivery of the channel's queued notices, if they may be sent now.
pub fn prepare_if_due(call: &Call, channel: &str) -> Result<Option<Delivery>> {
    let delivery_state = DeliveryState::load(&call.db, channel)?;
    if !delivery_state.is_due(true, call.now) {
        return Ok(None);
    }
    let is_urgent = |notice: &Notice| notice.severity == Severity::Critical;
    let is_due = |delivery: &Delivery| {
        delivery_state.is_due(delivery.batch.notices.iter().any(is_urgent), call.now)
    };
    Ok(prepare(call, channel)?.filter(is_due))
}

/// Prepares a delivery for every channel with queued notices, due or not, except where the service
/// itself said to wait or stop.
pub fn prepare_all(call: &Call) -> Result<Vec<Delivery>> {
    let mut deliveries = Vec::new();
    for channel in backlog(call)? {
        let delivery_state = DeliveryState::load(&call.db, &channel)?;
        if !delivery_state.is_stopped() && delivery_state.held_until(call.now).is_none() {
            // One channel's damaged settings must not silence the others.
            deliveries.extend(prepare(call, &channel).ok().flatten());
        }
    }
    Ok(deliveries)
}

fn prepare(call: &Call, id: &str) -> Result<Option<Delivery>> {
    let Some(channel) = call.db.find::<Channel>("WHERE id = ?", &[&id])? else { return Ok(None) };
    let rows: Vec<OutboxRow> = call.db.all("WHERE channel = ? ORDER BY serial", &[&id])?;
    if rows.is_empty() {
        // Any that are left are damaged, and have raised their alarm.
        return call.db.delete::<OutboxRow>("WHERE channel = ?", &[&id]).map(|_| None);
    }
    delivery(call, channel, rows.into_iter().map(|row| row.notice.0).collect()).map(Some)
}

/// Records how an attempt ended. It needs no key, since the vault may have been sealed meanwhile.
pub fn record_outcome(
    call: &mut Call,
    channel: &ChannelRef,
    notices: &[String],
    (outcome, at): (&Result<(), DeliveryFailure>, Time),
) -> Result<()> {
    // Otherwise, on a full disk, the channel would send nothing after its first message.
    call.serves_operator();
    let ChannelRef { id, namespace, name } = channel;
    let before = DeliveryState::load(&call.db, id)?;
    match outcome {
        Ok(()) | Err(DeliveryFailure { is_partial: true, .. }) => {
            for notice in notices {
                call.db.delete::<OutboxRow>("WHERE channel = ? AND id = ?", &[id, notice])?;
            }
        }
        Err(failure) if failure.is_final && !before.is_stopped() => {
            call.add_audit_row(Action::ChannelStop, |entry| {
                (entry.namespace, entry.outcome) = (Some(namespace.clone()), Outcome::Error);
                entry
                    .detail
                    .extend([("channel", name.to_string()), ("cause", failure.message.clone())]);
            });
        }
        Err(_) => {}
    }
    let action = call.origin.action.as_str().to_owned();
    call.events.push(Event::Changed { namespace: Some(namespace.clone()), action });
    let (was_failing, after) = (before.keeps_failing(), before.after(outcome, at));
    if let Err(failure) = outcome
        && after.keeps_failing()
        && !was_failing
        && call.state.seal.keys().is_some()
    {
        let (kind, summary) = (
            EventKind::ChannelFailure,
            format!("the channel {name} keeps failing: {}", failure.message),
        );
        let next_step =
            Some(format!("bursar channel show {name}{}", namespace_option(Some(namespace))));
        let warning = Notice {
            namespace: Some(namespace.clone()),
            next_step,
            ..notice(NoticeKind::Event(kind), &summary, at)?
        };
        post_to_others(call, kind, &warning, id)?;
    }
    after.save(&call.db, id)?;
    warn_of_failing(call)
}

/// Returns the `--namespace` option for a command in a notice, or nothing for the default one.
pub fn namespace_option(namespace: Option<&Namespace>) -> String {
    let other = namespace.filter(|namespace| **namespace != Namespace::default());
    other.map(|namespace| format!(" --namespace {namespace}")).unwrap_or_default()
}
