//! Shares, the key hierarchy, MACs, and the private keys that the vault signs with. All
//! cryptographic primitives come from other crates.

mod cipher;
mod data_key;
pub mod hex;
mod holder_key;
pub mod jwt;
mod key;
mod keyring;
mod passphrase_wrap;
mod password;
pub mod random;
mod share;
mod share_set;
pub mod ssh_keys;
pub mod ssh_purpose;
pub mod ssh_signatures;
mod submitted_shares;
pub mod totp;

pub use self::{
    cipher::{Mac, OVERHEAD},
    data_key::Dek,
    holder_key::HolderKey,
    jwt::{JwtPayload, JwtRejection, KeyPair},
    key::{BackupKey, CookieKey, LockedKey, RootKey, UnsealKey, scrub_stack, then_scrub_stack},
    keyring::Keyring,
    passphrase_wrap::{Passphrase, PassphraseWrap},
    password::{Argon2Params, PasswordHash, StretchedPassword},
    random::BASE32,
    share::{Share, ShareRefusal, VaultId},
    share_set::{Fingerprint, ShareSet},
    submitted_shares::SubmittedShares,
};
