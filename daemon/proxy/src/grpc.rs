//! Masks the key in gRPC's messages. Each states its length first, so the mask keeps that length,
//! and nothing is held back once a message is complete.

use std::io;

use bursar_shared::mask::Masker;
use hyper::{HeaderMap, StatusCode, header::CONTENT_TYPE};

/// A byte of flags, and the length.
const PREFIX_BYTES: usize = 5;

fn content_type(headers: &HeaderMap) -> String {
    headers
        .get(CONTENT_TYPE)
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default()
        .to_ascii_lowercase()
}

/// Whether this is gRPC itself, and not one of its relatives.
pub fn is_native(headers: &HeaderMap) -> bool {
    let kind = content_type(headers);
    kind.starts_with("application/grpc") && !kind.starts_with("application/grpc-web")
}

/// Whether the body is in gRPC's framing, which gRPC-Web and Connect use too.
pub fn is_framed(headers: &HeaderMap) -> bool {
    let kind = content_type(headers);
    (kind.starts_with("application/grpc") && !kind.starts_with("application/grpc-web-text"))
        || kind.starts_with("application/connect+")
}

pub fn status_for(status: StatusCode) -> u16 {
    const INVALID_ARGUMENT: u16 = 3;
    const PERMISSION_DENIED: u16 = 7;
    const UNAVAILABLE: u16 = 14;
    const UNAUTHENTICATED: u16 = 16;
    match status {
        StatusCode::UNAUTHORIZED => UNAUTHENTICATED,
        StatusCode::FORBIDDEN => PERMISSION_DENIED,
        status if status.is_client_error() => INVALID_ARGUMENT,
        _ => UNAVAILABLE,
    }
}

pub struct MessageMasker {
    masker: Masker,
    prefix: Vec<u8>,
    /// How many bytes of the current message are still to come.
    left: usize,
}

impl MessageMasker {
    pub fn new(masker: Masker) -> Self {
        Self { masker: masker.keeping_length(), prefix: Vec::new(), left: 0 }
    }

    /// Fails at a compressed message, which cannot be searched.
    pub fn feed(&mut self, mut chunk: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
        while let [first, rest @ ..] = chunk {
            if self.left > 0 {
                let part;
                (part, chunk) = chunk.split_at(self.left.min(chunk.len()));
                self.left -= part.len();
                self.masker.feed(part, out);
                if self.left == 0 {
                    self.masker.finish(out);
                }
                continue;
            }
            self.prefix.push(*first);
            chunk = rest;
            if let Ok([flags, length @ ..]) = <[u8; PREFIX_BYTES]>::try_from(&self.prefix[..]) {
                // Anything else is compressed, or is not this framing at all.
                if !matches!(flags, 0 | 0x02 | 0x80) {
                    return Err(io::Error::other("the upstream compressed a message"));
                }
                self.left = u32::from_be_bytes(length) as usize;
                out.append(&mut self.prefix);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn message(text: &str) -> Vec<u8> {
        [&[0][..], &(text.len() as u32).to_be_bytes(), text.as_bytes()].concat()
    }

    #[test]
    fn messages_keep_their_length_and_are_never_held_back() {
        let new = || MessageMasker::new(Masker::new(&[b"secret-key".to_vec().into()]).unwrap());
        let sent = [message("a secret-key!"), message(""), message("ends in secret-")].concat();
        let expected = [message("a **********!"), message(""), message("ends in secret-")].concat();
        for size in 1..=sent.len() {
            let (mut masker, mut out) = (new(), Vec::new());
            sent.chunks(size).for_each(|chunk| masker.feed(chunk, &mut out).unwrap());
            assert_eq!(out, expected, "{size}");
        }
        assert!(new().feed(&[1, 0, 0, 0, 1, 7], &mut Vec::new()).is_err());
    }
}
