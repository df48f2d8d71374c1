//! The two codes of a device flow: a long one for the device, and a short one for a person.

use std::time::Duration;

use bursar_shared::{Result, api::UserCode, secret::SecretText};
use data_encoding::BASE64URL_NOPAD;
use sha2::{Digest, Sha256};

use crate::{
    crypto::random,
    store::{Db, Record},
};

/// So that a device that polls late hears what became of its code.
pub const KEPT_AFTER_EXPIRY: Duration = Duration::from_hours(1);

pub fn device_code() -> Result<SecretText> {
    Ok(format!("bsr_dc_{}", BASE64URL_NOPAD.encode(&random::bytes::<32>()?)).into())
}

pub fn hash(device_code: &SecretText) -> [u8; 32] {
    Sha256::digest(device_code.expose()).into()
}

/// One that no row of `T` has.
pub fn user_code<T: Record>(db: &Db) -> Result<UserCode> {
    let alphabet = UserCode::ALPHABET.as_bytes();
    // The bytes from here up would favour the first letters.
    let unbiased = 256 - 256 % alphabet.len();
    loop {
        let bytes = random::bytes::<16>()?.into_iter().map(usize::from);
        let letters: String = bytes
            .filter(|byte| *byte < unbiased)
            .map(|byte| char::from(alphabet[byte % alphabet.len()]))
            .take(UserCode::LETTERS)
            .collect();
        if let Ok(code) = letters.parse::<UserCode>()
            && db.look_up::<T>("WHERE user_code = ?", &[&code.as_str()])?.is_absent()
        {
            return Ok(code);
        }
    }
}
