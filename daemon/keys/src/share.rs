//! A Shamir share, and the line of text that carries it.

use std::fmt;

use bursar_shared::{
    Code, Error, Result,
    secret::SecretText,
    share_text::{PREFIX, SYMBOLS},
};
use data_encoding::HEXLOWER;
use getrandom::{SysRng, rand_core::UnwrapErr};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use sharks::Sharks;
use zeroize::Zeroizing;

use crate::{
    hex,
    key::{LockedKey, UnsealKey},
    random::BASE32,
};

const FORMAT: u8 = 1;
/// The body holds the format, the vault id, the generation, the share's number and its data.
const BODY_BYTES: usize = 1 + 8 + 2 + 1 + 32;
const CHECKSUM_BYTES: usize = 6;
const _: () = assert!(SYMBOLS * 5 == (BODY_BYTES + CHECKSUM_BYTES) * 8);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct VaultId(#[serde(with = "hex")] pub [u8; 8]);

impl fmt::Display for VaultId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&HEXLOWER.encode(&self.0))
    }
}

#[derive(Debug)]
pub struct Share {
    pub vault_id: VaultId,
    pub generation: u16,
    pub number: u8,
    data: LockedKey,
}

/// Why a share is refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ShareRefusal {
    NoPrefix,
    WrongLength(usize),
    Mistyped,
    NewerFormat,
    OtherVault {
        its: VaultId,
        ours: VaultId,
    },
    OtherGeneration {
        its: u16,
        ours: u16,
    },
    /// A current share was given while a rekey waits for the new ones.
    NotTheNewOne,
    Forged,
    AlreadyGiven(u8),
}

impl ShareRefusal {
    pub fn word(self) -> &'static str {
        match self {
            Self::NoPrefix | Self::WrongLength(_) | Self::Mistyped | Self::NewerFormat => {
                "mistyped"
            }
            Self::OtherVault { .. } => "other_vault",
            Self::OtherGeneration { its, ours } if its < ours => "retired",
            Self::OtherGeneration { .. } => "not_in_effect",
            Self::NotTheNewOne => "not_new",
            Self::Forged => "forged",
            Self::AlreadyGiven(_) => "already_given",
        }
    }

    pub fn error(self) -> Error {
        let message = match self {
            Self::NoPrefix => format!("this is not a share: a share starts with {PREFIX}"),
            Self::WrongLength(symbols) => {
                format!(
                    "this share is mistyped or cut: it has {symbols} letters and digits after {PREFIX}, not {SYMBOLS}"
                )
            }
            Self::Mistyped => "this share is mistyped: its checksum does not match".into(),
            Self::NewerFormat => "this share was made by a newer release of Bursar".into(),
            Self::OtherVault { its, ours } => {
                format!("this share belongs to another vault ({its:.4}, this one is {ours:.4})")
            }
            Self::OtherGeneration { its, ours } if its < ours => {
                format!(
                    "this share is retired: it is of generation {its}, and generation {ours} replaced it"
                )
            }
            Self::OtherGeneration { its, ours } => {
                format!(
                    "this share is from a rekey that has not taken effect (generation {its}); the shares of generation {ours} still apply"
                )
            }
            Self::NotTheNewOne => {
                "this is one of the old shares, and the rekey waits for the new ones".into()
            }
            Self::Forged => "this share is well formed, but the vault never issued it".into(),
            Self::AlreadyGiven(number) => format!("share {number} has already been given"),
        };
        Code::InvalidShare.error(message).with(|details| details.reason = Some(self.word().into()))
    }
}

impl Share {
    pub fn split(
        key: &UnsealKey,
        vault_id: VaultId,
        generation: u16,
        threshold: u8,
        count: u8,
    ) -> Vec<Self> {
        let dealer = Sharks(threshold)
            .dealer_rng(key.0.expose(), &mut UnwrapErr(SysRng))
            .take(count.into())
            .collect::<Vec<_>>();
        let shares = dealer.iter().filter_map(|point| {
            let bytes = Zeroizing::new(Vec::from(point));
            let (number, data) = bytes.split_first()?;
            Some(Self { vault_id, generation, number: *number, data: LockedKey::copy_of(data)? })
        });
        shares.collect()
    }

    pub fn combine<'a>(shares: impl Iterator<Item = &'a Self>, threshold: u8) -> Option<UnsealKey> {
        let point = |share: &Self| {
            let bytes = Zeroizing::new([&[share.number][..], share.data.expose()].concat());
            sharks::Share::try_from(bytes.as_slice()).ok()
        };
        let points: Vec<_> = shares.map(point).collect::<Option<_>>()?;
        LockedKey::copy_of(&Zeroizing::new(Sharks(threshold).recover(&points).ok()?)).map(UnsealKey)
    }

    fn body(&self) -> Zeroizing<Vec<u8>> {
        let parts = [
            &[FORMAT][..],
            &self.vault_id.0,
            &self.generation.to_be_bytes(),
            &[self.number],
            self.data.expose(),
        ];
        Zeroizing::new(parts.concat())
    }

    /// What the vault keeps in order to recognise the share.
    pub fn salted_hash(&self, salt: &[u8]) -> [u8; 32] {
        Sha256::new_with_prefix(salt).chain_update(&*self.body()).finalize().into()
    }

    pub fn to_text(&self) -> SecretText {
        let body = self.body();
        let bytes = Zeroizing::new([&body[..], &Sha256::digest(&*body)[..CHECKSUM_BYTES]].concat());
        let mut text = String::from(PREFIX);
        for (index, symbol) in Zeroizing::new(BASE32.encode(&bytes)).chars().enumerate() {
            text.extend((index > 0 && index % 5 == 0).then_some('-'));
            text.push(symbol);
        }
        text.into()
    }

    /// Only letters and digits are read. Case, spaces, line wraps, quotes and dashes of any kind
    /// are ignored.
    pub fn parse(text: &SecretText) -> Result<Self, ShareRefusal> {
        let kept = text.expose().chars().filter(|character| character.is_alphanumeric());
        let kept = Zeroizing::new(
            kept.map(|character| character.to_ascii_lowercase()).collect::<String>(),
        );
        let symbols = kept.strip_prefix(&PREFIX.replace('_', "")).ok_or(ShareRefusal::NoPrefix)?;
        if symbols.chars().count() != SYMBOLS {
            return Err(ShareRefusal::WrongLength(symbols.chars().count()));
        }
        let bytes =
            Zeroizing::new(BASE32.decode(symbols.as_bytes()).map_err(|_| ShareRefusal::Mistyped)?);
        let (body, checksum) =
            bytes.split_first_chunk::<BODY_BYTES>().ok_or(ShareRefusal::Mistyped)?;
        if Sha256::digest(body)[..CHECKSUM_BYTES] != *checksum {
            return Err(ShareRefusal::Mistyped);
        }
        let [FORMAT, a, b, c, d, e, f, g, h, high, low, number, data @ ..] = body else {
            return Err(ShareRefusal::NewerFormat);
        };
        Ok(Self {
            vault_id: VaultId([*a, *b, *c, *d, *e, *f, *g, *h]),
            generation: u16::from_be_bytes([*high, *low]),
            number: *number,
            data: LockedKey::copy_of(data).ok_or(ShareRefusal::Mistyped)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(threshold: u8, count: u8) -> (UnsealKey, Vec<Share>) {
        let key = UnsealKey(LockedKey::generate().unwrap());
        let shares = Share::split(&key, VaultId([7; 8]), 1, threshold, count);
        (key, shares)
    }

    #[test]
    fn a_share_survives_being_read_aloud() {
        let share = split(2, 2).1.remove(1);
        let text = share.to_text().expose().to_owned();
        let (prefix, symbols) = text.split_at(PREFIX.len());
        let heard = [
            text.to_uppercase(),
            text.replace(['-', '_'], " "),
            text.replace('-', "\u{2013}\r\n  "),
            format!("\u{feff}\"{prefix}{}\"", symbols.replace('0', "O").replace('1', "l")),
        ];
        for text in heard {
            assert_eq!(Share::parse(&text.into()).unwrap().body(), share.body());
        }
    }

    #[test]
    fn every_single_wrong_symbol_is_caught() {
        let text = split(2, 2).1[0].to_text().expose().replace('-', "");
        for at in PREFIX.len()..text.len() {
            let mut typo = text.clone();
            typo.replace_range(at..=at, if &text[at..=at] == "x" { "y" } else { "x" });
            assert_eq!(Share::parse(&typo.into()).unwrap_err(), ShareRefusal::Mistyped);
        }
        assert_eq!(
            Share::parse(&text[..text.len() - 1].into()).unwrap_err(),
            ShareRefusal::WrongLength(79)
        );
    }

    #[test]
    fn every_quorum_rebuilds_the_key_and_one_share_fewer_never_does() {
        for (threshold, count) in
            (1..=6u8).flat_map(|count| (1..=count).map(move |threshold| (threshold, count)))
        {
            let (key, shares) = split(threshold, count);
            for subset in 1u32..1 << count {
                let chosen = shares.iter().filter(|share| subset >> (share.number - 1) & 1 == 1);
                // Pass the subset's size as the threshold, so that the arithmetic is tested and not
                // the count.
                let rebuilt = Share::combine(chosen, subset.count_ones() as u8).unwrap();
                assert_eq!(
                    rebuilt.0.expose() == key.0.expose(),
                    subset.count_ones() >= threshold.into()
                );
            }
        }
    }
}
