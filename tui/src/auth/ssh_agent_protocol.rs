//! The message numbers and the framing of the SSH agent protocol.

use std::io::{self, Read};

pub const FAILURE: u8 = 5;
pub const SUCCESS: u8 = 6;
pub const REQUEST_IDENTITIES: u8 = 11;
pub const IDENTITIES_ANSWER: u8 = 12;
pub const SIGN_REQUEST: u8 = 13;
pub const SIGN_RESPONSE: u8 = 14;
pub const EXTENSION: u8 = 27;
/// The limit on a message, which is the same as in OpenSSH's agent.
const MESSAGE_BYTES: u32 = 256 << 10;

pub fn string(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

pub fn read_string(source: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut length = [0; 4];
    source.read_exact(&mut length)?;
    let length = Some(u32::from_be_bytes(length)).filter(|length| *length <= MESSAGE_BYTES);
    let mut bytes = vec![0; length.ok_or(io::ErrorKind::InvalidData)? as usize];
    source.read_exact(&mut bytes).map(|()| bytes)
}
