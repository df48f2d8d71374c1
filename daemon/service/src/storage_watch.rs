//! Raises an alarm when the vault's disk runs low, and when its storage fails.

use std::time::{Duration, Instant};

use bursar_engine::{LowSpace, SealState};
use bursar_model::{Action, Topic};
use bursar_os::disk;
use bursar_shared::api::AlarmKind;

use crate::{
    alarms::{self, AlarmTrigger},
    state::Engine,
};

/// Space near the threshold may cross it again and again, and is reported again only after this long.
const QUIET_PERIOD: Duration = Duration::from_mins(15);

#[derive(Default)]
pub struct StorageWatch {
    is_fault_reported: bool,
    /// When space was last seen to be low, once that has been reported.
    low_at: Option<Instant>,
}

impl StorageWatch {
    pub async fn check(&mut self, engine: &Engine) {
        let (fault, low) =
            (engine.env.storage_fault.lock().clone(), engine.env.low_space.lock().clone());
        self.is_fault_reported = match fault {
            Some(_) if self.is_fault_reported => true,
            Some(fault) => {
                let summary = format!(
                    "{fault}. Revocations and decoy alarms stay in force in memory, so do not restart the daemon"
                );
                raise(engine, "failure", summary).await
            }
            None => false,
        };
        let Some(low) = low else {
            engine.env.warnings.clear(Topic::DiskSpace);
            return;
        };
        // Anyone on the socket can read a warning, so it names no caller.
        let warning = format!(
            "{}; free some space, because the agents that write most are being refused",
            finding(&low)
        );
        engine.env.warnings.set(Topic::DiskSpace, warning);
        let heaviest = low
            .heaviest
            .as_ref()
            .map(|(actor, bytes)| format!("; {actor} has written most ({})", disk::size(*bytes)));
        let is_reported = self.low_at.is_some_and(|time| time.elapsed() < QUIET_PERIOD)
            || raise(engine, "low space", finding(&low) + &heaviest.unwrap_or_default()).await;
        self.low_at = is_reported.then(Instant::now);
    }
}

fn finding(LowSpace { free, reserve, .. }: &LowSpace) -> String {
    format!(
        "the vault's disk has {} left, of which {} are reserved for operators",
        disk::size(*free),
        disk::size(*reserve)
    )
}

/// Returns whether the alarm is raised. That needs an unsealed vault, but no room on the disk.
async fn raise(engine: &Engine, cause: &'static str, summary: String) -> bool {
    if engine.state().seal.keys().is_none() {
        return false;
    }
    let raised = engine.write_internal(Action::Housekeeping, move |call| {
        call.serves_operator();
        alarms::raise(call, AlarmTrigger::new(AlarmKind::Storage, cause, summary)).map(drop)
    });
    raised.await.is_ok()
}
