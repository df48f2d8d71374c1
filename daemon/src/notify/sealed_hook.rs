//! Calls on-call staff while the vault is sealed, through the config file's hooks.

use std::{sync::Arc, time::Duration};

use bursar_shared::{
    Result,
    api::{Severity, Status},
    time::{self, Time},
};
use tokio::{task::JoinSet, time::timeout};
use tokio_util::sync::CancellationToken;

use super::{
    config::SealedHook,
    message::{Message, Notice},
    standing::{LONGEST_HOLD, back_off},
    target::{self, Failure},
};
use crate::engine::Engine;

const TICK: Duration = Duration::from_millis(500);

pub async fn run(engine: &Arc<Engine>, stop: &CancellationToken) {
    let mut hooks = JoinSet::new();
    for index in 0..engine.env.config.notify.sealed.len() {
        let engine = engine.clone();
        hooks.spawn(async move { watch(&engine, &engine.env.config.notify.sealed[index]).await });
    }
    stop.cancelled().await;
}

/// One stretch of being sealed.
struct Spell {
    since: Time,
    last_call: Time,
    wait: Duration,
    failures: u32,
}

async fn watch(engine: &Engine, hook: &SealedHook) {
    let (env, mut changes) = (&engine.env, engine.changes());
    let (mut spell, mut was_empty) = (None, false);
    loop {
        let (status, now) = (engine.memory().seal.status(env), (env.clock)());
        if status.initialized && status.sealed {
            // Whoever has just made the vault is at the keyboard, and needs no call yet.
            let wait = if was_empty { hook.every } else { Duration::ZERO };
            let spell =
                spell.get_or_insert(Spell { since: now, last_call: now, wait, failures: 0 });
            if !(spell.last_call..spell.last_call + spell.wait).contains(&now) {
                let outcome = match reminder(&status, spell.since, now) {
                    Ok(message) => target::send(&hook.target, &message, env).await,
                    Err(error) => Err(Failure::new(&error.message)),
                };
                spell.note(outcome, hook, now);
            }
        } else {
            spell = None;
        }
        was_empty = !status.initialized;
        let _ = timeout(TICK, changes.recv()).await;
    }
}

impl Spell {
    fn note(&mut self, outcome: Result<(), Failure>, hook: &SealedHook, now: Time) {
        self.last_call = now;
        let Err(failure) = outcome else { return (self.wait, self.failures) = (hook.every, 0) };
        tracing::warn!("the {} hook for a sealed vault: {}", hook.target.kind(), failure.message);
        self.failures = self.failures.saturating_add(1);
        self.wait = match failure {
            Failure { is_final: true, .. } => Duration::from_hours(365 * 24),
            Failure { retry_after: Some(wait), .. } => {
                wait.clamp(Duration::from_secs(1), LONGEST_HOLD)
            }
            _ => back_off(self.failures).min(hook.every),
        };
    }
}

fn reminder(status: &Status, since: Time, now: Time) -> Result<Message> {
    let Status { progress, threshold, .. } = status;
    let state = match now.since(since) {
        Duration::ZERO => "is sealed".to_owned(),
        span => format!("has been sealed for {}", time::brief(span)),
    };
    let summary = format!("the vault {state}; {progress} of {threshold} shares given");
    let notice = Notice {
        next_step: Some("bursar unseal".into()),
        ..Notice::new("sealed", Severity::Critical, summary, now)?
    };
    Ok(Message::new(vec![notice], None, status.vault_id.clone().unwrap_or_default()))
}
