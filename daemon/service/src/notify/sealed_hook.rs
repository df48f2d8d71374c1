//! Alerts on-call staff while the vault is sealed, through the hooks in the config file.

use std::{sync::Arc, time::Duration};

use bursar_config::SealedHookConfig;
use bursar_engine::Application;
use bursar_ipc::sender::{Batch, DeliveryFailure, Notice, NoticeKind};
use bursar_shared::{
    Result,
    api::Status,
    time::{self, Time},
};
use tokio::{task::JoinSet, time::timeout};
use tokio_util::sync::CancellationToken;

use super::{
    attempt::attempt,
    delivery_state::{LONGEST_HOLD, back_off},
    outbox,
};
use crate::state::Engine;

const TICK: Duration = Duration::from_millis(500);

/// The hooks start afresh at each reload.
pub async fn run(engine: &Arc<Engine>, stop: &CancellationToken) {
    let mut changes = engine.services.config_changes();
    loop {
        let (config, mut hooks) = (changes.borrow_and_update().clone(), JoinSet::new());
        for index in 0..config.notify.sealed.len() {
            let (engine, config) = (engine.clone(), config.clone());
            hooks.spawn(async move { watch(&engine, &config.notify.sealed[index]).await });
        }
        let Some(Ok(())) = stop.run_until_cancelled(changes.changed()).await else { return };
    }
}

/// A hook's state for one continuous period in which the vault is sealed.
struct SealedPeriod {
    since: Time,
    last_attempt: Time,
    wait: Duration,
    failures: u32,
}

async fn watch(engine: &Engine, hook: &SealedHookConfig) {
    let (env, mut changes) = (&engine.env, engine.changes());
    let (mut period, mut was_empty) = (None, false);
    loop {
        let (status, now) = (engine.services.status(&engine.state().seal), (env.clock)());
        if status.initialized && status.sealed {
            // Whoever has just initialised the vault is present, and needs no alert yet.
            let wait = if was_empty { hook.every } else { Duration::ZERO };
            let period = period.get_or_insert(SealedPeriod {
                since: now,
                last_attempt: now,
                wait,
                failures: 0,
            });
            if !(period.last_attempt..period.last_attempt + period.wait).contains(&now) {
                let outcome = match reminder(&status, period.since, now) {
                    Ok(batch) => attempt(&engine.services, hook.target.clone(), batch).await,
                    Err(error) => Err(DeliveryFailure::new(&error.message)),
                };
                period.note(outcome, hook, now);
            }
        } else {
            period = None;
        }
        was_empty = !status.initialized;
        let _ = timeout(TICK, changes.recv()).await;
    }
}

impl SealedPeriod {
    fn note(&mut self, outcome: Result<(), DeliveryFailure>, hook: &SealedHookConfig, now: Time) {
        self.last_attempt = now;
        let Err(failure) = outcome else { return (self.wait, self.failures) = (hook.every, 0) };
        tracing::warn!("the {} hook for a sealed vault: {}", hook.target.kind(), failure.message);
        self.failures = self.failures.saturating_add(1);
        self.wait = match failure {
            DeliveryFailure { is_partial: true, .. } => hook.every,
            DeliveryFailure { is_final: true, .. } => Duration::from_hours(365 * 24),
            DeliveryFailure { retry_after: Some(wait), .. } => {
                wait.clamp(Duration::from_secs(1), LONGEST_HOLD)
            }
            _ => back_off(self.failures).min(hook.every),
        };
    }
}

fn reminder(status: &Status, since: Time, now: Time) -> Result<Batch> {
    let Status { progress, threshold, .. } = status;
    let state = match now.since(since) {
        Duration::ZERO => "is sealed".to_owned(),
        span => format!("has been sealed for {}", time::brief(span)),
    };
    let summary = format!("the vault {state}; {progress} of {threshold} shares given");
    let notice = Notice {
        next_step: Some("bursar unseal".into()),
        ..outbox::notice(NoticeKind::Sealed, &summary, now)?
    };
    Ok(Batch {
        notices: vec![notice],
        template: None,
        vault_id: status.vault_id.clone().unwrap_or_default(),
    })
}
