//! One call that is being answered, and the steps that it can take.

use std::{os::fd::OwnedFd, sync::Arc};

use bursar_engine::{LoggedIn, Origin};
use bursar_shared::{Code, Result, methods::Method, names::RunId};

use super::{
    params::Params,
    progress::{EventSink, Progress},
};
use crate::state::{Call, Engine, LeaseGuard, RunGuard};

pub struct Request<'a> {
    pub engine: &'a Arc<Engine>,
    pub origin: Arc<Origin>,
    pub params: Params<'a>,
    pub events: &'a mut dyn EventSink,
    /// The login that the call has committed, which the connection then adopts.
    pub logged_in: Option<LoggedIn>,
    /// The placeholder that the call has opened, for the connection to keep.
    pub lease: Option<LeaseGuard>,
    /// The same, for a run.
    pub run: Option<RunGuard>,
    /// The run that the call has joined, to which the connection is then limited.
    pub joined: Option<RunId>,
    /// A socket to send with the reply.
    pub descriptor: Option<OwnedFd>,
}

impl Request<'_> {
    /// Returns the typed parameters. Report an error only after the gate has run, so that a refusal
    /// by the gate comes first.
    pub fn typed<M: Method>(&self) -> Result<M> {
        // Otherwise a handler could run after the scope check of a different method.
        if self.origin.method != Some(M::ID) {
            return Err(Code::Internal.error("this method is routed to another's handler"));
        }
        self.params.typed()
    }

    /// Runs the gate on a snapshot, and returns the parameters. Long calls start with this.
    pub async fn admit<M: Method>(&mut self) -> Result<M> {
        let params = self.typed();
        self.read(|_| params).await
    }

    pub async fn read<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut Call) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.engine.read(self.origin.clone(), work).await
    }

    /// Like [`Self::read`], for work that hashes a password or makes a key. Only a few run at once.
    pub async fn read_slowly<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut Call) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let services = &self.engine.services;
        let is_remote = self.origin.context.caller.is_remote();
        let _remote_permit =
            if is_remote { Some(services.gateway.hashing.acquire().await) } else { None };
        let _permit = services.hashing.acquire().await;
        self.read(work).await
    }

    /// Runs `work` on the writer, and returns once its change and its audit row are durable.
    pub async fn commit<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut Call) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let finished = self.engine.write(self.origin.clone(), work).await;
        self.logged_in = finished.logged_in;
        finished.result
    }

    /// As [`Self::commit`], for a handler that takes the parameters.
    pub async fn write<M: Method, T: Send + 'static>(
        &mut self,
        handler: fn(&mut Call, M) -> Result<T>,
    ) -> Result<T> {
        let params = self.typed();
        self.commit(move |call| handler(call, params?)).await
    }

    pub fn progress(&mut self, is_wanted: bool) -> Progress<'_> {
        Progress(if is_wanted { Some(self.events) } else { None })
    }
}
