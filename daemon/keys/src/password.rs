//! Password hashes. A password is stretched with Argon2id and then MACed, so that a stolen database
//! alone does not allow offline guessing.

use argon2::{Algorithm, Argon2, Params, Version};
use bursar_shared::{Code, Error, Result, limits, secret::SecretText};
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use crate::{keyring::Keyring, random};

/// The parameters with which a password is stretched. They are stored with each hash, so that the
/// defaults can be raised.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Argon2Params {
    memory_kib: u32,
    passes: u32,
    salt: [u8; 16],
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct PasswordHash {
    #[serde(flatten)]
    pub argon2: Argon2Params,
    tag: [u8; 32],
}

/// Argon2id's output. Computing it takes tens of milliseconds, so never do so on the writer.
pub struct StretchedPassword {
    argon2: Argon2Params,
    output: Zeroizing<[u8; 32]>,
}

impl Argon2Params {
    /// One of OWASP's recommended settings. It uses enough memory that the allocator returns it to
    /// the system at once.
    pub fn for_password() -> Result<Self> {
        Ok(Self { memory_kib: 46 * 1_024, passes: 1, salt: random::bytes()? })
    }

    /// RFC 9106's memory and passes. The passphrase needs these, since no key protects it from
    /// offline guessing.
    pub fn for_passphrase() -> Result<Self> {
        Ok(Self { memory_kib: 64 * 1_024, passes: 3, salt: random::bytes()? })
    }

    pub fn stretch(self, password: &SecretText) -> Result<StretchedPassword> {
        if password.expose().len() > limits::PASSWORD_BYTES_MAX {
            return Err(Error::too_large("the password", limits::PASSWORD_BYTES_MAX, "bytes"));
        }
        // The passphrase's parameters are read while the vault is sealed, when they cannot be
        // authenticated.
        if self.memory_kib > 1 << 20 || self.passes > 16 {
            return Err(Code::Tampered
                .error("the stored hash asks for more work than any release does")
                .hint("the database is damaged or was edited"));
        }
        // Normalise, because an accented letter is one character from some keyboards and editors
        // and two from others.
        let password = SecretText::from(password.expose().nfc().collect::<String>());
        let mut output = Zeroizing::new([0; 32]);
        Params::new(self.memory_kib, self.passes, 1, None)
            .map(|params| Argon2::new(Algorithm::Argon2id, Version::V0x13, params))
            .and_then(|argon2| {
                argon2.hash_password_into(password.expose().as_bytes(), &self.salt, output.as_mut())
            })
            .map_err(|cause| Code::Internal.error(format!("cannot hash the password: {cause}")))?;
        Ok(StretchedPassword { argon2: self, output })
    }
}

impl StretchedPassword {
    /// Stretches a password that is being set.
    pub fn new(password: &SecretText) -> Result<Self> {
        if password.expose().chars().count() < limits::PASSWORD_CHARS_MIN {
            return Err(Code::InvalidParams
                .error(format!(
                    "the password is shorter than {} characters",
                    limits::PASSWORD_CHARS_MIN
                ))
                .hint("a few unrelated words make a good one"));
        }
        Argon2Params::for_password()?.stretch(password)
    }

    pub fn argon2(&self) -> Argon2Params {
        self.argon2
    }

    pub fn key(&self) -> &[u8; 32] {
        &self.output
    }

    pub fn keyed(&self, keys: &Keyring) -> PasswordHash {
        PasswordHash {
            argon2: self.argon2,
            tag: keys.row_mac("password").part(self.output.as_ref()).tag(),
        }
    }

    pub fn matches(&self, keys: &Keyring, stored: &PasswordHash) -> bool {
        keys.row_mac("password").part(self.output.as_ref()).matches(&stored.tag)
    }
}
