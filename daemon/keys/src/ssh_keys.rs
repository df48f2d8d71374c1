//! Making and reading private keys.

use bursar_shared::{
    Code, Error, Result,
    api::SshKind,
    decode,
    error::OrFail,
    secret::{SecretBytes, SecretText},
};
use ssh_key::{Algorithm, EcdsaCurve, Kdf, PrivateKey, PublicKey, rand_core::UnwrapErr};

const FIRST_LINE: &str = "-----BEGIN OPENSSH PRIVATE KEY-----";
/// `ssh-keygen` uses 16 rounds by default. Many more would delay logins, which run on the same
/// threads.
const MOST_ROUNDS: u32 = 512;
const MOST_BYTES: usize = 32 << 10;

pub fn generate(kind: SshKind) -> Result<PrivateKey> {
    let ecdsa = |curve| Algorithm::Ecdsa { curve };
    let algorithm = match kind {
        SshKind::Ed25519 => Algorithm::Ed25519,
        SshKind::EcdsaP256 => ecdsa(EcdsaCurve::NistP256),
        SshKind::EcdsaP384 => ecdsa(EcdsaCurve::NistP384),
        SshKind::EcdsaP521 => ecdsa(EcdsaCurve::NistP521),
    };
    PrivateKey::random(&mut UnwrapErr(getrandom::SysRng), algorithm).or_fail("make the key")
}

pub fn is_private_key(bytes: &[u8]) -> bool {
    bytes.trim_ascii_start().starts_with(FIRST_LINE.as_bytes())
}

fn refuse(problem: &str, hint: &str) -> Error {
    Code::InvalidParams.error(problem).hint(hint)
}

pub fn read(bytes: &[u8], passphrase: Option<&SecretText>) -> Result<PrivateKey> {
    if bytes.len() > MOST_BYTES {
        return Err(Error::too_large("the key", MOST_BYTES, "bytes"));
    }
    // A key that has been through a mail or an editor may be indented, or have blank lines.
    let text = decode::text(bytes)?;
    let lines = text.expose().lines().map(str::trim).filter(|line| !line.is_empty());
    let text = SecretText::from(lines.collect::<Vec<_>>().join("\n"));
    let key = PrivateKey::from_openssh(text.expose()).map_err(|_| unreadable(text.expose()))?;
    if !matches!(key.algorithm(), Algorithm::Ed25519 | Algorithm::Ecdsa { .. }) {
        return Err(refuse(
            "only Ed25519 and ECDSA keys are supported, and not those on a security key",
            "make a new one with `bursar ssh generate`",
        ));
    }
    match (key.kdf(), passphrase) {
        _ if !key.is_encrypted() => Ok(key),
        (Kdf::Bcrypt { rounds, .. }, _) if *rounds > MOST_ROUNDS => {
            Err(Error::too_large("the key's encryption", MOST_ROUNDS as usize, "rounds")
                .hint("lower them in a copy, with `ssh-keygen -p -a 16 -f COPY`"))
        }
        (_, None) => {
            Err(refuse("the key is encrypted", "give its passphrase with --passphrase-file")
                .with(|details| details.reason = Some("encrypted".into())))
        }
        (_, Some(passphrase)) => key
            .decrypt(passphrase.expose())
            .map_err(|_| refuse("the passphrase does not open the key", "nothing was stored")),
    }
}

fn unreadable(text: &str) -> Error {
    match () {
        () if text.is_empty() => refuse("the key is empty", "give the private key's file"),
        () if text.starts_with(FIRST_LINE) => {
            refuse("the key is damaged or cut short", "copy its file again, whole")
        }
        () if text.starts_with("ssh-") || text.starts_with("ecdsa-") => {
            refuse("this is a public key", "give the private one: the file without .pub")
        }
        () => refuse(
            "this is not a private key in OpenSSH's format",
            "convert a copy of a PEM key with `ssh-keygen -p -f COPY`, and a PuTTY key with puttygen",
        ),
    }
}

/// Returns the public key if the value is an SSH private key, whichever method stored it.
pub fn public_half(value: &SecretBytes) -> Option<String> {
    let key = is_private_key(value.expose()).then(|| read(value.expose(), None))?.ok()?;
    // Leave out the key's comment, which may hold anything.
    PublicKey::from(key.public_key().key_data().clone()).to_openssh().ok()
}
