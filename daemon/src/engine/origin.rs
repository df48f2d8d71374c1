//! Where a call comes from, and the parts of it that the gate judges.

use std::sync::{
    Arc, LazyLock,
    atomic::{AtomicU64, Ordering},
};

use bursar_shared::{
    Error,
    api::{Caller, Claims},
    chain, limits,
    methods::MethodId,
    names::{Namespace, SecretPath},
};

use super::Lane;
use crate::{crypto::random, identity::Login};

/// A connection's caller, with the JSON and the hash that its audit rows share.
#[derive(Debug)]
pub struct Context {
    pub caller: Caller,
    pub observed: String,
    pub claimed: String,
    pub hash: chain::Hash,
}

impl Context {
    pub fn new(caller: Caller, claims: Option<Claims>) -> Arc<Self> {
        let observed = chain::canonical(&caller);
        let claimed = chain::canonical(&claims.unwrap_or_default());
        Arc::new(Self { caller, hash: chain::caller_hash(&observed, &claimed), observed, claimed })
    }
}

#[derive(Debug, Clone)]
pub struct Origin {
    /// `None` for the daemon's own work, which has no gate to pass.
    pub method: Option<MethodId>,
    pub action: &'static str,
    pub request_id: String,
    pub context: Arc<Context>,
    pub login: Option<Login>,
    pub namespace: Option<Namespace>,
    /// Every secret that the call names, whatever its method and even if the rest of it is invalid.
    pub paths: Vec<SecretPath>,
    /// How many bytes are left in the frame that will carry the reply.
    pub reply_room: usize,
    pub lane: Lane,
}

impl Origin {
    pub fn internal(action: &'static str, context: Arc<Context>) -> Self {
        Self {
            method: None,
            action,
            request_id: Self::new_request_id(),
            context,
            login: None,
            namespace: None,
            paths: Vec::new(),
            reply_room: limits::FRAME_BYTES,
            lane: Lane::default(),
        }
    }

    /// Lets the caller find the error's audit row.
    pub fn stamp(&self, mut error: Error) -> Error {
        error.request_id = Some(self.request_id.clone());
        error
    }

    pub fn new_request_id() -> String {
        // A counter from a random start: unique, and it cannot fail.
        static NEXT: LazyLock<AtomicU64> =
            LazyLock::new(|| random::bytes().map_or(0, u64::from_be_bytes).into());
        format!("{:016x}", NEXT.fetch_add(1, Ordering::Relaxed))
    }
}
