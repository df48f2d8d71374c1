//! Signed checkpoints: statements of where the audit chain began and ended, which anyone with the
//! vault's public key can check.

pub use crate::protocol::checkpoint::{Checkpoint, HexHash};

use crate::{
    Code, Result,
    agent_key::{PrivateKey, PublicKey},
};

impl Checkpoint {
    fn signed_text(&self) -> String {
        let Self { time, seq, hash, base_seq, base_hash, broken_at, .. } = self;
        let broken_at = broken_at.map(|seq| seq.to_string()).unwrap_or_default();
        let time = time.millis();
        format!("bursar-checkpoint-v1|{time}|{seq}|{hash}|{base_seq}|{base_hash}|{broken_at}")
    }

    pub fn signed(self, key: &PrivateKey) -> Self {
        Self { signer: key.public(), signature: key.sign(self.signed_text().as_bytes()), ..self }
    }

    pub fn check(&self, key: &PublicKey) -> Result<()> {
        let Self { seq, signer, .. } = self;
        if signer != key {
            return Err(Code::Failed
                .error(format!("the checkpoint of row {seq} names the key {signer}, not {key}"))
                .hint("it is another vault's, or forged; `bursar audit public-key` prints a vault's key"));
        }
        if !key.verifies(self.signed_text().as_bytes(), &self.signature) {
            return Err(Code::Failed
                .error(format!("the checkpoint of row {seq} was changed: its signature is wrong"))
                .hint("get another copy of the file"));
        }
        Ok(())
    }

    /// The message for a log that has a different row, or no row, at this checkpoint's last seq.
    pub fn contradiction(&self, log_ends_at: u64) -> String {
        let Self { seq, time, .. } = self;
        let finding = match *seq > log_ends_at {
            true => format!("the log ends at row {log_ends_at}"),
            false => "the log holds another".to_owned(),
        };
        format!("row {seq} was anchored at {time}, but {finding}: it was rolled back or rewritten")
    }
}
