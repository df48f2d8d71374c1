//! Empties the outbox. Each channel has a lane of its own, so one that hangs delays no other.

use std::{sync::Arc, time::Duration};

use bursar_ipc::sender::DeliveryFailure;
use bursar_model::Action;
use bursar_shared::Result;
use tokio::{
    sync::OwnedMutexGuard,
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use super::{attempt::attempt, outbox};
use crate::state::{Call, Delivery, Engine};

/// Between two messages of one channel: Slack's and Telegram's limit.
const PACE: Duration = Duration::from_secs(1);
/// How often a backlog is looked at. An empty outbox is not polled.
const POLL: Duration = Duration::from_millis(500);
/// How long settings that were opened for a seal outlive it, and how long a stop waits for them.
const LAST_CALL: Duration = Duration::from_secs(5);

pub async fn run(engine: &Arc<Engine>, stop: &CancellationToken) {
    let dispatcher = &engine.services.dispatcher;
    let rounds = async {
        let _ = engine
            .write_internal(Action::ChannelDeliver, |call| outbox::warn_of_stopped(call))
            .await;
        loop {
            send_last_deliveries(engine);
            let backlog =
                engine.write_internal(Action::ChannelDeliver, |call| outbox::backlog(call)).await;
            for channel in backlog.iter().flatten() {
                if let Ok(turn) = dispatcher.lock(channel).try_lock_owned() {
                    dispatcher.tasks.spawn(deliver_due(engine.clone(), channel.clone(), turn));
                }
            }
            if backlog.is_ok_and(|channels| channels.is_empty()) {
                dispatcher.wake.notified().await;
            } else {
                let _ = timeout(POLL, dispatcher.wake.notified()).await;
            }
        }
    };
    stop.run_until_cancelled(rounds).await;
}

/// Gives what was packed at the daemon's last seal its attempt, before the process ends.
pub async fn finish(engine: &Arc<Engine>) {
    send_last_deliveries(engine);
    let deliveries = &engine.services.dispatcher.tasks;
    deliveries.close();
    let _ = timeout(LAST_CALL, deliveries.wait()).await;
}

/// One attempt each. What does not arrive is still in the outbox at the next unseal.
fn send_last_deliveries(engine: &Arc<Engine>) {
    let dispatcher = &engine.services.dispatcher;
    for mut delivery in std::mem::take(&mut *dispatcher.last_deliveries.lock()) {
        let (engine, lock) = (engine.clone(), dispatcher.lock(&delivery.channel.id));
        dispatcher.tasks.spawn(timeout(LAST_CALL, async move {
            let turn = lock.lock_owned().await;
            // Some may have been on their way when the parcel was packed.
            delivery.batch.notices.retain(|notice| !turn.contains(&notice.id));
            if !delivery.batch.notices.is_empty() {
                let _ = deliver(&engine, delivery, turn).await;
            }
        }));
    }
}

async fn deliver_due(engine: Arc<Engine>, channel: String, turn: OwnedMutexGuard<Vec<String>>) {
    match engine
        .write_internal(Action::ChannelDeliver, move |call| outbox::pack_if_due(call, &channel))
        .await
    {
        Ok(Some(delivery)) => drop(deliver(&engine, delivery, turn).await),
        Ok(None) => {}
        // Damage has raised its alarm, and a storage fault is in the status.
        Err(_) => drop(tokio::spawn(rest(turn))),
    }
}

/// For a test: it takes its turn in the lane, and is not tried again.
pub async fn deliver_now(engine: &Arc<Engine>, delivery: Delivery) -> Result<(), DeliveryFailure> {
    let (lock, limit) = (
        engine.services.dispatcher.lock(&delivery.channel.id),
        engine.services.config.notify.timeout,
    );
    let turn = timeout(limit + PACE * 2, lock.lock_owned()).await;
    deliver(
        engine,
        delivery,
        turn.map_err(|_| DeliveryFailure::new("earlier messages are still on their way"))?,
    )
    .await
}

async fn deliver(
    engine: &Arc<Engine>,
    delivery: Delivery,
    mut turn: OwnedMutexGuard<Vec<String>>,
) -> Result<(), DeliveryFailure> {
    let Delivery { channel, target, batch } = delivery;
    let ids: Vec<_> = batch.notices.iter().map(|notice| notice.id.clone()).collect();
    let outcome = attempt(&engine.services, target, batch).await;
    match &outcome {
        Ok(()) => turn.clone_from(&ids),
        Err(DeliveryFailure { message, .. }) => {
            tracing::warn!("channel {} in {}: {message}", channel.name, channel.namespace);
        }
    }
    let (engine, ended, at) = (engine.clone(), outcome.clone(), (engine.env.clock)());
    let settle = move || {
        let (engine, channel, ids, ended) =
            (engine.clone(), channel.clone(), ids.clone(), ended.clone());
        let work = move |call: &mut Call| outbox::settle(call, &channel, &ids, (&ended, at));
        async move { engine.write_internal(Action::ChannelDeliver, work).await.is_ok() }
    };
    let mut settled = settle().await;
    tokio::spawn(async move {
        // On a full disk the lane stays shut, or the same message would go out every second.
        while !settled {
            sleep(LAST_CALL).await;
            settled = settle().await;
        }
        rest(turn).await;
    });
    outcome
}

async fn rest(_turn: OwnedMutexGuard<Vec<String>>) {
    sleep(PACE).await;
}
