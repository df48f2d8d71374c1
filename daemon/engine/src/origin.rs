//! Where a call comes from, and the parts of it that the gate checks.

use std::sync::Arc;

use bursar_ipc::new_request_id;
use bursar_model::{Action, Login};
use bursar_os::CallerProcess;
use bursar_shared::{
    Error,
    api::{AlarmKind, Caller, Claims},
    chain, limits,
    methods::MethodId,
    names::{Namespace, RunId, SecretPath},
    secret::SecretText,
};

use crate::queue::Priority;

/// A connection's caller, with the JSON and the hash that its audit rows share.
#[derive(Debug)]
pub struct CallerContext {
    pub caller: Caller,
    pub observed: String,
    pub claimed: String,
    pub hash: chain::Hash,
    /// The actor of a call that has no login.
    pub(crate) actor: String,
    is_first_release: bool,
}

impl CallerContext {
    pub fn new(caller: Caller, claims: Option<Claims>) -> Arc<Self> {
        let observed = chain::canonical(&caller);
        let claims = claims.unwrap_or_default();
        let (claimed, is_first_release) =
            (chain::canonical(&claims), claims.are_from_first_release());
        let hash = chain::caller_hash(&observed, &claimed);
        Arc::new(Self {
            actor: caller.source().actor(),
            caller,
            hash,
            observed,
            claimed,
            is_first_release,
        })
    }

    /// The kind as this caller's program can read it.
    pub fn readable_kind(&self, kind: AlarmKind) -> AlarmKind {
        if self.is_first_release { kind.in_first_release() } else { kind }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.observed.len() + self.claimed.len()
    }
}

#[derive(Debug, Clone)]
pub struct Origin {
    /// `None` for the daemon's own work, which the gate does not check.
    pub method: Option<MethodId>,
    pub action: Action,
    pub request_id: String,
    pub context: Arc<CallerContext>,
    /// `None` for a caller that is not a process on this machine.
    pub process: Option<Arc<CallerProcess>>,
    pub login: Option<Login>,
    /// The run that the connection has joined, or that the proxy is asking about.
    pub run: Option<RunId>,
    /// The `proof` parameter, with which a remote caller refers to its second factor.
    pub proof: Option<SecretText>,
    pub namespace: Option<Namespace>,
    /// Every secret that the call names, whatever its method and even if the rest of it is invalid.
    pub paths: Vec<SecretPath>,
    /// How many bytes are left in the frame that will carry the reply.
    pub reply_room: usize,
    pub priority: Priority,
}

impl Origin {
    pub fn internal(action: Action, context: Arc<CallerContext>) -> Self {
        Self {
            method: None,
            action,
            request_id: new_request_id(),
            context,
            process: None,
            login: None,
            run: None,
            proof: None,
            namespace: None,
            paths: Vec::new(),
            reply_room: limits::FRAME_BYTES,
            priority: Priority::default(),
        }
    }

    /// Adds the request id to the error, so that the caller can find its audit row.
    pub fn with_request_id(&self, mut error: Error) -> Error {
        error.request_id = Some(self.request_id.clone());
        error
    }
}
