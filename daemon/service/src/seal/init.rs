//! `sys.init`: creates the vault, its shares and its first owner.

use std::sync::Arc;

use bursar_keys::{Keyring, LockedKey, ShareSet, StretchedPassword, UnsealKey, VaultId, random};
use bursar_model::Tenant;
use bursar_shared::{
    Code, Result,
    api::{Shares, SysInit},
    names::Namespace,
};
use bursar_store::Header;

use super::holders;
use crate::{
    records::Operator,
    state::{Call, Seal},
};

handlers! {
    SysInit => staged(prepare_init, init);
}

/// The slow half of `sys.init`, off the writer.
fn prepare_init(call: &mut Call, mut params: SysInit) -> Result<(SysInit, StretchedPassword)> {
    params.holders = holders::check_plan(params.threshold, params.shares, params.holders)?;
    require_empty(call, params.replace)?;
    let password = StretchedPassword::new(&params.password)?;
    Ok((params, password))
}

fn require_empty(call: &Call, replace: bool) -> Result<()> {
    let Some(header) = call.state.seal.header() else { return Ok(()) };
    let exists = Code::Conflict.error("the vault is already initialised");
    // The `ever_unsealed` flag alone is not trusted, because it is stored without a MAC.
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

fn init(call: &mut Call, (params, password): (SysInit, StretchedPassword)) -> Result<Shares> {
    require_empty(call, params.replace)?;
    let (keys, unseal_key) = (Arc::new(Keyring::generate()?), UnsealKey(LockedKey::generate()?));
    let vault_id = VaultId(random::bytes()?);
    let (set, shares) = ShareSet::deal(&unseal_key, vault_id, 1, params.threshold, params.shares)?;
    let handed = holders::hand_out(&set, &shares, params.holders)?;
    let header = Header::create(&call.db, &keys, &unseal_key, set, &handed.holders)?;

    // The keys sign the first rows and are dropped after this call. The vault starts sealed, so
    // that the first unseal proves that the shares work.
    call.db.use_keys(keys.clone());
    call.db.delete::<Operator>("", &[])?;
    call.db.save(&Operator::vault_owner(params.owner.clone(), password.keyed(&keys), call.now)?)?;
    call.db.save(&Tenant::new(Namespace::default(), call.now))?;
    call.state.chain.start(&call.db, &header)?;

    call.note("vault_id", vault_id);
    call.note("owner", params.owner);
    holders::note_plan(call, params.threshold, params.shares, &handed.holders);
    call.state.seal = Seal::new(Some(header));
    Ok(handed)
}
