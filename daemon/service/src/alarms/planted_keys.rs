//! Planted Bursar keys, which look like API keys but grant no access and raise an alarm when used.

use bursar_keys::{BASE32, random};
use bursar_shared::{
    Result,
    api::{AlarmKind, TokenKind},
    names::{Namespace, Note, TokenId},
    refusals,
    secret::SecretText,
    time::Time,
};
use bursar_store::record;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::trigger::{AlarmTrigger, planted_suffix, raise_for_decoy};
use crate::state::Call;

const PREFIX: &str = TokenKind::ApiKey.prefix();

record! {
    pub struct PlantedKey in "planted_keys", named by 1, authority: false, encrypts: (memo, created_at) {
        pub id: TokenId,
        pub namespace: Namespace,
        pub hash: [u8; 32],
        pub memo: Option<Note>,
        pub created_at: Time,
        pub encrypted: Option<Vec<u8>>,
    }
}

impl PlantedKey {
    pub fn issue(call: &Call, memo: Option<Note>) -> Result<(TokenId, String)> {
        let id: TokenId = random::id("")?;
        let text = format!("{PREFIX}{id}_{}", BASE32.encode(&random::bytes::<30>()?));
        call.db.save(&Self {
            id: id.clone(),
            namespace: call.namespace.clone(),
            hash: Sha256::digest(&text).into(),
            memo,
            created_at: call.now,
            encrypted: None,
        })?;
        Ok((id, text))
    }
}

/// Every route that takes a token calls this first, on the writer. If `text` is a planted key, it
/// raises the alarm and fails just as an unknown token does.
pub fn refuse_planted_key(call: &mut Call, text: &SecretText) -> Result<()> {
    // A key copied from a file often includes its line break.
    let text = text.expose().trim();
    let Some((id, _)) = text.strip_prefix(PREFIX).and_then(|rest| rest.split_once('_')) else {
        return Ok(());
    };
    let found = call.db.get::<PlantedKey>(&[&id])?.intact();
    let Some(key) = found.filter(|key| key.hash.ct_eq(&Sha256::digest(text)).into()) else {
        return Ok(());
    };
    let summary = format!(
        "{} presented the planted key {id}{}",
        call.actor(),
        planted_suffix(key.memo.iter())
    );
    call.note("key", id);
    call.entry.namespace = Some(key.namespace.clone());
    // A subject's name cannot contain a space, so this is never merged into an agent's alarm.
    let trigger = AlarmTrigger::new(AlarmKind::HoneyTokenAccess, format!("key {id}"), summary);
    raise_for_decoy(call, AlarmTrigger { namespace: Some(key.namespace), ..trigger })?;
    Err(refusals::unauthorized())
}
