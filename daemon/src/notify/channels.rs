//! A channel's row, and the methods that add, list, test and remove one.

use std::{collections::BTreeSet, sync::Arc};

use bursar_shared::{
    Code, Error, Result,
    api::{
        ChannelAdd, ChannelInfo, ChannelKind, ChannelList, ChannelRemove, ChannelTest, Done,
        EventKind, Page, Severity, Target, Tested,
    },
    error::OrFail,
    limits,
    names::{self, Name, Namespace, Note},
    scope::Scope,
    time::Time,
};
use zeroize::Zeroizing;

use super::{
    courier,
    message::Notice,
    outbox::{self, Parcel, Queued},
    standing::Standing,
    target, template,
};
use crate::{
    crypto::{envelope::Envelope, random},
    engine::{Call, Engine},
    store::{Db, Json, Pager},
};

record! {
    pub struct Channel in "channels", named by 2, authority: true {
        pub namespace: Namespace,
        pub name: Name,
        pub id: String,
        pub kind: ChannelKind,
        pub vault_wide: bool,
        pub min_severity: Severity,
        pub events: Json<BTreeSet<EventKind>>,
        pub template: Option<Note>,
        pub data_key: i64,
        pub settings: Vec<u8>,
        pub created_at: Time,
        pub created_by: String,
    }
}

const BY_NAME: &str = "WHERE namespace = ? AND name = ?";

fn context<'a>(namespace: &'a Namespace, id: &'a str) -> [&'a [u8]; 3] {
    [b"channel", namespace.as_str().as_bytes(), id.as_bytes()]
}

impl Channel {
    pub fn wants(&self, kind: EventKind) -> bool {
        let Json(events) = &self.events;
        kind.severity() >= self.min_severity && (events.is_empty() || events.contains(&kind))
    }

    pub fn target(&self, db: &Db) -> Result<Target> {
        let envelope = Envelope { data_key: self.data_key, ciphertext: self.settings.clone() };
        let name = format!("the channel {}", self.name);
        let plain = envelope.open(db, &context(&self.namespace, &self.id), &name)?;
        // The parser's own message could quote the settings.
        serde_json::from_slice(plain.expose())
            .map_err(|_| Code::Internal.error(format!("cannot read the settings of {name}")))
    }

    fn info(self, call: &Call) -> Result<ChannelInfo> {
        let standing = Standing::load(&call.db, &self.id)?;
        let waiting = outbox::waiting(&call.db, &self.id)?;
        Ok(ChannelInfo {
            name: self.name,
            namespace: self.namespace,
            kind: self.kind,
            vault_wide: self.vault_wide,
            min_severity: self.min_severity,
            events: self.events.0,
            template: self.template,
            created_at: self.created_at,
            created_by: self.created_by,
            status: standing.status(),
            waiting,
            retry_at: standing.retry_at(call.now).filter(|_| waiting > 0),
            last_delivery_at: standing.last_delivery_at,
            last_error: standing.last_error,
        })
    }
}

fn missing(call: &Call, name: &Name) -> Error {
    Code::NotFound
        .error(format!("there is no channel {name} in the namespace `{}`", call.namespace))
        .hint("`bursar channel list` shows those that there are")
}

fn spans_the_vault(call: &Call) -> Result<bool> {
    Ok(call.principal()?.holds(Scope::ChannelsWrite, None))
}

fn needs_the_vault(what: &str) -> Error {
    Code::InsufficientScope
        .error(format!("{what} needs the scope {} across the vault", Scope::ChannelsWrite))
        .hint("ask an owner of the whole vault to do it")
        .with(|details| details.scope = Some(Scope::ChannelsWrite))
}

/// A filter that an event it names could never pass is a mistake that would go unnoticed.
fn check_events(events: &BTreeSet<EventKind>, least: Severity, vault_wide: bool) -> Result<()> {
    for kind in events {
        if kind.severity() < least {
            return Err(Code::InvalidParams
                .error(format!("{kind} is {}, so it would never be sent", kind.severity()))
                .hint("lower the minimum severity, or leave that event out"));
        }
        let has_a_namespace =
            matches!(kind, EventKind::HoneyTrip | EventKind::PendingGrant | EventKind::TokenReuse);
        if !vault_wide && !has_a_namespace {
            return Err(needs_the_vault(&format!("the event {kind}")));
        }
    }
    Ok(())
}

pub fn add(call: &mut Call, params: ChannelAdd) -> Result<ChannelInfo> {
    let ChannelAdd { name, target, min_severity, events, template } = params;
    let (min_severity, vault_wide) =
        (min_severity.unwrap_or(Severity::Info), spans_the_vault(call)?);
    call.note("channel", &name);
    call.note("kind", target.kind());
    call.note("min_severity", min_severity);
    call.note("events", names::join(events.iter().map(|kind| kind.as_str()), " "));
    call.note("vault_wide", vault_wide);

    if !vault_wide && target::is_on_this_machine(&target) {
        return Err(needs_the_vault("a channel to a command or a port on the daemon's machine"));
    }
    target::check(&target, &call.env.config.notify)?;
    check_events(&events, min_severity, vault_wide)?;
    template.iter().try_for_each(|source| template::check(source.as_str()))?;
    let namespace = call.namespace.clone();
    if !call.db.look_up::<Channel>(BY_NAME, &[&namespace, &name])?.is_absent() {
        return Err(Code::Conflict
            .error(format!("there is already a channel {name}"))
            .hint("choose another name, or remove that one first"));
    }
    let others = call.db.all::<Channel>("WHERE namespace = ?", &[&namespace])?;
    if others.len() >= limits::CHANNELS_PER_NAMESPACE {
        return Err(Error::too_large("the namespace", limits::CHANNELS_PER_NAMESPACE, "channels"));
    }

    let id: String = random::id("c-")?;
    let plain = Zeroizing::new(serde_json::to_vec(&target).or_fail("encode the settings")?);
    if plain.len() > limits::CHANNEL_SETTINGS_BYTES {
        return Err(Error::too_large("the target", limits::CHANNEL_SETTINGS_BYTES, "bytes"));
    }
    let Envelope { data_key, ciphertext } =
        Envelope::seal(&call.db, &context(&namespace, &id), &plain)?;
    let channel = Channel {
        namespace,
        name,
        id,
        kind: target.kind(),
        vault_wide,
        min_severity,
        events: Json(events),
        template,
        data_key,
        settings: ciphertext,
        created_at: call.now,
        created_by: call.actor(),
    };
    call.db.save(&channel)?;
    channel.info(call)
}

pub fn list(call: &mut Call, params: ChannelList) -> Result<Page<ChannelInfo>> {
    let pager = Pager::new(&params)?;
    let channels: Vec<Channel> = call.db.all(
        "WHERE namespace = ? AND name > ? ORDER BY name",
        &[&call.namespace, &pager.cursor_or(String::new())?],
    )?;
    let items = channels.into_iter().map(|channel| Ok((channel.name.clone(), channel.info(call)?)));
    pager.fill(items.collect::<Result<Vec<_>>>()?)
}

/// Removes a damaged row too, which is how one is mended.
pub fn remove(call: &mut Call, ChannelRemove { name }: ChannelRemove) -> Result<Done> {
    call.note("channel", &name);
    let intact = call.db.look_up::<Channel>(BY_NAME, &[&call.namespace, &name])?.intact();
    // Otherwise a namespace's admin could silence the alarms of the whole vault.
    if intact.as_ref().is_none_or(|channel| channel.vault_wide) && !spans_the_vault(call)? {
        let exists = !call.db.look_up::<Channel>(BY_NAME, &[&call.namespace, &name])?.is_absent();
        return Err(if exists {
            needs_the_vault("removing this channel")
        } else {
            missing(call, &name)
        });
    }
    if !call.db.delete::<Channel>(BY_NAME, &[&call.namespace, &name])? {
        return Err(missing(call, &name));
    }
    // A damaged row's data key could be anything's, so it is left alone.
    if let Some(channel) = intact {
        call.note("unsent", outbox::waiting(&call.db, &channel.id)?);
        Envelope::destroy(&call.db, channel.data_key)?;
    }
    let orphans = "WHERE channel NOT IN (SELECT id FROM channels)";
    call.db.delete::<Queued>(orphans, &[])?;
    call.db.execute(&format!("DELETE FROM channel_standing {orphans}"), &[])?;
    outbox::warn_of_stopped(call)?;
    Ok(Done {})
}

/// The half of `channel.test` that is on record before anything is sent.
pub fn prepare_test(call: &mut Call, ChannelTest { name }: ChannelTest) -> Result<Parcel> {
    call.note("channel", &name);
    let channel: Channel =
        call.db.find(BY_NAME, &[&call.namespace, &name])?.ok_or_else(|| missing(call, &name))?;
    if let Some(until) = Standing::load(&call.db, &channel.id)?.held_until(call.now) {
        return Err(Code::RateLimited
            .error(format!("the service behind {name} asked for no message until {until}"))
            .hint("test it again then")
            .retry_after(until.since(call.now)));
    }
    let summary = format!("{} is testing the channel {name}", call.actor());
    let notice = Notice {
        namespace: Some(call.namespace.clone()),
        ..Notice::new("test", Severity::Info, summary, call.now)?
    };
    Parcel::new(call, channel, vec![notice])
}

pub async fn test(engine: &Arc<Engine>, parcel: Parcel) -> Result<Tested> {
    let error = courier::deliver_now(engine, parcel).await.err().map(|failure| failure.message);
    Ok(Tested { delivered: error.is_none(), error })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_someone_who_spans_the_vault_may_select_its_events() {
        let check = |kind, vault_wide| check_events(&[kind].into(), Severity::Info, vault_wide);
        assert_eq!(check(EventKind::Seal, false).unwrap_err().code, Code::InsufficientScope);
        assert!(check(EventKind::Seal, true).is_ok() && check(EventKind::HoneyTrip, false).is_ok());
    }
}
