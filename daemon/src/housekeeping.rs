//! The work that no call asks for: expiries, lapses, an interrupted rotation, backups, the log's upkeep.

use std::{sync::Arc, time::Duration};

use bursar_shared::Result;
use tokio::time::{MissedTickBehavior, interval};
use tokio_util::sync::CancellationToken;

use crate::{
    audit, backup,
    engine::{Call, Engine},
    enrolment, grants, identity,
    rpc::Progress,
    seal::{self, rotation},
};

const TICK: Duration = Duration::from_secs(1);

pub async fn run(engine: &Arc<Engine>, stop: &CancellationToken) {
    stop.run_until_cancelled(async {
        tokio::join!(each_tick(engine), after_each_unseal(engine), prune(engine), back_up(engine))
    })
    .await;
}

async fn each_tick(engine: &Engine) {
    let mut ticks = interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        // The writer reports a storage fault, and the next tick tries again.
        let _ = engine.chore("sys.housekeeping", sweep).await;
        while let Ok(1..) = engine.chore("key.retire", rotation::step).await {}
    }
}

/// Apart from the other ticks, so that a long backlog delays no expiry.
async fn prune(engine: &Arc<Engine>) {
    let mut schedule = audit::prune::Schedule::default();
    loop {
        tokio::time::sleep(TICK).await;
        let _ = schedule.prune_if_due(engine).await;
    }
}

async fn back_up(engine: &Arc<Engine>) {
    let mut schedule = backup::Schedule::default();
    loop {
        tokio::time::sleep(TICK).await;
        schedule.back_up_if_due(engine).await;
    }
}

fn sweep(call: &mut Call) -> Result<()> {
    seal::lapse_progress(call);
    call.env.gateway.forget_stale(call.now);
    call.env.snapshots.drop_stale(call);
    if call.memory.seal.keys().is_some() {
        seal::rekey::expire_if_due(call)?;
        grants::expire_due(call)?;
        audit::checkpoints::sign_if_due(call)?;
        let believed = call.env.believed_time();
        enrolment::forget_expired(&call.db, believed)?;
        crate::sso::forget_expired(&call.db, believed)?;
        identity::forget_expired(&call.db, believed)?;
    }
    Ok(())
}

/// An unseal checks only the newest rows, so that it is quick however long the log is.
async fn after_each_unseal(engine: &Arc<Engine>) {
    let (mut changes, mut checked) = (engine.changes(), None);
    loop {
        let unseal_id = engine.memory().seal.unseal_id().map(str::to_owned);
        if unseal_id.is_some() && unseal_id != checked {
            let _ = audit::anchor::compare_recent(engine).await;
            let _ = audit::verify::verify(
                engine,
                engine.env.origin("audit.verify"),
                &mut Progress::unwatched(),
            )
            .await;
        }
        checked = unseal_id;
        let _ = changes.recv().await;
    }
}
