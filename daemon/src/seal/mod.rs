//! Initialising, unsealing and sealing the vault.

mod given;
mod header;
pub mod holders;
pub mod passphrase;
pub mod rekey;
pub mod rotation;
mod share;
mod share_set;
mod state;

use std::sync::Arc;

use bursar_shared::{
    Code, Error, Result,
    api::{AlarmKind, Shares, Status, SysInit, SysResetUnseal, SysSeal, SysUnseal},
    limits,
    names::{self, Namespace},
    secret::SecretText,
};

pub use self::{given::Given, header::Header, share::Refusal, share_set::ShareSet, state::Seal};
use self::{rekey::Rekey, share::VaultId};
use crate::{
    alarms::{self, Hit},
    audit::{self, Chain},
    crypto::{Keyring, Locked, UnsealKey, random},
    engine::{Call, Engine},
    identity::{operators, password::Stretched},
    namespaces::Tenant,
    notify,
};

pub fn sealed() -> Error {
    Code::Sealed
        .error("the vault is sealed")
        .hint("on-call staff open it with `bursar unseal`; try again then")
}

pub fn status<P>(call: &mut Call, _: P) -> Result<Status> {
    let status = call.memory.seal.status(call.env);
    Ok(if call.is_remote() { for_the_network(status) } else { status })
}

/// Anyone may ask for the status, so it leaves out what describes the machine and its people.
pub fn for_the_network(status: Status) -> Status {
    Status { warnings: Vec::new(), rekey: None, ..status }
}

/// The slow half of `sys.init`, off the writer.
pub fn prepare_init(call: &mut Call, mut params: SysInit) -> Result<(SysInit, Stretched)> {
    params.holders = holders::check_plan(params.threshold, params.shares, params.holders)?;
    require_empty(call, params.replace)?;
    let password = Stretched::new(&params.password)?;
    Ok((params, password))
}

fn require_empty(call: &Call, replace: bool) -> Result<()> {
    let Some(header) = call.memory.seal.header() else { return Ok(()) };
    let exists = Code::Conflict.error("the vault is already initialised");
    // The flag alone is not trusted: it sits on the disk without a MAC.
    let holds_something =
        call.db.row::<(bool,)>("SELECT EXISTS (SELECT * FROM data_keys)", &[])? == Some((true,));
    if header.ever_unsealed || holds_something || call.env.state_dir.marked_vault()?.is_some() {
        Err(exists
            .hint("it has been in use, so it is never replaced; open it with `bursar unseal`"))
    } else if replace {
        Ok(())
    } else {
        Err(exists.hint("open it with `bursar unseal`; if its shares are lost, `bursar init --replace` starts again"))
    }
}

pub fn init(call: &mut Call, (params, password): (SysInit, Stretched)) -> Result<Shares> {
    require_empty(call, params.replace)?;
    let (keys, unseal_key) = (Arc::new(Keyring::generate()?), UnsealKey(Locked::generate()?));
    let vault_id = VaultId(random::bytes()?);
    let (set, shares) = ShareSet::deal(&unseal_key, vault_id, 1, params.threshold, params.shares)?;
    let handed = holders::hand_out(&set, &shares, params.holders)?;
    let header = Header::create(&call.db, &keys, &unseal_key, set, &handed.holders)?;

    // The keys sign the first rows and are dropped with this call: the first unseal proves the shares.
    call.db.use_keys(keys.clone());
    call.db.delete::<operators::Operator>("", &[])?;
    call.db.save(&operators::Operator::vault_owner(
        params.owner.clone(),
        password.keyed(&keys),
        call.now,
    )?)?;
    call.db.save(&Tenant::new(Namespace::default(), call.now))?;
    Chain::start(&call.db, &keys)?;

    call.note("vault_id", vault_id);
    call.note("owner", params.owner);
    holders::note_plan(call, params.threshold, params.shares, &handed.holders);
    call.memory.seal = Seal::new(Some(header));
    Ok(handed)
}

/// On an open vault it only judges the share.
pub fn unseal(call: &mut Call, params: SysUnseal) -> Result<Status> {
    lapse_progress(call);
    let header = call.memory.seal.require_header()?;
    let (set, is_open) = (&header.shares, call.memory.seal.keys().is_some());
    let given = if is_open { Given::default() } else { call.memory.seal.given().clone() };
    let judged = set.judge(&params.share).and_then(|share| given.require_new(share));
    let share = judged.map_err(|refusal| match is_open {
        true => refusal.noted(call).hint("the vault is already unsealed"),
        false => refusal.noted(call).hint(given.still_needed(set.threshold)),
    })?;
    call.note("share", share.number);
    holders::proved(call, &[share.number])?;
    if !is_open {
        let given = given.with(share, call.now);
        match given.key(set.threshold) {
            None => call.memory.seal.set_given(given),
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
                        Hit::new(AlarmKind::Recovery, &call.origin.request_id, summary),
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

/// Everything that follows from having the keys, however they were reached.
fn open(call: &mut Call, keys: Keyring, is_recovery: bool) -> Result<()> {
    let (keys, header) = (Arc::new(keys), call.memory.seal.require_header()?);
    let header = Header { ever_unsealed: true, ..Header::clone(&header) };
    header.save(&call.db)?;
    if let Err(error) = call.env.state_dir.mark(&header.vault_id().to_string()) {
        tracing::warn!("{error}");
    }
    call.db.use_keys(keys.clone());
    // Damage raises its alarm, and must not keep out those who would mend it.
    let _ = header.require_intact(&call.db);
    let rekey = Rekey::load(&call.db, &header)?;
    let recovery_until = is_recovery.then(|| call.now + limits::RECOVERY);
    let seal = Seal::opened(header, keys.clone(), rekey, recovery_until, call.now)?;
    call.memory.chain.open(&call.db, keys)?;
    call.note("state", "unsealed");
    tracing::info!("unsealed");
    notify::events::unsealed(call)?;
    audit::verify::check_newest(call)?;
    call.memory.seal = seal;
    Ok(())
}

/// Requires that `texts` are a quorum of shares which really do open this vault. Returns their numbers.
pub fn require_quorum(call: &Call, texts: &[SecretText]) -> Result<Vec<u8>> {
    let header = call.memory.seal.require_header()?;
    let (key, numbers) = header.shares.combine(texts)?;
    header.require_own_key(&call.db, &key).map(|()| numbers)
}

/// The same on the writer, where each share is also noted as proved. Returns their numbers as text.
pub fn prove_quorum(call: &Call, texts: &[SecretText]) -> Result<String> {
    let numbers = require_quorum(call, texts)?;
    holders::proved(call, &numbers).map(|()| listed(&numbers))
}

pub fn reset_unseal(call: &mut Call, _: SysResetUnseal) -> Result<Status> {
    if call.memory.seal.keys().is_none() {
        call.memory.seal.wipe();
    }
    status(call, ())
}

pub fn seal(call: &mut Call, _: SysSeal) -> Result<Status> {
    close(call);
    status(call, ())
}

/// A seal stands even if its row cannot be written, so its error must not say that nothing changed.
pub fn explain_failed_seal(mut error: Error, engine: &Engine) -> Error {
    if error.code == Code::StorageUnavailable && engine.memory().seal.keys().is_none() {
        error.message =
            "the vault is sealed, but its storage failed, so no audit row says so".into();
    }
    error
}

/// Lets go of every key. The engine ends the audit chain once this call's row is in it.
pub fn close(call: &mut Call) {
    call.record();
    notify::events::sealing(call);
    call.memory.seal.wipe();
    call.env.rules.clear();
    tracing::info!("sealed");
}

/// Forgets shares that have waited too long for their quorum, and a recovery that nobody used.
pub fn lapse_progress(call: &mut Call) {
    let seal = &mut call.memory.seal;
    if seal.recovery_until().is_some_and(|end| call.now >= end) {
        seal.end_recovery();
    }
    if seal.given().lapses_at().is_some_and(|end| call.now >= end) {
        seal.set_given(Given::default());
        let action = if seal.keys().is_some() { "rekey.lapse" } else { "sys.unseal_lapse" };
        call.consequence(action, |_| {});
    }
}
