//! Checks the SSHSIG signatures that operators make with their own SSH keys.

use aws_lc_rs::signature::{
    RSA_PKCS1_2048_8192_SHA256, RSA_PKCS1_2048_8192_SHA512, RsaPublicKeyComponents,
};
use bursar_shared::{Code, Result, api::SIGNATURE_NAMESPACE};
use ed25519_dalek::Verifier;
use ssh_key::{Algorithm, Certificate, HashAlg, PublicKey, Signature, SshSig};

use crate::ssh_keys;

const LONGEST: usize = 8 << 10;
/// A security key's signature ends in one byte of flags and a counter of four bytes.
const FLAGS_FROM_END: usize = 4;
const USER_WAS_PRESENT: u8 = 1;

/// Reads one line of a `.pub` file, and returns the key without its comment.
pub fn read_public_key(line: &str) -> Result<String> {
    let refuse = |problem: &str, hint: &str| Code::InvalidParams.error(problem).hint(hint);
    if ssh_keys::is_private_key(line.as_bytes()) {
        return Err(refuse("this is a private key", "give the file that ends in .pub"));
    }
    let unreadable = || refuse("this is not an SSH public key", "give the one line of a .pub file");
    let key = Some(line.trim())
        .filter(|line| line.len() <= LONGEST)
        .and_then(|line| PublicKey::from_openssh(line).ok())
        .ok_or_else(unreadable)?;
    match key.algorithm() {
        Algorithm::Ed25519
        | Algorithm::Ecdsa { .. }
        | Algorithm::SkEd25519
        | Algorithm::SkEcdsaSha2NistP256 => {
            PublicKey::from(key.key_data().clone()).to_openssh().map_err(|_| unreadable())
        }
        _ => Err(refuse(
            "only Ed25519 and ECDSA keys, on a security key or not, can be factors",
            "make one with `ssh-keygen -t ed25519-sk` or `ssh-keygen -t ed25519`",
        )),
    }
}

/// Whether `public_key` signed the statement. A security key must also report that it was touched,
/// since any program that reaches it could otherwise sign.
pub fn is_signed_by(public_key: &str, statement: &str, armoured: &str) -> bool {
    let signature = Some(armoured)
        .filter(|text| text.len() <= LONGEST)
        .and_then(|text| SshSig::from_pem(text).ok());
    let Some((key, signature)) = PublicKey::from_openssh(public_key).ok().zip(signature) else {
        return false;
    };
    let is_security_key =
        matches!(key.algorithm(), Algorithm::SkEd25519 | Algorithm::SkEcdsaSha2NistP256);
    let flags = signature.signature_bytes().iter().nth_back(FLAGS_FROM_END);
    signature.algorithm() == key.algorithm()
        && (!is_security_key || flags.is_some_and(|flags| flags & USER_WAS_PRESENT != 0))
        && key.verify(SIGNATURE_NAMESPACE, statement.as_bytes(), &signature).is_ok()
}

/// Whether `signature` is the host key's signature of an SSH session's id. Both are in SSH's wire
/// encoding.
pub fn is_session_of(host_key: &[u8], session: &[u8], signature: &[u8]) -> bool {
    let host_key = PublicKey::from_bytes(host_key).or_else(|_| {
        Certificate::from_bytes(host_key).map(|certificate| certificate.public_key().clone().into())
    });
    let (Ok(host_key), Ok(signature)) = (host_key, Signature::try_from(signature)) else {
        return false;
    };
    let Some(rsa) = host_key.key_data().rsa() else {
        return Verifier::verify(&host_key, session, &signature).is_ok();
    };
    let parameters = match signature.algorithm() {
        Algorithm::Rsa { hash: Some(HashAlg::Sha256) } => &RSA_PKCS1_2048_8192_SHA256,
        Algorithm::Rsa { hash: Some(HashAlg::Sha512) } => &RSA_PKCS1_2048_8192_SHA512,
        _ => return false,
    };
    let [n, e] = [rsa.n(), rsa.e()]
        .map(|number| number.as_bytes().strip_prefix(&[0]).unwrap_or(number.as_bytes()));
    RsaPublicKeyComponents { n, e }.verify(parameters, session, signature.as_bytes()).is_ok()
}
