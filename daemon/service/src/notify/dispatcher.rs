//! Delivers the notices in the outbox. Each channel has its own lock and task, so one that hangs
//! delays no other.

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

/// The least time between two messages to one channel, which is Slack's and Telegram's limit.
const MESSAGE_GAP: Duration = Duration::from_secs(1);
/// How often a backlog is polled. An empty outbox is not polled.
const POLL: Duration = Duration::from_millis(500);
/// How long the decrypted settings of a seal's last deliveries stay in memory, and how long a
/// shutdown waits for those deliveries. It is also the pause before retrying a failed write.
const GRACE_PERIOD: Duration = Duration::from_secs(5);

pub async fn run(engine: &Arc<Engine>, stop: &CancellationToken) {
    let dispatcher = &engine.services.dispatcher;
    let rounds = async {
        let _ = engine
            .write_internal(Action::ChannelDeliver, |call| outbox::warn_of_failing(call))
            .await;
        loop {
            send_last_deliveries(engine);
            let backlog =
                engine.write_internal(Action::ChannelDeliver, |call| outbox::backlog(call)).await;
            for channel in backlog.iter().flatten() {
                if let Ok(guard) = dispatcher.lock(channel).try_lock_owned() {
                    dispatcher.tasks.spawn(deliver_due(engine.clone(), channel.clone(), guard));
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

/// Attempts the deliveries that were prepared at the last seal, before the process ends.
pub async fn finish(engine: &Arc<Engine>) {
    send_last_deliveries(engine);
    let deliveries = &engine.services.dispatcher.tasks;
    deliveries.close();
    let _ = timeout(GRACE_PERIOD, deliveries.wait()).await;
}

/// Attempts each delivery once. A notice that fails is still in the outbox at the next unseal.
fn send_last_deliveries(engine: &Arc<Engine>) {
    let dispatcher = &engine.services.dispatcher;
    for mut delivery in std::mem::take(&mut *dispatcher.last_deliveries.lock()) {
        let (engine, lock) = (engine.clone(), dispatcher.lock(&delivery.channel.id));
        dispatcher.tasks.spawn(timeout(GRACE_PERIOD, async move {
            let guard = lock.lock_owned().await;
            // Skip the notices that were already being sent when this delivery was prepared.
            delivery.batch.notices.retain(|notice| !guard.contains(&notice.id));
            if !delivery.batch.notices.is_empty() {
                let _ = deliver(&engine, delivery, guard).await;
            }
        }));
    }
}

async fn deliver_due(engine: Arc<Engine>, channel: String, guard: OwnedMutexGuard<Vec<String>>) {
    match engine
        .write_internal(Action::ChannelDeliver, move |call| outbox::prepare_if_due(call, &channel))
        .await
    {
        Ok(Some(delivery)) => drop(deliver(&engine, delivery, guard).await),
        Ok(None) => {}
        // Nothing needs reporting: damage has raised an alarm, and the status shows a storage
        // fault.
        Err(_) => drop(tokio::spawn(unlock_after_pause(guard))),
    }
}

/// Delivers a channel test. It waits for the channel's lock, and is not retried.
pub async fn deliver_now(engine: &Arc<Engine>, delivery: Delivery) -> Result<(), DeliveryFailure> {
    let (lock, limit) = (
        engine.services.dispatcher.lock(&delivery.channel.id),
        engine.services.config().notify.timeout,
    );
    let guard = timeout(limit + MESSAGE_GAP * 2, lock.lock_owned()).await;
    deliver(
        engine,
        delivery,
        guard.map_err(|_| DeliveryFailure::new("earlier messages are still on their way"))?,
    )
    .await
}

async fn deliver(
    engine: &Arc<Engine>,
    delivery: Delivery,
    mut guard: OwnedMutexGuard<Vec<String>>,
) -> Result<(), DeliveryFailure> {
    let Delivery { channel, target, batch } = delivery;
    let ids: Vec<_> = batch.notices.iter().map(|notice| notice.id.clone()).collect();
    let outcome = attempt(&engine.services, target, batch).await;
    match &outcome {
        Ok(()) | Err(DeliveryFailure { is_partial: true, .. }) => guard.clone_from(&ids),
        Err(DeliveryFailure { message, .. }) => {
            tracing::warn!("channel {} in {}: {message}", channel.name, channel.namespace);
        }
    }
    let (engine, ended, at) = (engine.clone(), outcome.clone(), (engine.env.clock)());
    let record_outcome = move || {
        let (engine, channel, ids, ended) =
            (engine.clone(), channel.clone(), ids.clone(), ended.clone());
        let work =
            move |call: &mut Call| outbox::record_outcome(call, &channel, &ids, (&ended, at));
        async move { engine.write_internal(Action::ChannelDeliver, work).await.is_ok() }
    };
    let mut recorded = record_outcome().await;
    tokio::spawn(async move {
        // Keep the channel locked until the outcome is stored. Otherwise, on a full disk, the same
        // message would be sent every second.
        while !recorded {
            sleep(GRACE_PERIOD).await;
            recorded = record_outcome().await;
        }
        unlock_after_pause(guard).await;
    });
    outcome
}

async fn unlock_after_pause(_guard: OwnedMutexGuard<Vec<String>>) {
    sleep(MESSAGE_GAP).await;
}
