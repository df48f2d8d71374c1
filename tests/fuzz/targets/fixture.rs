//! The backup and the shares of the first release's fixture.

use bursar_shared::secret::SecretText;
use serde_json::Value;

pub const BACKUP: &[u8] = include_bytes!("../../fixtures/0.1.0/vault.backup");

pub fn shares() -> Vec<SecretText> {
    let facts = include_str!("../../fixtures/0.1.0/facts.json");
    serde_json::from_value(serde_json::from_str::<Value>(facts).unwrap()["shares"].take()).unwrap()
}
