//! Initialising, unsealing and sealing the vault.

mod header;
pub mod rotation;
mod share;
mod state;

use std::{collections::BTreeMap, sync::Arc};

use bursar_shared::{
    Code, Error, Result,
    api::{Shares, Status, SysInit, SysResetUnseal, SysSeal, SysUnseal},
    names::{self, Namespace},
    secret::SecretText,
};

pub use self::state::Seal;
use self::{header::Header, share::Share};
use crate::{
    audit::{self, Chain},
    crypto::{Keyring, Locked, UnsealKey},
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
    Ok(call.memory.seal.status(call.env))
}

/// The slow half of `sys.init`, off the writer.
pub fn prepare_init(call: &mut Call, params: SysInit) -> Result<(SysInit, Stretched)> {
    share::check_quorum(params.threshold, params.shares)?;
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
    let (header, shares) = Header::new(&keys, &unseal_key, params.threshold, params.shares)?;
    header.save(&call.db)?;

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

    let vault_id = header.vault_id.to_string();
    call.note("vault_id", &vault_id);
    call.note("owner", params.owner);
    call.note("quorum", format!("{} of {}", params.threshold, params.shares));
    call.memory.seal = Seal::new(Some(header));
    Ok(Shares {
        shares: shares.iter().map(Share::to_text).collect(),
        threshold: params.threshold,
        vault_id,
    })
}

pub fn unseal(call: &mut Call, params: SysUnseal) -> Result<Status> {
    lapse_progress(call);
    let header = call.memory.seal.require_header()?;
    let share = Share::parse(&params.share)
        .and_then(|share| header.judge(&share).map(|()| share))
        .and_then(|share| call.memory.seal.require_new(share))
        .map_err(|refusal| {
            call.note("refusal", refusal.word());
            refusal.error().hint(call.memory.seal.still_needed())
        })?;
    call.note("share", share.number);
    if call.memory.seal.keys().is_none() {
        let mut seal = call.memory.seal.clone();
        if let Some(unseal_key) = seal.give(share, call.now)? {
            open(call, &mut seal, header.unlock(&unseal_key)?)?;
        }
        call.memory.seal = seal;
    }
    status(call, ())
}

/// Everything that follows from having the keys, however they were reached.
fn open(call: &mut Call, seal: &mut Seal, keys: Keyring) -> Result<()> {
    let (keys, header) = (Arc::new(keys), seal.require_header()?);
    let header = Header { ever_unsealed: true, ..Header::clone(&header) };
    header.save(&call.db)?;
    if let Err(error) = call.env.state_dir.mark(&header.vault_id.to_string()) {
        tracing::warn!("{error}");
    }
    seal.open(header, keys.clone())?;
    call.db.use_keys(keys.clone());
    call.memory.chain.open(&call.db, keys)?;
    call.note("state", "unsealed");
    tracing::info!("unsealed");
    notify::events::unsealed(call)?;
    audit::verify::check_newest(call)
}

/// Requires that `texts` are a quorum of shares which really do open this vault. Returns their numbers.
pub fn require_quorum(call: &Call, texts: &[SecretText]) -> Result<String> {
    let (header, mut shares) = (call.memory.seal.require_header()?, BTreeMap::new());
    for (index, text) in texts.iter().take(header.shares.len()).enumerate() {
        let share = Share::parse(text).and_then(|share| header.judge(&share).map(|()| share));
        let share =
            share.map_err(|refusal| refusal.error().within(format_args!("entry {}", index + 1)))?;
        shares.insert(share.number, share);
    }
    let unseal_key = Share::combine(shares.values(), header.threshold).ok_or_else(|| {
        Code::InvalidShare.error(format!(
            "{} different shares are needed, and {} were given",
            header.threshold,
            shares.len()
        ))
    })?;
    // The shares' hashes are on the disk without a MAC, so matching them proves nothing by itself.
    let (opened, own) = (header.unlock(&unseal_key)?, call.db.keys()?);
    if !opened.row_mac("quorum").matches(&own.row_mac("quorum").tag()) {
        return Err(Code::Tampered.error("these shares open other keys than the vault's own"));
    }
    Ok(names::join(shares.keys().map(u8::to_string), ", "))
}

pub fn reset_unseal(call: &mut Call, _: SysResetUnseal) -> Result<Status> {
    call.memory.seal.forget_shares();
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

pub fn lapse_progress(call: &mut Call) {
    if call.memory.seal.progress_has_lapsed(call.now) {
        call.memory.seal.forget_shares();
        call.consequence("sys.unseal_lapse", |_| {});
    }
}
