//! A blocking client: one connection, typed calls, and the events that arrive on it.

use std::{
    collections::VecDeque,
    os::unix::net::UnixStream,
    path::PathBuf,
    time::{Duration, Instant},
};

use serde::Serialize;
use serde_json::{Value, value::RawValue};
use zeroize::Zeroizing;

#[cfg(feature = "http")]
use super::gateway::Gateway;
#[cfg(not(feature = "http"))]
use super::no_gateway::Gateway;
use super::{
    frame::{Frame, SILENCE, garbled, lost},
    incoming::{Incoming, take_result},
    socket::Socket,
};
use crate::{
    Code, Error, Result,
    api::{Attestation, AuthStepUp, Event, Fetched, Page, Paged, SecretFetch, SteppedUp},
    error::OrFail,
    limits,
    methods::{Method, MethodId},
    names::Namespace,
    secret::SecretText,
};

/// Where the daemon is, and how the client verifies its identity.
#[derive(Debug, Clone)]
pub enum Endpoint {
    Socket {
        path: PathBuf,
        /// A uid that may own the daemon, beside root and the client's own.
        trusted_uid: Option<u32>,
    },
    Gateway {
        url: String,
        /// The authorities to trust, in place of the system's.
        authorities: Option<PathBuf>,
    },
}

enum Transport {
    Socket(Socket),
    Gateway(Box<Gateway>),
}

/// Answers a `factor_required` refusal, or returns an error to report in its place.
type ProveFactor = fn(Error) -> Result<AuthStepUp>;

pub struct Client {
    transport: Transport,
    events: VecDeque<Event>,
    last_id: u64,
    prove_factor: Option<ProveFactor>,
    /// What the gateway gave in return for a second factor.
    proof: Option<SecretText>,
    /// The namespace to send with each method that takes one.
    pub namespace: Option<Namespace>,
}

#[derive(Serialize)]
struct Request<'a, M> {
    jsonrpc: &'static str,
    id: u64,
    method: &'static str,
    params: Params<'a, M>,
}

#[derive(Serialize)]
struct Params<'a, M> {
    #[serde(flatten)]
    own: &'a M,
    #[serde(skip_serializing_if = "Option::is_none")]
    namespace: Option<&'a Namespace>,
    #[serde(skip_serializing_if = "Option::is_none")]
    proof: Option<&'a SecretText>,
}

impl Endpoint {
    /// The gateway is not reached until the first call.
    pub fn connect(&self) -> Result<Client> {
        let transport = match self {
            Self::Socket { path, trusted_uid } => {
                Transport::Socket(Socket::connect(path, *trusted_uid)?)
            }
            Self::Gateway { url, authorities } => {
                Transport::Gateway(Gateway::new(url, authorities.as_deref())?.into())
            }
        };
        Ok(Client {
            transport,
            events: VecDeque::new(),
            last_id: 0,
            prove_factor: None,
            proof: None,
            namespace: None,
        })
    }

    pub const fn is_remote(&self) -> bool {
        matches!(self, Self::Gateway { .. })
    }
}

fn progress_to(mut report: impl FnMut(u64, u64)) -> impl FnMut(Event) -> Result<()> {
    move |event| {
        if let Event::Progress { done, total } = event {
            report(done, total);
        }
        Ok(())
    }
}

impl Client {
    pub fn call<M: Method>(&mut self, params: &M) -> Result<M::Reply> {
        self.call_with_progress(params, |_, _| {})
    }

    /// Calls a method that takes long, and reports `(done, total)` as it goes.
    pub fn call_with_progress<M: Method>(
        &mut self,
        params: &M,
        report: impl FnMut(u64, u64),
    ) -> Result<M::Reply> {
        self.call_watching(params, progress_to(report))
    }

    /// Calls a method, and passes the call's own events to `watch`. An error from `watch` abandons
    /// the call.
    pub fn call_watching<M: Method>(
        &mut self,
        params: &M,
        mut watch: impl FnMut(Event) -> Result<()>,
    ) -> Result<M::Reply> {
        let encode = |client: &mut Self| client.encode(M::ID, params);
        serde_json::from_str(&self.exchange_with_factor(M::ID, &encode, &mut watch)?)
            .map_err(garbled)
    }

    /// Calls a method with untyped JSON, for a caller that queues calls of many types and decodes
    /// the results itself.
    pub fn call_untyped(
        &mut self,
        method: MethodId,
        params: &Value,
        report: impl FnMut(u64, u64),
    ) -> Result<Value> {
        serde_json::from_str(&self.call_for_text(method, params, report)?).map_err(garbled)
    }

    /// As [`Self::call_untyped`], but the result stays JSON text.
    pub fn call_for_text(
        &mut self,
        method: MethodId,
        params: &Value,
        report: impl FnMut(u64, u64),
    ) -> Result<Zeroizing<String>> {
        self.exchange_with_factor(
            method,
            &|client| client.encode(method, params),
            &mut progress_to(report),
        )
    }

    /// From now on, a call that is refused with `factor_required` is proved with `prove` and made again.
    pub fn on_factor_required(&mut self, prove: ProveFactor) {
        self.prove_factor = Some(prove);
    }

    /// This function is not generic, so that it is compiled once and not for each method.
    fn exchange_with_factor(
        &mut self,
        method: MethodId,
        encode: &dyn Fn(&mut Self) -> Result<Frame>,
        watch: &mut dyn FnMut(Event) -> Result<()>,
    ) -> Result<Zeroizing<String>> {
        let mut attempt = |client: &mut Self| {
            encode(client).and_then(|frame| client.exchange(method, frame, watch))
        };
        match (attempt(self), self.prove_factor) {
            (Err(refusal), Some(prove)) if refusal.code == Code::FactorRequired => {
                self.call(&prove(refusal)?)?;
                attempt(self)
            }
            (outcome, _) => outcome,
        }
    }

    /// Fails if the method is local-only and this client talks to a gateway.
    pub fn require_served(&self, method: MethodId) -> Result<()> {
        method.require_served(matches!(self.transport, Transport::Gateway(_)))
    }

    fn exchange(
        &mut self,
        method: MethodId,
        frame: Frame,
        watch: &mut dyn FnMut(Event) -> Result<()>,
    ) -> Result<Zeroizing<String>> {
        // The daemon would refuse it too, but by then the gateway has seen the shares or the
        // passphrase.
        self.require_served(method)?;
        if frame.len() > limits::FRAME_BYTES {
            return Err(Error::too_large("the request", limits::FRAME_BYTES, "bytes"));
        }
        match &mut self.transport {
            Transport::Socket(socket) => socket.send(frame)?,
            Transport::Gateway(gateway) => gateway.send(method, frame)?,
        }
        let result = self.reply(watch).map(Zeroizing::new);
        if let Transport::Gateway(gateway) = &mut self.transport {
            gateway.settle(method, result.as_ref().ok().map(|text| text.as_str()));
        }
        if let (MethodId::AuthStepUp, Ok(text)) = (method, &result) {
            self.proof = serde_json::from_str::<SteppedUp>(text).map_err(garbled)?.proof;
        }
        result
    }

    fn reply(&mut self, watch: &mut dyn FnMut(Event) -> Result<()>) -> Result<String> {
        loop {
            let frame = self.receive(Some(SILENCE))?;
            let mut frame = frame.ok_or_else(|| lost("it has not answered for 60 seconds"))?;
            if let Some(result) = take_result(&mut frame, self.last_id) {
                return result;
            }
            match Incoming::parse(&frame)? {
                Incoming { id: None, error: Some(error), .. } => return Err(error),
                Incoming {
                    event: Some(own @ (Event::Progress { .. } | Event::Output { .. })),
                    ..
                } => watch(own)?,
                Incoming { event: Some(event), .. } => self.events.push_back(event),
                Incoming { id, .. } if id != Some(self.last_id) => {}
                Incoming { error: Some(error), .. } => return Err(error),
                Incoming { result, .. } => return Ok(result.map_or("null", RawValue::get).into()),
            }
        }
    }

    /// The items of a list, page after page, until `most` have come or the list ends.
    pub fn list<M, T>(&mut self, mut params: M, most: usize) -> Result<Page<T>>
    where
        M: Method<Reply = Page<T>> + Paged,
    {
        let mut all = Page { items: Vec::new(), next: params.cursor().map(str::to_owned) };
        loop {
            let wanted = u32::try_from(most.saturating_sub(all.items.len())).unwrap_or(u32::MAX);
            params.seek(wanted.clamp(1, limits::PAGE_ITEMS), all.next.take());
            let page = self.call(&params)?;
            all.items.extend(page.items);
            all.next = page.next;
            if all.next.is_none() || all.items.len() >= most {
                return Ok(all);
            }
        }
    }

    /// `secret.fetch`, in as many calls as it takes for the values to fit their frames.
    pub fn fetch(&mut self, request: &SecretFetch) -> Result<Fetched> {
        match self.call(request) {
            Err(error) if error.code == Code::TooLarge && request.paths.len() > 1 => {
                let (front, back) = request.paths.split_at(request.paths.len() / 2);
                let mut half = |paths: &[_]| {
                    self.fetch(&SecretFetch { paths: paths.to_vec(), ..request.clone() })
                };
                let (mut fetched, rest) = (half(front)?, half(back)?);
                fetched.secrets.extend(rest.secrets);
                fetched.granted_until = fetched.granted_until.min(rest.granted_until);
                Ok(fetched)
            }
            outcome => outcome,
        }
    }

    /// The next event, or `None` once `deadline` has passed.
    pub fn next_event(&mut self, deadline: Option<Instant>) -> Result<Option<Event>> {
        while self.events.is_empty() {
            let wait = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
            let Some(frame) = self.receive(wait)? else { break };
            match Incoming::parse(&frame)? {
                Incoming { error: Some(error), .. } => return Err(error),
                incoming => self.events.extend(incoming.event),
            }
        }
        Ok(self.events.pop_front())
    }

    /// The socket that came with the last reply, as one does with that of `run.open`.
    pub fn take_socket(&mut self) -> Option<UnixStream> {
        match &mut self.transport {
            Transport::Socket(socket) => socket.take_descriptor().map(UnixStream::from),
            Transport::Gateway(_) => None,
        }
    }

    /// Gives up the connection, with its login, for another program to make calls on.
    pub fn into_socket(self) -> Option<UnixStream> {
        match self.transport {
            Transport::Socket(socket) => socket.into_stream().ok(),
            Transport::Gateway(_) => None,
        }
    }

    /// What an agent's login must carry for its requests to be signed. `None` on the socket, where
    /// the kernel says who is calling.
    pub fn attestation(&mut self) -> Result<Option<Attestation>> {
        match &mut self.transport {
            Transport::Socket(_) => Ok(None),
            Transport::Gateway(gateway) => gateway.attestation().map(Some),
        }
    }

    fn encode(&mut self, method: MethodId, own: &impl Serialize) -> Result<Frame> {
        self.last_id += 1;
        let namespace = self.namespace.as_ref().filter(|_| method.access().is_namespaced());
        let proof = self.proof.as_ref().filter(|_| method.may_need_factor());
        let params = Params { own, namespace, proof };
        let request = Request { jsonrpc: "2.0", id: self.last_id, method: method.as_str(), params };
        serde_json::to_vec(&request).map(Zeroizing::new).or_fail("encode the request")
    }

    fn receive(&mut self, wait: Option<Duration>) -> Result<Option<Frame>> {
        if wait.is_some_and(|wait| wait.is_zero()) {
            return Ok(None);
        }
        match &mut self.transport {
            Transport::Socket(socket) => socket.receive(wait),
            Transport::Gateway(gateway) => gateway.receive(wait),
        }
    }
}
