//! The public key of a share's holder, to which their share is encrypted.

// age deprecates keys that are not post-quantum, but holders use the keys that they already have.
#![allow(deprecated)]

use age::ssh::ParseRecipientKeyError;
use bursar_shared::{Code, Error, Result, error::OrFail, limits, secret::SecretText};

pub enum HolderKey {
    X25519(age::x25519::Recipient),
    PostQuantum(Box<age::pq::Recipient>),
    Ssh(Box<age::ssh::Recipient>),
}

impl HolderKey {
    /// The error never quotes the text, which may be a private key given by mistake.
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.trim();
        if text.len() > limits::HOLDER_KEY_BYTES {
            return Err(Error::too_large("the public key", limits::HOLDER_KEY_BYTES, "bytes"));
        }
        let problem = if text.starts_with("age1") {
            let classic = text.parse().map(Self::X25519);
            match classic.or_else(|_| text.parse().map(|key| Self::PostQuantum(Box::new(key)))) {
                Ok(key) => return Ok(key),
                Err(_) => "the age key is mistyped or cut, or belongs to a plugin",
            }
        } else {
            match text.parse() {
                Ok(key) => return Ok(Self::Ssh(Box::new(key))),
                Err(ParseRecipientKeyError::Invalid(_)) => "this is not a public key",
                Err(ParseRecipientKeyError::RsaModulusTooSmall) => "the RSA key is under 2048 bits",
                Err(_) => "age cannot encrypt to this kind of SSH key",
            }
        };
        Err(Code::InvalidParams
            .error(problem)
            .hint("give an age key (age1...), or an SSH key (ssh-ed25519 or ssh-rsa)"))
    }

    pub fn text(&self) -> String {
        match self {
            Self::X25519(key) => key.to_string(),
            Self::PostQuantum(key) => key.to_string(),
            Self::Ssh(key) => key.to_string(),
        }
    }

    pub fn encrypt(&self, text: &SecretText) -> Result<SecretText> {
        let line = SecretText::from(format!("{}\n", text.expose()));
        let line = line.expose().as_bytes();
        let armoured = match self {
            Self::X25519(key) => age::encrypt_and_armor(key, line),
            Self::PostQuantum(key) => age::encrypt_and_armor(&**key, line),
            Self::Ssh(key) => age::encrypt_and_armor(&**key, line),
        };
        Ok(armoured.or_fail("encrypt a share")?.trim_end().into())
    }
}
