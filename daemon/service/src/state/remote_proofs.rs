//! The second factors that were proved through the gateway, which has no connection to hold them.

use std::{collections::HashMap, sync::Arc};

use bursar_keys::random;
use bursar_model::FactorProof;
use bursar_shared::{Result, secret::SecretText};
use data_encoding::HEXLOWER;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

struct Held {
    /// The hash of the text that the prover was given. The session's tokens alone are not enough,
    /// because they may have been read from disk.
    handle_hash: [u8; 32],
    proof: Arc<FactorProof>,
}

/// The newest proof of each session.
#[derive(Default)]
pub struct RemoteProofs(Mutex<HashMap<String, Held>>);

impl RemoteProofs {
    /// Returns the text with which later calls refer to the proof.
    pub fn keep(&self, session: String, proof: Arc<FactorProof>) -> Result<SecretText> {
        let (handle, mut held) = (HEXLOWER.encode(&random::bytes::<32>()?), self.0.lock());
        held.retain(|_, earlier| earlier.proof.is_fresh(proof.at));
        held.insert(session, Held { handle_hash: Sha256::digest(&handle).into(), proof });
        Ok(handle.into())
    }

    pub fn find(&self, session: &str, handle: &SecretText) -> Option<Arc<FactorProof>> {
        let hash: [u8; 32] = Sha256::digest(handle.expose()).into();
        self.0
            .lock()
            .get(session)
            .filter(|held| held.handle_hash == hash)
            .map(|held| held.proof.clone())
    }
}
