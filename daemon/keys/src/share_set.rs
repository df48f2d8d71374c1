//! What the vault stores about one generation of shares. It is enough to verify each share, and
//! cannot rebuild a key.

use std::collections::BTreeMap;

use bursar_shared::{Code, Result, secret::SecretText};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use crate::{
    cipher::Mac,
    hex,
    key::UnsealKey,
    random,
    share::{Share, ShareRefusal, VaultId},
};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ShareSet {
    pub vault_id: VaultId,
    pub generation: u16,
    pub threshold: u8,
    pub fingerprints: BTreeMap<u8, Fingerprint>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint {
    #[serde(with = "hex")]
    pub salt: [u8; 16],
    #[serde(with = "hex")]
    pub hash: [u8; 32],
}

impl ShareSet {
    pub fn deal(
        key: &UnsealKey,
        vault_id: VaultId,
        generation: u16,
        threshold: u8,
        count: u8,
    ) -> Result<(Self, Vec<Share>)> {
        let shares = Share::split(key, vault_id, generation, threshold, count);
        let fingerprint = |share: &Share| {
            let salt = random::bytes()?;
            Ok((share.number, Fingerprint { salt, hash: share.salted_hash(&salt) }))
        };
        let fingerprints = shares.iter().map(fingerprint).collect::<Result<_>>()?;
        Ok((Self { vault_id, generation, threshold, fingerprints }, shares))
    }

    pub fn count(&self) -> u8 {
        self.fingerprints.len() as u8
    }

    /// Verifies one share by itself, so that a bad share never spoils a quorum.
    pub fn verify(&self, text: &SecretText) -> Result<Share, ShareRefusal> {
        let share = Share::parse(text)?;
        if share.vault_id != self.vault_id {
            return Err(ShareRefusal::OtherVault { its: share.vault_id, ours: self.vault_id });
        }
        if share.generation != self.generation {
            return Err(ShareRefusal::OtherGeneration {
                its: share.generation,
                ours: self.generation,
            });
        }
        let known = self.fingerprints.get(&share.number);
        let issued =
            known.is_some_and(|known| share.salted_hash(&known.salt).ct_eq(&known.hash).into());
        if issued { Ok(share) } else { Err(ShareRefusal::Forged) }
    }

    /// Returns the key that `texts` rebuild, and the shares' numbers. Fails if any share is bad.
    pub fn combine(&self, texts: &[SecretText]) -> Result<(UnsealKey, Vec<u8>)> {
        let mut shares = BTreeMap::new();
        for (index, text) in texts.iter().take(u8::MAX.into()).enumerate() {
            let share = self
                .verify(text)
                .map_err(|refusal| refusal.error().within(format_args!("entry {}", index + 1)))?;
            shares.insert(share.number, share);
        }
        let key = Share::combine(shares.values(), self.threshold).ok_or_else(|| {
            Code::InvalidShare.error(format!(
                "{} different shares are needed, and {} were given",
                self.threshold,
                shares.len()
            ))
        })?;
        Ok((key, shares.into_keys().collect()))
    }

    pub fn add_to_mac(&self, mac: Mac) -> Mac {
        let mac = mac.part(&self.vault_id.0).part(&self.generation.to_be_bytes());
        let start = mac.part(&[self.threshold, self.count()]);
        let add = |mac: Mac, (number, known): (&u8, &Fingerprint)| {
            mac.part(&[*number]).part(&known.salt).part(&known.hash)
        };
        self.fingerprints.iter().fold(start, add)
    }
}
