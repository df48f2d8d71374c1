//! The unencrypted start of an SSH connection (RFC 4253): finding the server's key in it, and
//! refusing a client in words that it prints. No I/O.

/// The key comes within this many bytes, or is not looked for any longer.
const START_BYTES: usize = 64 << 10;
const DISCONNECT: u8 = 1;
const HOST_NOT_ALLOWED: u32 = 1;
const NEW_KEYS: u8 = 21;
/// The server's reply in a key exchange, and in one with a negotiated group. Each starts with its key.
const EXCHANGE_REPLIES: [u8; 2] = [31, 33];

pub enum HostKey {
    Found(Vec<u8>),
    NotYet,
    /// This is not SSH, or its key exchange is over.
    Absent,
}

fn string(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u32::from_be_bytes(*length) as usize)
}

/// `start` is all that the server has sent so far.
pub fn host_key(start: &[u8]) -> HostKey {
    if start.len() > START_BYTES
        || !start.iter().zip(b"SSH-").all(|(byte, expected)| byte == expected)
    {
        return HostKey::Absent;
    }
    let mut rest = start.splitn(2, |byte| *byte == b'\n').nth(1).unwrap_or_default();
    while let Some((packet, after)) = string(rest) {
        match packet {
            [_padding, NEW_KEYS, ..] => return HostKey::Absent,
            [_padding, kind, fields @ ..] if EXCHANGE_REPLIES.contains(kind) => {
                // With a negotiated group, the first of these messages holds a prime instead.
                let key = string(fields)
                    .map(|(key, _)| key)
                    .filter(|key| string(key).is_some_and(|(name, _)| name.is_ascii()));
                if let Some(key) = key {
                    return HostKey::Found(key.to_vec());
                }
            }
            _ => {}
        }
        rest = after;
    }
    HostKey::NotYet
}

/// A greeting, and a packet that ends the connection with `message`.
pub fn refusal(message: &str) -> Vec<u8> {
    let length = |bytes: usize| (bytes as u32).to_be_bytes();
    let payload = [
        &[DISCONNECT][..],
        &HOST_NOT_ALLOWED.to_be_bytes(),
        &length(message.len()),
        message.as_bytes(),
        &length(0),
    ]
    .concat();
    // A packet's size is a multiple of 8, with at least 4 bytes of padding.
    let padding = 4 + (8 - (payload.len() + 9) % 8) % 8;
    [
        &b"SSH-2.0-Bursar\r\n"[..],
        &length(1 + payload.len() + padding),
        &[padding as u8],
        &payload,
        &vec![0; padding],
    ]
    .concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn framed(bytes: &[u8]) -> Vec<u8> {
        [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
    }

    #[test]
    fn the_key_is_found_once_its_packet_is_whole() {
        let key = [framed(b"ssh-ed25519"), framed(&[9; 32])].concat();
        let packet =
            |kind: u8, field: &[u8]| framed(&[&[4, kind][..], &framed(field), &[0; 4]].concat());
        let start = [
            &b"SSH-2.0-x\r\n"[..],
            &packet(20, b"offers"),
            &packet(31, &[0, 0xff, 0xff, 0xff, 1]),
            &packet(33, &key),
        ]
        .concat();
        for end in 0..start.len() {
            assert!(matches!(host_key(&start[..end]), HostKey::NotYet), "{end}");
        }
        assert!(matches!(host_key(&start), HostKey::Found(found) if found == key));
        assert!(matches!(host_key(b"\x16\x03\x03"), HostKey::Absent));
        assert!(matches!(
            host_key(&[&b"SSH-2.0-x\n"[..], &packet(21, b""), &packet(31, &key)].concat()),
            HostKey::Absent
        ));
    }
}
