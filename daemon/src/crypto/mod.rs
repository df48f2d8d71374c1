//! Keys and their uses. The primitives are all other crates'.

mod cipher;
pub mod envelope;
mod key;
mod keyring;
pub mod random;

pub use self::{
    cipher::Mac,
    key::{Locked, UnsealKey},
    keyring::Keyring,
};
