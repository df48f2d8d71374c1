//! Rotates the KEK in small commits, so that fetches continue and a crash loses no progress.

use std::sync::Arc;

use bursar_keys::Keyring;
use bursar_model::Action;
use bursar_shared::{
    Result,
    api::{KeyRotate, Rotated},
};
use bursar_store::{Header, envelope};

use crate::{
    notify,
    request::{Progress, Request},
    state::{Call, Engine},
};

handlers! {
    KeyRotate => steps(rotate);
}

const KEYS_PER_STEP: u32 = 500;

async fn rotate(request: &mut Request<'_>) -> Result<Rotated> {
    let KeyRotate { progress } = request.admit().await?;
    let (kek_version, total) = request.commit(begin).await?;
    finish(request.engine, total, &mut request.progress(progress))
        .await
        .map(|()| Rotated { kek_version })
}

/// Re-wraps the remaining data keys. It continues even if the caller disconnects or loses access.
pub async fn finish(engine: &Engine, total: u64, progress: &mut Progress<'_>) -> Result<()> {
    let mut done = 0;
    while let moved @ 1.. = engine.write_internal(Action::KeyRetire, step).await? {
        done += moved;
        progress.report(done, total).await;
    }
    Ok(())
}

fn begin(call: &mut Call) -> Result<(u32, u64)> {
    let keys = call.db.keys()?.with_new_kek()?;
    let version = keys.kek_version();
    call.note("kek_version", version);
    let summary = format!("{} rotated the vault's key to version {version}", call.actor());
    notify::events::keys_changed(call, summary)?;
    install(call, Header::clone(&*call.state.seal.require_header()?), keys)?;
    Ok((version, envelope::stale_count(&call.db)?))
}

/// Re-wraps a batch of data keys and returns how many. If none were left, it destroys the old KEKs.
pub fn step(call: &mut Call) -> Result<u64> {
    if !call.db.keys()?.is_rotating() {
        return Ok(0);
    }
    let moved = envelope::rewrap(&call.db, KEYS_PER_STEP)?;
    if moved == 0 {
        let keys = call.db.keys()?.without_old_keks();
        call.record();
        call.note("kek_version", keys.kek_version());
        install(call, Header::clone(&*call.state.seal.require_header()?), keys)?;
    }
    Ok(moved)
}

/// Stores `keys` and puts them to use.
pub fn install(call: &mut Call, mut header: Header, keys: Keyring) -> Result<()> {
    header.wrapped_keyring = keys.wrap(&header.vault_id().0)?;
    let keys = Arc::new(keys);
    header.save(&call.db)?;
    call.db.use_keys(keys.clone());
    call.state.chain.replace_keys(keys.clone());
    call.state.seal.replace_keys(header, keys);
    Ok(())
}
