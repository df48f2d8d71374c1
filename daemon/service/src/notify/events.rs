//! Builds the notices for events that concern the whole vault.

use bursar_engine::SealState;
use bursar_ipc::sender::NoticeKind;
use bursar_shared::{Result, api::EventKind};

use super::outbox;
use crate::state::Call;

pub fn unsealed(call: &Call) -> Result<()> {
    // The notices that waited while the vault was sealed can now be sent.
    call.services.dispatcher.wake();
    about_the_vault(call, EventKind::Unseal, "the vault was unsealed".into())
}

pub fn keys_changed(call: &Call, summary: String) -> Result<()> {
    about_the_vault(call, EventKind::KeyChange, summary)
}

pub fn backup_failed(call: &Call, summary: String) -> Result<()> {
    about_the_vault(call, EventKind::BackupFailure, summary)
}

/// Call this before the keys are wiped. Nothing may stop a seal, so a failure is only logged.
pub fn sealing(call: &Call) {
    if call.state.seal.keys().is_none() {
        return;
    }
    let summary = match call.origin.method {
        Some(_) => format!("{} sealed the vault", call.actor()),
        None => "the daemon stopped, which sealed the vault".into(),
    };
    let deliveries =
        about_the_vault(call, EventKind::Seal, summary).and_then(|()| outbox::prepare_all(call));
    match deliveries {
        Ok(deliveries) => call.services.dispatcher.queue_last_deliveries(deliveries),
        Err(error) => tracing::warn!("no channel is told of the seal: {error}"),
    }
}

fn about_the_vault(call: &Call, kind: EventKind, summary: String) -> Result<()> {
    outbox::post(call, kind, &outbox::notice(NoticeKind::Event(kind), &summary, call.now)?)
}
