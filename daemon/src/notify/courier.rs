//! Empties the outbox. Each channel has a lane of its own, so one that hangs delays no other.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    sync::{Mutex as Turn, Notify, OwnedMutexGuard},
    time::{sleep, timeout},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{
    outbox::{self, Parcel},
    target::{self, Failure},
};
use crate::engine::Engine;

/// Between two messages of one channel: Slack's and Telegram's limit.
const PACE: Duration = Duration::from_secs(1);
/// How often a backlog is looked at. An empty outbox is not polled.
const POLL: Duration = Duration::from_millis(500);
/// How long settings that were opened for a seal outlive it, and how long a stop waits for them.
const LAST_CALL: Duration = Duration::from_secs(5);

/// Holds the ids of the notices that the lane delivered last.
type Lane = Turn<Vec<String>>;

#[derive(Default)]
pub struct Courier {
    wake: Notify,
    lanes: Mutex<HashMap<String, Weak<Lane>>>,
    /// Packed just before a seal.
    last_parcels: Mutex<Vec<Parcel>>,
    deliveries: TaskTracker,
}

impl Courier {
    /// Safe before the commit: the courier looks through the writer, and so queues behind it.
    pub fn wake(&self) {
        self.wake.notify_one();
    }

    pub(super) fn hand_over(&self, parcels: Vec<Parcel>) {
        self.last_parcels.lock().extend(parcels);
        self.wake();
    }

    fn lane(&self, channel: &str) -> Arc<Lane> {
        let mut lanes = self.lanes.lock();
        lanes.get(channel).and_then(Weak::upgrade).unwrap_or_else(|| {
            let lane = Arc::default();
            lanes.retain(|_, lane| lane.strong_count() > 0);
            lanes.insert(channel.into(), Arc::downgrade(&lane));
            lane
        })
    }
}

pub async fn run(engine: &Arc<Engine>, stop: &CancellationToken) {
    let courier = &engine.env.courier;
    let rounds = async {
        let _ = engine.chore("channel.deliver", |call| outbox::warn_of_stopped(call)).await;
        loop {
            send_last_parcels(engine);
            let backlog = engine.chore("channel.deliver", |call| outbox::backlog(call)).await;
            for channel in backlog.iter().flatten() {
                if let Ok(turn) = courier.lane(channel).try_lock_owned() {
                    courier.deliveries.spawn(deliver_due(engine.clone(), channel.clone(), turn));
                }
            }
            if backlog.is_ok_and(|channels| channels.is_empty()) {
                courier.wake.notified().await;
            } else {
                let _ = timeout(POLL, courier.wake.notified()).await;
            }
        }
    };
    stop.run_until_cancelled(rounds).await;
}

/// Gives what was packed at the daemon's last seal its attempt, before the process ends.
pub async fn finish(engine: &Arc<Engine>) {
    send_last_parcels(engine);
    let deliveries = &engine.env.courier.deliveries;
    deliveries.close();
    let _ = timeout(LAST_CALL, deliveries.wait()).await;
}

/// One attempt each. What does not arrive is still in the outbox at the next unseal.
fn send_last_parcels(engine: &Arc<Engine>) {
    let courier = &engine.env.courier;
    for mut parcel in std::mem::take(&mut *courier.last_parcels.lock()) {
        let (engine, lane) = (engine.clone(), courier.lane(&parcel.address.id));
        courier.deliveries.spawn(timeout(LAST_CALL, async move {
            let turn = lane.lock_owned().await;
            // Some may have been on their way when the parcel was packed.
            parcel.notices.retain(|notice| !turn.contains(&notice.id));
            if !parcel.notices.is_empty() {
                let _ = deliver(&engine, parcel, turn).await;
            }
        }));
    }
}

async fn deliver_due(engine: Arc<Engine>, channel: String, turn: OwnedMutexGuard<Vec<String>>) {
    match engine.chore("channel.deliver", move |call| outbox::pack_if_due(call, &channel)).await {
        Ok(Some(parcel)) => drop(deliver(&engine, parcel, turn).await),
        Ok(None) => {}
        // Damage has raised its alarm, and a storage fault is in the status.
        Err(_) => drop(tokio::spawn(rest(turn))),
    }
}

/// For a test: it takes its turn in the lane, and is not tried again.
pub(super) async fn deliver_now(engine: &Arc<Engine>, parcel: Parcel) -> Result<(), Failure> {
    let (lane, limit) =
        (engine.env.courier.lane(&parcel.address.id), engine.env.config.notify.timeout);
    let turn = timeout(limit + PACE * 2, lane.lock_owned()).await;
    deliver(
        engine,
        parcel,
        turn.map_err(|_| Failure::new("earlier messages are still on their way"))?,
    )
    .await
}

async fn deliver(
    engine: &Arc<Engine>,
    parcel: Parcel,
    mut turn: OwnedMutexGuard<Vec<String>>,
) -> Result<(), Failure> {
    let outcome = target::send(&parcel.target, &parcel.message(), &engine.env).await;
    let Parcel { address, notices, target, .. } = parcel;
    drop(target);
    let ids: Vec<_> = notices.into_iter().map(|notice| notice.id).collect();
    match &outcome {
        Ok(()) => turn.clone_from(&ids),
        Err(Failure { message, .. }) => {
            tracing::warn!("channel {} in {}: {message}", address.name, address.namespace);
        }
    }
    let (engine, ended, at) = (engine.clone(), outcome.clone(), (engine.env.clock)());
    let settle = move || {
        let (engine, address, ids, ended) =
            (engine.clone(), address.clone(), ids.clone(), ended.clone());
        let work = move |call: &mut crate::engine::Call| {
            outbox::settle(call, &address, &ids, (&ended, at))
        };
        async move { engine.chore("channel.deliver", work).await.is_ok() }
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
