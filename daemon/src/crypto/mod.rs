//! Keys and their uses. The primitives are all other crates'.

mod cipher;
mod door;
pub mod envelope;
mod key;
mod keyring;
pub mod random;

pub use self::{
    cipher::{Mac, OVERHEAD},
    door::Door,
    key::{BackupKey, CookieKey, Locked, RootKey, UnsealKey, scrub_stack, then_scrub_stack},
    keyring::Keyring,
};
