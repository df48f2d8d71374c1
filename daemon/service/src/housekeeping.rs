//! Background work: expiring old state, checking rows and the disk, finishing an interrupted key
//! rotation, taking backups and maintaining the audit log.

use std::{sync::Arc, time::Duration};

use bursar_engine::SealState;
use bursar_model::Action;
use bursar_shared::{Result, methods::MethodId};
use bursar_store::CheckCursor;
use tokio::time::{MissedTickBehavior, interval};
use tokio_util::sync::CancellationToken;

use crate::{
    audit::{self, PruneSchedule},
    backup::BackupSchedule,
    broker::held,
    device_flow,
    enrolment::Enrolment,
    grants, identity,
    replica::{ReplicaWatch, WalCheckpoints},
    request::Progress,
    seal::{self, rotation},
    secrets,
    sso::DeviceLogin,
    state::{Call, Engine},
    storage_watch::StorageWatch,
};

const TICK: Duration = Duration::from_secs(1);
/// How many rows are compared with the inventory at each tick.
const ROWS_PER_TICK: usize = 500;

pub async fn run(engine: &Arc<Engine>, stop: &CancellationToken) {
    stop.run_until_cancelled(async {
        tokio::join!(
            each_tick(engine),
            after_each_unseal(engine),
            end_finished_runs(engine),
            prune(engine),
            back_up(engine),
            watch_replica(engine),
            checkpoint_for_replica(engine)
        )
    })
    .await;
}

async fn each_tick(engine: &Engine) {
    let mut ticks = interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let (mut storage, mut cursor) = (StorageWatch::default(), CheckCursor::default());
    loop {
        ticks.tick().await;
        // The writer reports a storage fault, and the next tick tries again.
        let _ = engine.write_internal(Action::Housekeeping, sweep).await;
        storage.check(engine).await;
        let from = cursor.clone();
        let check = move |call: &mut Call| call.db.check_next_rows(&from, ROWS_PER_TICK);
        cursor = engine.write_internal(Action::Housekeeping, check).await.unwrap_or(cursor);
        while let Ok(1..) = engine.write_internal(Action::KeyRetire, rotation::step).await {}
    }
}

/// Runs separately from `each_tick`, so that a long pruning backlog delays no expiry.
async fn prune(engine: &Arc<Engine>) {
    let mut schedule = PruneSchedule::default();
    loop {
        tokio::time::sleep(TICK).await;
        let _ = schedule.prune_if_due(engine).await;
    }
}

/// Runs separately from `each_tick`, because a process can delay those who read its `/proc` files.
async fn end_finished_runs(engine: &Arc<Engine>) {
    loop {
        tokio::time::sleep(TICK).await;
        let finished = engine
            .read_unrecorded(engine.env.origin(Action::Housekeeping), grants::finished_runs)
            .await;
        if let Some(serials) = finished.ok().filter(|serials| !serials.is_empty()) {
            let _ = engine
                .write_internal(Action::Housekeeping, move |call| grants::end_runs(call, &serials))
                .await;
        }
    }
}

async fn back_up(engine: &Arc<Engine>) {
    let mut schedule = BackupSchedule::default();
    loop {
        tokio::time::sleep(TICK).await;
        schedule.back_up_if_due(engine).await;
    }
}

async fn watch_replica(engine: &Arc<Engine>) {
    let mut watch = ReplicaWatch::default();
    loop {
        watch.check_if_due(engine).await;
        tokio::time::sleep(TICK).await;
    }
}

/// Runs separately from `watch_replica`, which can wait a long time for the storage.
async fn checkpoint_for_replica(engine: &Arc<Engine>) {
    let mut checkpoints = WalCheckpoints::default();
    loop {
        let _ = checkpoints.checkpoint_if_due(engine).await;
        tokio::time::sleep(TICK).await;
    }
}

fn sweep(call: &mut Call) -> Result<()> {
    seal::expire_progress(call);
    call.services.gateway.forget_stale(call.now);
    held::forget_stale(call);
    secrets::write_last_uses(call)?;
    call.services.snapshots.drop_stale(call.state.seal.keys().is_some(), call.now);
    if call.state.seal.keys().is_some() {
        seal::rekey::expire_if_due(call)?;
        grants::expire_due(call)?;
        grants::reopen_for_changed_tasks(call)?;
        grants::warn_of_endings(call)?;
        secrets::warn_of_due(call)?;
        audit::checkpoints::sign_if_due(call)?;
        let trusted_now = call.env.trusted_time();
        device_flow::forget_expired::<Enrolment>(&call.db, trusted_now)?;
        device_flow::forget_expired::<DeviceLogin>(&call.db, trusted_now)?;
        identity::forget_expired(&call.db, trusted_now)?;
    }
    Ok(())
}

/// Verifies the whole log after each unseal. The unseal itself checks only the newest rows, so that
/// it is quick however long the log is.
async fn after_each_unseal(engine: &Arc<Engine>) {
    let (mut changes, mut checked) = (engine.changes(), None);
    loop {
        let unseal_id = engine.state().seal.unseal_id().map(str::to_owned);
        if unseal_id.is_some() && unseal_id != checked {
            let _ = audit::anchor::compare_recent(engine).await;
            let _ = audit::verify::verify(
                engine,
                engine.env.origin(Action::Method(MethodId::AuditVerify)),
                &mut Progress::silent(),
            )
            .await;
        }
        checked = unseal_id;
        let _ = changes.recv().await;
    }
}
