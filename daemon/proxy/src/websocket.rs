//! Carries a WebSocket (RFC 6455) frame by frame. It masks the key in the server's messages, and
//! looks for decoys in the client's. No extension is negotiated, so no message is compressed.

use std::io;

use bursar_shared::mask::{Detector, Masker};
use hyper::{HeaderMap, header::UPGRADE};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::{headers, idle::Activity};

/// A longer frame is passed on in parts of this size. It is a multiple of the masking key's length.
const PART_BYTES: usize = 64 << 10;
const CONTROL_BYTES: u64 = 125;
const FINAL: u8 = 0x80;
const RESERVED: u8 = 0x70;
const CONTROL: u8 = 0x08;
const MASKED: u8 = 0x80;

pub fn is_asked_for(request: &HeaderMap) -> bool {
    headers::words(request, UPGRADE) == ["websocket"]
}

/// A frame, or a part of a long one, as a frame of its own.
struct Part {
    /// The flags and the opcode.
    first_byte: u8,
    /// The key with which a client's payload is XORed on the wire.
    key: Option<[u8; 4]>,
    payload: Vec<u8>,
}

impl Part {
    fn is_control(&self) -> bool {
        self.first_byte & CONTROL != 0
    }

    fn toggle_key(&mut self) {
        if let Some(key) = self.key {
            self.payload.iter_mut().zip(key.iter().cycle()).for_each(|(byte, key)| *byte ^= key);
        }
    }

    async fn write(mut self, sink: &mut (impl AsyncWrite + Unpin)) -> io::Result<()> {
        let (masked, length) = (self.key.map_or(0, |_| MASKED), self.payload.len());
        let mut frame = vec![self.first_byte];
        match length {
            0..126 => frame.push(masked | length as u8),
            126..=0xffff => {
                frame.extend([masked | 126].into_iter().chain((length as u16).to_be_bytes()))
            }
            _ => frame.extend([masked | 127].into_iter().chain((length as u64).to_be_bytes())),
        }
        self.toggle_key();
        frame.extend(self.key.into_iter().flatten().chain(self.payload));
        sink.write_all(&frame).await?;
        sink.flush().await
    }
}

struct Parts<R> {
    source: R,
    first_byte: u8,
    key: Option<[u8; 4]>,
    /// How many bytes of the current frame are still to be read.
    left: u64,
}

impl<R: AsyncRead + Unpin> Parts<R> {
    fn new(source: R) -> Self {
        Self { source, first_byte: 0, key: None, left: 0 }
    }

    async fn read_header(&mut self) -> io::Result<()> {
        let [first_byte, second] = self.source.read_u16().await?.to_be_bytes();
        self.left = match second & !MASKED {
            126 => self.source.read_u16().await?.into(),
            127 => self.source.read_u64().await?,
            length => length.into(),
        };
        self.key = if second & MASKED == 0 {
            None
        } else {
            Some(self.source.read_u32().await?.to_be_bytes())
        };
        self.first_byte = first_byte;
        match first_byte & RESERVED != 0 || (first_byte & CONTROL != 0 && self.left > CONTROL_BYTES)
        {
            true => Err(io::ErrorKind::InvalidData.into()),
            false => Ok(()),
        }
    }

    async fn next(&mut self) -> io::Result<Part> {
        if self.left == 0 {
            self.read_header().await?;
        }
        let mut payload = vec![0; self.left.min(PART_BYTES as u64) as usize];
        self.left -= self.source.read_exact(&mut payload).await? as u64;
        let first_byte = if self.left == 0 { self.first_byte } else { self.first_byte & !FINAL };
        // The frame's later parts continue this one.
        self.first_byte &= FINAL;
        let mut part = Part { first_byte, key: self.key, payload };
        part.toggle_key();
        Ok(part)
    }
}

/// Ends only with an error, which the end of the stream is too.
pub async fn from_server(
    source: impl AsyncRead + Unpin,
    mut sink: impl AsyncWrite + Unpin,
    masker: Masker,
    activity: &Activity,
) -> io::Result<()> {
    // A binary message may state lengths of its own.
    let (mut parts, mut masker) = (Parts::new(source), masker.keeping_length());
    loop {
        let (mut part, mut masked) = (parts.next().await?, Vec::new());
        if part.is_control() {
            masked = masker.whole(&part.payload);
        } else {
            masker.feed(&part.payload, &mut masked);
            if part.first_byte & FINAL != 0 {
                masker.finish(&mut masked);
            }
        }
        part.payload = masked;
        activity.touch();
        part.write(&mut sink).await?;
    }
}

/// Returns the index of a decoy, if a message holds one. That part is not passed on.
pub async fn from_client(
    source: impl AsyncRead + Unpin,
    mut sink: impl AsyncWrite + Unpin,
    mut decoys: Option<Detector>,
    activity: &Activity,
) -> io::Result<usize> {
    let mut parts = Parts::new(source);
    loop {
        let part = parts.next().await?;
        let search = |decoys: &mut Detector| {
            if part.is_control() { decoys.find(&part.payload) } else { decoys.feed(&part.payload) }
        };
        if let Some(index) = decoys.as_mut().and_then(search) {
            return Ok(index);
        }
        activity.touch();
        part.write(&mut sink).await?;
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn masked(sent: &[u8]) -> Vec<u8> {
        let (masker, mut out) =
            (Masker::new(&[b"secret-key".to_vec().into()]).unwrap(), Vec::new());
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        runtime
            .block_on(async { from_server(sent, &mut out, masker, &Activity::new()).await })
            .unwrap_err();
        out
    }

    #[test]
    fn a_key_is_masked_across_fragments_and_a_whole_message_is_not_held_back() {
        let sent = b"\x01\x08a secret\x89\x02hi\x80\x05-key!\x81\x06secret";
        assert_eq!(masked(sent), b"\x01\x02a \x89\x02hi\x80\x0b**********!\x81\x06secret");
        assert_eq!(masked(b"\xc1\x03zip"), b"", "a compressed frame ends the stream");
    }

    #[test]
    fn a_long_frame_goes_on_in_parts() {
        let sent = [&b"\x82\x7f\0\0\0\0\0\x01\0\x01"[..], &[7; PART_BYTES + 1]].concat();
        let expected =
            [&b"\x02\x7f\0\0\0\0\0\x01\0\0"[..], &[7; PART_BYTES], b"\x80\x01\x07"].concat();
        assert!(masked(&sent) == expected);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 64, ..Default::default() })]
        #[test]
        fn no_input_makes_the_output_grow(sent in prop::collection::vec(prop_oneof![0..9u8, 0x7e..0x8bu8], 0..64)) {
            prop_assert!(masked(&sent).len() <= sent.len());
        }
    }
}
