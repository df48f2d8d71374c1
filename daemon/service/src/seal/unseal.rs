//! Unsealing with shares, sealing, and ending a lockdown.

use std::sync::Arc;

use bursar_engine::SealState;
use bursar_keys::{Keyring, SubmittedShares};
use bursar_model::{Action, Rekey};
use bursar_shared::{
    Code, Result,
    api::{AlarmKind, Status, SysAcceptRows, SysResetUnseal, SysSeal, SysUnseal},
    limits, names,
    secret::SecretText,
};
use bursar_store::Header;

use super::{
    holders::{self, refuse_share},
    inventory,
    status::status,
};
use crate::{
    alarms::{self, AlarmTrigger},
    audit, notify,
    request::Request,
    state::{Call, Seal},
};

handlers! {
    SysUnseal => write(unseal);
    SysResetUnseal => write(reset_unseal);
    SysSeal => steps(seal);
    SysAcceptRows => write(accept_rows);
}

/// If the vault is already unsealed, this only checks the share.
fn unseal(call: &mut Call, params: SysUnseal) -> Result<Status> {
    expire_progress(call);
    let header = call.state.seal.require_header()?;
    let (set, is_open) = (&header.shares, call.state.seal.keys().is_some());
    let given = if is_open { SubmittedShares::default() } else { call.state.seal.given().clone() };
    let judged = set.verify(&params.share).and_then(|share| given.require_new(share));
    let share = judged.map_err(|refusal| match is_open {
        true => refuse_share(call, refusal).hint("the vault is already unsealed"),
        false => refuse_share(call, refusal).hint(given.still_needed(set.threshold)),
    })?;
    call.note("share", share.number);
    holders::proved(call, &[share.number])?;
    if !is_open {
        let given = given.with(share, call.now);
        match given.key(set.threshold) {
            None => call.state.seal.set_given(given),
            Some(key) => {
                let is_recovery = header.passphrase.is_some();
                open(call, header.unlock(&key)?, is_recovery)?;
                if is_recovery {
                    let summary = format!(
                        "the shares {} opened the vault in place of its passphrase",
                        listed(&given.numbers())
                    );
                    alarms::raise(
                        call,
                        AlarmTrigger::new(AlarmKind::Recovery, &call.origin.request_id, summary),
                    )?;
                }
            }
        }
    }
    status(call, ())
}

fn listed(numbers: &[u8]) -> String {
    names::join(numbers.iter().map(u8::to_string), ", ")
}

/// Unseals the vault with `keys`, whether they came from shares or from the passphrase.
pub fn open(call: &mut Call, keys: Keyring, is_recovery: bool) -> Result<()> {
    let (keys, header) = (Arc::new(keys), call.state.seal.require_header()?);
    let header = Header { ever_unsealed: true, ..Header::clone(&header) };
    header.save(&call.db)?;
    if let Err(error) = call.env.state_dir.mark(&header.vault_id().to_string()) {
        tracing::warn!("{error}");
    }
    call.db.use_keys(keys.clone());
    let found = call.state.chain.open(&call.db, keys.clone())?;
    inventory::after_unseal(call, &header, found)?;
    // Damage raises an alarm, but must not lock out the operators who would repair it.
    let _ = header.require_intact(&call.db);
    let rekey = Rekey::load(&call.db, &header)?;
    let recovery_until = is_recovery.then(|| call.now + limits::RECOVERY);
    let mut seal = Seal::opened(header, keys, rekey, recovery_until, call.now)?;
    seal.set_locked_down(call.state.chain.doubts_rows());
    call.note("state", "unsealed");
    tracing::info!("unsealed");
    notify::events::unsealed(call)?;
    audit::verify::check_newest(call)?;
    call.state.seal = seal;
    Ok(())
}

/// Requires that `texts` are a quorum of shares that opens this vault. Returns their numbers.
pub fn require_quorum(call: &Call, texts: &[SecretText]) -> Result<Vec<u8>> {
    let header = call.state.seal.require_header()?;
    let (key, numbers) = header.shares.combine(texts)?;
    header.require_own_key(&call.db, &key).map(|()| numbers)
}

/// Like [`require_quorum`], but runs on the writer and marks each share as proved. Returns their
/// numbers as text.
pub fn prove_quorum(call: &Call, texts: &[SecretText]) -> Result<String> {
    let numbers = require_quorum(call, texts)?;
    holders::proved(call, &numbers).map(|()| listed(&numbers))
}

/// A login would not do, because the rows that make someone an owner are in doubt too.
fn accept_rows(call: &mut Call, SysAcceptRows { shares }: SysAcceptRows) -> Result<Status> {
    if !call.state.chain.doubts_rows() {
        return Err(Code::Conflict
            .error("the vault is not locked down")
            .hint("there is nothing to accept"));
    }
    let numbers = prove_quorum(call, &shares)?;
    call.note("shares", &numbers);
    call.state.chain.accept_rows();
    call.state.seal.set_locked_down(false);
    let summary = format!(
        "the shares {numbers} accepted the vault's rows as they are, which ends the lockdown"
    );
    alarms::raise(call, AlarmTrigger::new(AlarmKind::Recovery, &call.origin.request_id, summary))?;
    status(call, ())
}

fn reset_unseal(call: &mut Call, _: SysResetUnseal) -> Result<Status> {
    if call.state.seal.keys().is_none() {
        call.state.seal.wipe();
    }
    status(call, ())
}

/// The vault is sealed even if the audit row cannot be written, so the error must say so.
async fn seal(request: &mut Request<'_>) -> Result<Status> {
    let sealed = request.write(|call, SysSeal {}| {
        close(call);
        status(call, ())
    });
    sealed.await.map_err(|mut error| {
        if error.code == Code::StorageUnavailable && request.engine.state().seal.keys().is_none() {
            error.message =
                "the vault is sealed, but its storage failed, so no audit row says so".into();
        }
        error
    })
}

/// Wipes every key. The engine closes the audit chain after it appends this call's row.
pub fn close(call: &mut Call) {
    call.record();
    notify::events::sealing(call);
    call.state.seal.wipe();
    call.services.rules.clear();
    tracing::info!("sealed");
}

/// Forgets shares that have waited too long for a quorum, and ends an expired recovery period.
pub fn expire_progress(call: &mut Call) {
    let seal = &mut call.state.seal;
    if seal.recovery_until().is_some_and(|end| call.now >= end) {
        seal.end_recovery();
    }
    if seal.given().lapses_at().is_some_and(|end| call.now >= end) {
        seal.set_given(SubmittedShares::default());
        let action = if seal.keys().is_some() { Action::RekeyLapse } else { Action::UnsealLapse };
        call.add_audit_row(action, |_| {});
    }
}
