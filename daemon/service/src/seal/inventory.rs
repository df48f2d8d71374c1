//! What an unseal does about the inventory of rows.

use bursar_model::Rekey;
use bursar_shared::{Result, api::AlarmKind};
use bursar_store::{Header, InventoryAtUnseal, Record};

use crate::{
    alarms::{self, AlarmTrigger, PlantedKey},
    records::Secret,
    state::Call,
};

/// Runs as soon as the audit chain is open, before anything else reads or writes a row.
pub fn after_unseal(call: &mut Call, header: &Header, found: InventoryAtUnseal) -> Result<()> {
    let has_kept_all = call.restore_unstored()?;
    if found != InventoryAtUnseal::Intact {
        header.list_in_inventory(&call.db)?;
    } else if !header.is_current(&call.db)? {
        call.db.damaged(
            "the vault's record of its keys and passphrase".into(),
            &header.wrapped_keyring,
        );
    }
    // A restore and a takeover end a rekey while the vault is sealed, when they have no key.
    call.db.forget_missing(&Rekey::TABLE)?;
    if found == InventoryAtUnseal::Created {
        Secret::upgrade_all(&call.db)?;
        call.db.all::<PlantedKey>("", &[])?.iter().try_for_each(|key| call.db.save(key))?;
    }
    let cause = match found {
        InventoryAtUnseal::Refuted => {
            "the vault's list of its rows was changed outside the daemon, so any row may be old or missing"
        }
        _ if !has_kept_all => {
            "the daemon stopped while it held revocations or decoy alarms that it could not store"
        }
        _ => return Ok(()),
    };
    call.state.chain.doubt_rows();
    let summary = format!("{cause}; nothing is released until `bursar accept-rows`");
    alarms::raise(call, AlarmTrigger::new(AlarmKind::RowTampered, &call.origin.request_id, summary))
        .map(drop)
}
