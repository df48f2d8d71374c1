//! The backup file: three lines that say which shares open it, followed by the database in
//! encrypted chunks.

use std::io::{self, BufRead, Read, Write};

use bursar_keys::{BackupKey, OVERHEAD, RootKey, ShareSet, hex};
use bursar_shared::{Code, Error, Result, error::OrFail, secret::SecretText, time::Time};
use data_encoding::HEXLOWER;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::open;

const MAGIC: &str = "bursar-backup/";
const FORMAT: u32 = 1;
pub const CHUNK_BYTES: u64 = 1 << 20;
/// This is twice the length of a preamble with 255 shares.
const LONGEST_LINE: u64 = 64 << 10;

/// The unencrypted part of a backup. It names no person and nothing that the vault holds.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Preamble {
    pub created_at: Time,
    pub schema: usize,
    /// The size of the database.
    pub bytes: u64,
    pub shares: ShareSet,
    #[serde(with = "hex")]
    pub wrapped_root: Vec<u8>,
    #[serde(with = "hex")]
    pub wrapped_key: Vec<u8>,
}

/// A preamble with its exact encoded bytes, to which every chunk is bound.
#[derive(Debug)]
pub struct BackupHead {
    pub preamble: Preamble,
    pub text: Vec<u8>,
    digest: [u8; 32],
}

fn refused(cause: impl Into<String>) -> Error {
    Code::Tampered.error(cause).hint("copy it again from where it is kept, or use another backup")
}

fn newer(what: String) -> Error {
    Code::Failed
        .error(format!("the backup was made by a newer release of Bursar: {what}"))
        .hint("restore it with that release")
}

fn line(input: &mut impl BufRead) -> Result<Vec<u8>> {
    let mut line = Vec::new();
    input.take(LONGEST_LINE).read_until(b'\n', &mut line).or_fail("read the backup")?;
    Ok(line)
}

/// The third line is a checksum, which tells damage to the first two lines from a wrong share.
fn checksum_line(digest: &[u8; 32]) -> Vec<u8> {
    format!("{}\n", HEXLOWER.encode(digest)).into_bytes()
}

fn check_first_line(line: &[u8]) -> Result<()> {
    let Some(version) = line.strip_prefix(MAGIC.as_bytes()) else {
        let as_utf16 = line.iter().filter(|byte| **byte != 0).copied().collect::<Vec<_>>();
        let was_converted = as_utf16.windows(MAGIC.len()).any(|part| part == MAGIC.as_bytes());
        return Err(match line {
            [] => refused("the backup is empty"),
            _ if was_converted => refused("the backup was saved as text, which changed its bytes"),
            _ if MAGIC.as_bytes().starts_with(line) => {
                refused("the backup is cut in its first line")
            }
            _ => Code::Failed
                .error("this is not a Bursar backup")
                .hint("a backup starts with `bursar-backup/`; unpack it if it was compressed"),
        });
    };
    if version.ends_with(b"\r\n") {
        return Err(refused(
            "the backup's line ends were converted to CRLF, which changed its bytes",
        ));
    }
    let number =
        str::from_utf8(version).ok().and_then(|text| text.strip_suffix('\n')?.parse().ok());
    match number {
        Some(FORMAT) => Ok(()),
        Some(number) if number > FORMAT => Err(newer(format!("its format is {number}"))),
        _ => Err(refused("the backup's first line is cut or altered")),
    }
}

impl BackupHead {
    pub fn new(preamble: Preamble) -> Result<Self> {
        let json = serde_json::to_string(&preamble).or_fail("encode the backup's preamble")?;
        let mut text = format!("{MAGIC}{FORMAT}\n{json}\n").into_bytes();
        let digest = Sha256::digest(&text).into();
        text.extend(checksum_line(&digest));
        Ok(Self { preamble, text, digest })
    }

    pub fn read(input: &mut impl BufRead) -> Result<Self> {
        let first = line(input)?;
        check_first_line(&first)?;
        let (json, checksum) = (line(input)?, line(input)?);
        let digest = Sha256::new_with_prefix(&first).chain_update(&json).finalize().into();
        if checksum != checksum_line(&digest) {
            let is_cut = checksum_line(&digest).starts_with(&checksum);
            let how = if is_cut { "cut" } else { "altered" };
            return Err(refused(format!("the backup is {how} in its preamble")));
        }
        let preamble: Preamble = serde_json::from_slice(&json)
            .map_err(|_| refused("the backup's preamble was not written by Bursar"))?;
        if preamble.schema > open::SCHEMA {
            return Err(newer(format!("its schema is version {}", preamble.schema)));
        }
        Ok(Self { preamble, text: [first, json, checksum].concat(), digest })
    }

    pub fn chunks(&self) -> u64 {
        self.preamble.bytes.div_ceil(CHUNK_BYTES)
    }

    /// How much of the database the chunk holds.
    pub fn chunk_bytes(&self, index: u64) -> usize {
        let rest = self.preamble.bytes.saturating_sub(index.saturating_mul(CHUNK_BYTES));
        rest.min(CHUNK_BYTES) as usize
    }

    pub fn file_bytes(&self) -> u64 {
        let overhead = self.text.len() as u64 + self.chunks() * OVERHEAD as u64;
        self.preamble.bytes.saturating_add(overhead)
    }

    /// Checks the file's length, so that a truncated backup is refused before anyone is asked for
    /// their share.
    pub fn require_length(&self, length: u64) -> Result<()> {
        match self.file_bytes() {
            whole if length < whole => {
                Err(refused(format!("the backup is cut: it has {length} of its {whole} bytes")))
            }
            whole if length > whole => Err(refused(format!(
                "the backup is altered: it has {} more bytes than were written",
                length - whole
            ))),
            _ => Ok(()),
        }
    }

    pub fn key_under(&self, root: &RootKey) -> Option<BackupKey> {
        BackupKey::open(&self.preamble.shares.vault_id.0, root, &self.preamble.wrapped_key)
    }

    pub fn key_from_shares(&self, shares: &[SecretText]) -> Result<BackupKey> {
        let Preamble { shares: set, wrapped_root, .. } = &self.preamble;
        let root = set.combine(shares)?.0.unwrap_root(&set.vault_id.0, wrapped_root);
        root.and_then(|root| self.key_under(&root))
            .ok_or_else(|| refused("the shares are right, but the backup's keys were altered"))
    }

    pub fn encrypt(&self, key: &BackupKey, index: u64, chunk: &[u8]) -> Result<Vec<u8>> {
        key.encrypt(&self.digest, index, chunk)
    }

    /// Writes the database that follows the head in `input`, each chunk once it is authenticated.
    pub fn decrypt(
        &self,
        key: &BackupKey,
        input: &mut impl Read,
        output: &mut impl Write,
        progress: &mut impl FnMut(u64, u64),
    ) -> Result<()> {
        let (mut sealed, mut at) = (Vec::new(), self.text.len());
        for index in 0..self.chunks() {
            sealed.resize(self.chunk_bytes(index) + OVERHEAD, 0);
            match input.read_exact(&mut sealed) {
                Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => {
                    return Err(refused(format!("the backup is cut after byte {at}")));
                }
                read => read.or_fail("read the backup")?,
            }
            let chunk = key.decrypt(&self.digest, index, &sealed).ok_or_else(|| {
                let also = if index == 0 { ", or in its preamble" } else { "" };
                refused(format!(
                    "the backup is altered between bytes {at} and {}{also}",
                    at + sealed.len()
                ))
            })?;
            output.write_all(&chunk).or_fail("write the database")?;
            at += sealed.len();
            progress(index + 1, self.chunks());
        }
        Ok(())
    }
}
