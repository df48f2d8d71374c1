//! The methods that add, list, test and remove a channel.

use std::collections::BTreeSet;

use bursar_ipc::sender::{Notice, NoticeKind, SenderJob};
use bursar_keys::random;
use bursar_shared::{
    Code, Error, Result,
    api::{
        ChannelAdd, ChannelInfo, ChannelList, ChannelRemove, ChannelTest, Done, EventKind, Page,
        Severity, Target, Tested,
    },
    error::OrFail,
    limits,
    names::{self, Name},
    scope::Scope,
    urls::{is_loopback, secure_url},
};
use bursar_store::{Envelope, Json, Pager};
use zeroize::Zeroizing;

use super::{
    channel_row::{Channel, settings_context},
    delivery_state::DeliveryState,
    dispatcher,
    outbox::{self, OutboxRow},
};
use crate::{
    request::Request,
    state::{Call, Delivery},
};

handlers! {
    ChannelAdd => steps(check_and_add);
    ChannelList => read(list);
    ChannelTest => steps(test);
    ChannelRemove => write(remove);
}

const BY_NAME: &str = "WHERE namespace = ? AND name = ?";

impl Channel {
    fn info(self, call: &Call) -> Result<ChannelInfo> {
        let delivery_state = DeliveryState::load(&call.db, &self.id)?;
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
            status: delivery_state.status(),
            waiting,
            retry_at: delivery_state.retry_at(call.now).filter(|_| waiting > 0),
            last_delivery_at: delivery_state.last_delivery_at,
            last_error: delivery_state.last_error,
        })
    }
}

fn missing(call: &Call, name: &Name) -> Error {
    Code::NotFound
        .error(format!("there is no channel {name} in the namespace `{}`", call.namespace))
        .hint("`bursar channel list` shows those that there are")
}

fn has_vault_wide_scope(call: &Call) -> Result<bool> {
    Ok(call.principal()?.holds(Scope::ChannelsWrite, None))
}

fn needs_vault_wide_scope(what: &str) -> Error {
    Code::InsufficientScope
        .error(format!("{what} needs the scope {} across the vault", Scope::ChannelsWrite))
        .hint("ask an owner of the whole vault to do it")
        .with(|details| details.scope = Some(Scope::ChannelsWrite))
}

/// Refuses an event that the channel could never receive, since that mistake would go unnoticed.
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
            return Err(needs_vault_wide_scope(&format!("the event {kind}")));
        }
    }
    Ok(())
}

/// After the gate and before the write, a sender process checks the addresses and the template.
async fn check_and_add(request: &mut Request<'_>) -> Result<ChannelInfo> {
    let params: ChannelAdd = request.admit().await?;
    let job = SenderJob::CheckChannel {
        target: params.target.clone(),
        template: params.template.clone(),
    };
    let checked = request.engine.services.sender.ask(&job).await.flatten();
    request.commit(move |call| add(call, params, checked)).await
}

pub fn add(call: &mut Call, params: ChannelAdd, checked: Result<()>) -> Result<ChannelInfo> {
    let ChannelAdd { name, target, min_severity, events, template } = params;
    let (min_severity, vault_wide) =
        (min_severity.unwrap_or(Severity::Info), has_vault_wide_scope(call)?);
    call.note("channel", &name);
    call.note("kind", target.kind());
    call.note("min_severity", min_severity);
    call.note("events", names::join(events.iter().map(|kind| kind.as_str()), " "));
    call.note("vault_wide", vault_wide);

    if !vault_wide && is_on_this_machine(&target) {
        return Err(needs_vault_wide_scope(
            "a channel to a command or a port on the daemon's machine",
        ));
    }
    call.services.config().notify.require_command(&target)?;
    checked?;
    check_events(&events, min_severity, vault_wide)?;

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
        Envelope::seal(&call.db, &settings_context(&namespace, &id), &plain)?;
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

/// Changes what a channel is told of, and keeps its address and its outbox.
pub fn refilter(
    call: &mut Call,
    name: &Name,
    filters: bursar_shared::api::ChannelSetup,
) -> Result<()> {
    call.note("channel", name);
    let channel: Channel =
        call.db.find(BY_NAME, &[&call.namespace, name])?.ok_or_else(|| missing(call, name))?;
    if channel.vault_wide && !has_vault_wide_scope(call)? {
        return Err(needs_vault_wide_scope("changing this channel"));
    }
    let min_severity = filters.min_severity.unwrap_or(Severity::Info);
    call.note("min_severity", min_severity);
    call.note("events", names::join(filters.events.iter().map(|kind| kind.as_str()), " "));
    check_events(&filters.events, min_severity, channel.vault_wide)?;
    call.db.save(&Channel {
        min_severity,
        events: Json(filters.events),
        template: filters.template,
        ..channel
    })
}

fn list(call: &mut Call, params: ChannelList) -> Result<Page<ChannelInfo>> {
    let pager = Pager::new(&params)?;
    let channels: Vec<Channel> = call.db.all(
        "WHERE namespace = ? AND name > ? ORDER BY name",
        &[&call.namespace, &pager.cursor_or(String::new())?],
    )?;
    let items = channels.into_iter().map(|channel| Ok((channel.name.clone(), channel.info(call)?)));
    pager.fill(items.collect::<Result<Vec<_>>>()?)
}

/// This also removes a damaged row, which is the way to repair one.
fn remove(call: &mut Call, ChannelRemove { name }: ChannelRemove) -> Result<Done> {
    call.note("channel", &name);
    let intact = call.db.look_up::<Channel>(BY_NAME, &[&call.namespace, &name])?.intact();
    // Otherwise a namespace's admin could silence the alarms of the whole vault.
    if intact.as_ref().is_none_or(|channel| channel.vault_wide) && !has_vault_wide_scope(call)? {
        let exists = !call.db.look_up::<Channel>(BY_NAME, &[&call.namespace, &name])?.is_absent();
        return Err(if exists {
            needs_vault_wide_scope("removing this channel")
        } else {
            missing(call, &name)
        });
    }
    if !call.db.delete::<Channel>(BY_NAME, &[&call.namespace, &name])? {
        return Err(missing(call, &name));
    }
    // A damaged row could point at another row's data key, so that key is not destroyed.
    if let Some(channel) = intact {
        call.note("unsent", outbox::waiting(&call.db, &channel.id)?);
        Envelope::destroy(&call.db, channel.data_key)?;
    }
    let orphans = "WHERE channel NOT IN (SELECT id FROM channels)";
    call.db.delete::<OutboxRow>(orphans, &[])?;
    call.db.execute(&format!("DELETE FROM channel_standing {orphans}"), &[])?;
    outbox::warn_of_failing(call)?;
    Ok(Done {})
}

/// The first half of `channel.test`, whose audit row is committed before anything is sent.
pub fn prepare_test(call: &mut Call, ChannelTest { name }: ChannelTest) -> Result<Delivery> {
    call.note("channel", &name);
    let channel: Channel =
        call.db.find(BY_NAME, &[&call.namespace, &name])?.ok_or_else(|| missing(call, &name))?;
    if let Some(until) = DeliveryState::load(&call.db, &channel.id)?.held_until(call.now) {
        return Err(Code::RateLimited
            .error(format!("the service behind {name} asked for no message until {until}"))
            .hint("test it again then")
            .retry_after(until.since(call.now)));
    }
    let summary = format!("{} is testing the channel {name}", call.actor());
    let notice = Notice {
        namespace: Some(call.namespace.clone()),
        ..outbox::notice(NoticeKind::Test, &summary, call.now)?
    };
    outbox::delivery(call, channel, vec![notice])
}

async fn test(request: &mut Request<'_>) -> Result<Tested> {
    let delivery = request.write(prepare_test).await?;
    let error = dispatcher::deliver_now(request.engine, delivery)
        .await
        .err()
        .map(|failure| failure.message);
    Ok(Tested { delivered: error.is_none(), error })
}

/// Whether the target is local, and so may trust a request just because it comes from this machine.
fn is_on_this_machine(target: &Target) -> bool {
    let is_local =
        |url: &str| secure_url(url).is_ok_and(|url| url.host_str().is_some_and(is_loopback));
    match target {
        Target::Slack { url } | Target::Discord { url } | Target::Webhook { url, .. } => {
            is_local(url.expose())
        }
        Target::Telegram { api_url, .. } => api_url.as_deref().is_some_and(is_local),
        Target::Smtp { host, .. } => is_loopback(host),
        Target::Command { .. } => true,
    }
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

    #[test]
    fn loopback_is_known_however_a_url_spells_it() {
        let is_local = |url: &str| is_on_this_machine(&Target::Slack { url: url.into() });
        for url in [
            "http://LOCALHOST/",
            "http://127.1/",
            "https://0x7f000001/",
            "https://[::ffff:127.0.0.1]/",
        ] {
            assert!(is_local(url), "{url}");
        }
        assert!(!is_local("https://localhost.example.com/"));
    }
}
