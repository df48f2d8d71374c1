//! An agent's key, and its login signed as the protocol describes it.

use std::sync::atomic::{AtomicU64, Ordering};

use data_encoding::BASE64URL_NOPAD;
use ed25519_dalek::{Signer, SigningKey};
use serde_json::{Value, json};

use super::{Connection, Vault};

pub struct Agent {
    pub name: String,
    key: SigningKey,
}

fn serial() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

impl Agent {
    /// A new key that no vault knows yet.
    pub fn new(name: &str) -> Self {
        let mut seed = [7; 32];
        seed[..8].copy_from_slice(&serial().to_be_bytes());
        Self { name: name.to_owned(), key: SigningKey::from_bytes(&seed) }
    }

    /// The same key in every run, for the vaults that are kept as fixtures.
    pub fn fixed(name: &str) -> Self {
        Self { name: name.to_owned(), key: SigningKey::from_bytes(&[1; 32]) }
    }

    /// A new key, registered in the default namespace.
    #[track_caller]
    pub fn add(owner: &mut Connection, name: &str) -> Self {
        Self::add_in(owner, "default", name)
    }

    #[track_caller]
    pub fn add_in(owner: &mut Connection, namespace: &str, name: &str) -> Self {
        let agent = Self::new(name);
        let key = agent.public_key();
        owner.ok("agent.add", json!({"namespace": namespace, "name": name, "public_key": key}));
        agent
    }

    pub fn public_key(&self) -> String {
        BASE64URL_NOPAD.encode(self.key.verifying_key().as_bytes())
    }

    pub fn signature(&self, message: &str) -> String {
        BASE64URL_NOPAD.encode(&self.key.sign(message.as_bytes()).to_bytes())
    }

    /// The parameters of `auth.agent`, with every signed part chosen by the caller.
    pub fn sign(&self, vault_id: &str, ts: i64, nonce: &str) -> Value {
        let signed = format!("bursar-agent-v1|{vault_id}|{}|{ts}|{nonce}", self.name);
        let signature = self.signature(&signed);
        json!({"agent": self.name, "ts": ts, "nonce": nonce, "signature": signature})
    }

    /// The parameters of a good `auth.agent`, with a fresh nonce.
    pub fn login_params(&self, vault: &Vault) -> Value {
        self.sign(&vault.id, vault.now(), &format!("nonce-{:016}", serial()))
    }

    /// The parameters of a good `enroll.start`, with a fresh nonce.
    pub fn enrol_params(&self, vault: &Vault) -> Value {
        let (key, ts, nonce) = (self.public_key(), vault.now(), format!("nonce-{:016}", serial()));
        let signed = format!("bursar-enroll-v1|{}|{key}|{ts}|{nonce}", vault.id);
        let signature = self.signature(&signed);
        json!({"public_key": key, "ts": ts, "nonce": nonce, "signature": signature})
    }

    /// A new connection, logged in as this agent.
    #[track_caller]
    pub fn login(&self, vault: &Vault) -> Connection {
        let mut connection = vault.connect();
        connection.ok("auth.agent", self.login_params(vault));
        connection
    }
}
