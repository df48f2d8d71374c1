//! Works out what an SSH signature would authorize, from the bytes that are to be signed. This
//! module does no I/O.

use ssh_key::{
    HashAlg, PublicKey,
    encoding::{Decode, Decoder},
};

const USERAUTH_REQUEST: u8 = 50;
/// OpenSSH's form of a login, which also names the server's key.
const HOST_BOUND: &str = "publickey-hostbound-v00@openssh.com";

/// Describes the purpose for the audit row. Returns `None` for data that the daemon does not sign.
pub fn of(data: &[u8]) -> Option<String> {
    data.strip_prefix(b"SSHSIG").map_or_else(|| login(data), signature)
}

/// Returns the session's id, unless the data is a signature of a commit or a file.
pub fn session_of_login(data: &[u8]) -> Option<Vec<u8>> {
    let session = || bytes(&mut Decoder::from_bytes(data).ok()?);
    (!data.starts_with(b"SSHSIG")).then(|| session().unwrap_or_default())
}

fn login(data: &[u8]) -> Option<String> {
    let data = &mut Decoder::from_bytes(data).ok()?;
    let (_session, kind) = (bytes(data)?, u8::decode(data).ok()?);
    let (user, _service, method) = (text(data)?, text(data)?, text(data)?);
    let (_is_signed, _algorithm, _key) = (u8::decode(data).ok()?, text(data)?, bytes(data)?);
    let host = match method.as_str() {
        "publickey" => String::new(),
        HOST_BOUND => PublicKey::from_bytes(&bytes(data)?)
            .map(|key| format!(" on the host with key {}", key.fingerprint(HashAlg::Sha256)))
            .unwrap_or_default(),
        _ => return None,
    };
    (kind == USERAUTH_REQUEST && data.is_finished()).then(|| format!("a login as {user:.64}{host}"))
}

fn signature(data: &[u8]) -> Option<String> {
    let data = &mut Decoder::from_bytes(data).ok()?;
    let (namespace, _reserved) = (text(data)?, bytes(data)?);
    let (_hash, _digest) = (text(data)?, bytes(data)?);
    data.is_finished().then(|| format!("a signature for {namespace:.64}"))
}

fn bytes(data: &mut Decoder<&[u8]>) -> Option<Vec<u8>> {
    Vec::decode(data).ok()
}

fn text(data: &mut Decoder<&[u8]>) -> Option<String> {
    String::decode(data).ok()
}
