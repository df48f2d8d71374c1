//! Serves one connection. Calls are answered in order, and events are sent between them.

use std::{collections::HashMap, io, sync::Arc};

use bursar_engine::{CallerContext, LoggedIn, Origin, Priority};
use bursar_model::{Action, Login};
use bursar_os::CallerProcess;
use bursar_service::{
    dispatch,
    request::{EncodedResult, Params, Request, pacing},
    state::{ConnectionRegistration, Engine, LeaseGuard, RunGuard},
};
use bursar_shared::{
    Code, Error, Result,
    api::{Caller, Event},
    limits,
    methods::MethodId,
    names::{Name, RunId},
};
use tokio::net::UnixStream;
use tokio_util::sync::CancellationToken;

use super::{
    admission::ConnectionSlot,
    budget::Budget,
    frames::{Frames, Incoming},
    message::{self, Envelope, Frame, ParsedCall},
    outbound::Outbound,
    subscription::Subscription,
};

/// The space reserved in a reply for each of its calls. It fits the envelope around a result, or a
/// short refusal.
const ENVELOPE_BYTES: usize = 2_048;
/// A change cannot be undone because its reply turns out too long. A call therefore runs only if
/// there is room for the longest reply to a change: a request's worth of paths, plus notes.
const LEAST_ROOM: usize = 2 * limits::PATHS_PER_REQUEST * limits::PATH_BYTES;

pub struct Connection {
    pub engine: Arc<Engine>,
    pub context: Arc<CallerContext>,
    process: Option<Arc<CallerProcess>>,
    pub login: Option<Login>,
    pub registration: ConnectionRegistration,
    pub subscription: Option<Subscription>,
    pub outbound: Outbound,
    /// The priority of the frame that is being answered.
    priority: Priority,
    /// The placeholders that last as long as this connection and its login, by route.
    pub leases: HashMap<Name, LeaseGuard>,
    /// The run that this connection has opened.
    run: Option<RunGuard>,
    /// The run that this connection has joined. Nothing undoes that.
    joined: Option<RunId>,
}

pub async fn serve(
    engine: Arc<Engine>,
    stream: UnixStream,
    caller: Caller,
    process: CallerProcess,
    connection_slot: &mut ConnectionSlot,
    budget: &Budget,
    stop: CancellationToken,
) -> io::Result<()> {
    let (source, sink) = stream.into_split();
    let mut frames = Frames::new(source, budget);
    let connection = Connection::new(engine, caller, Outbound::new(sink.into()));
    let mut connection = Connection { process: Some(process.into()), ..connection };
    while !stop.is_cancelled() {
        let mut slot = None;
        // The two large futures are boxed, so that a waiting connection does not hold their memory.
        let reply = tokio::select! {
            () = stop.cancelled() => break,
            Some(events) = Subscription::next(&mut connection.subscription) => Box::pin(connection.deliver(events)).await,
            incoming = frames.next(connection.login.is_some()) => match incoming {
                Incoming::Frame(frame, _permit) => {
                    (slot, connection.priority) = budget.acquire_call_slot(connection.registration.subject()).await;
                    // A call that has begun is never cut off to make room.
                    if !connection_slot.protect() {
                        break;
                    }
                    pacing::pace_by_size(frame.len()).await;
                    // Yield even when the frame is answered without waiting, so that other
                    // connections can run.
                    tokio::join!(Box::pin(connection.answer(&frame)), tokio::task::yield_now()).0
                }
                Incoming::Refused(error) => message::refusal_frame(error),
                Incoming::End(None) => break,
                Incoming::End(Some(error)) => return connection.outbound.send(&message::refusal_frame(error)).await,
            },
        };
        if connection.login.is_none() {
            connection_slot.allow_eviction();
        }
        // A uid's connections that are not logged in share one set of call slots. Release the slot
        // before sending, so that a client cannot keep it by not reading.
        let slot = slot.filter(|_| connection.login.is_some());
        budget.send(&mut connection.outbound, &reply, slot).await?;
    }
    Ok(())
}

fn not_made(what: &str, limit: usize) -> Error {
    Error::too_large(what, limit, "bytes")
        .hint("this call was not made; send it again in another batch")
}

impl Connection {
    pub fn new(engine: Arc<Engine>, caller: Caller, outbound: Outbound) -> Self {
        let (registration, context) = (
            ConnectionRegistration::new(
                engine.services.connections.clone(),
                engine.env.clock.clone(),
                caller.clone(),
            ),
            CallerContext::new(caller, None),
        );
        // Remote calls use the low-priority queue.
        let priority = if context.caller.is_remote() { Priority::Low } else { Priority::default() };
        Self {
            engine,
            context,
            process: None,
            login: None,
            registration,
            subscription: None,
            outbound,
            priority,
            leases: HashMap::new(),
            run: None,
            joined: None,
        }
    }

    pub fn set_login(&mut self, LoggedIn { login, connected_login, context, .. }: LoggedIn) {
        self.registration.set(Some(connected_login));
        (self.login, self.context) = (Some(login), context);
    }

    /// The frame to send back; empty if there is nothing to say.
    pub async fn answer(&mut self, frame: &[u8]) -> Vec<u8> {
        let mut reply = Vec::new();
        match Frame::parse(frame) {
            Err(error) => return message::refusal_frame(error),
            Ok(Frame::Blank) => {}
            Ok(Frame::Single(call)) => self.answer_call(call, 1, b"", &mut reply).await,
            Ok(Frame::Batch(calls)) => {
                pacing::before_batch(calls.len()).await;
                for call in &calls {
                    let lead = if reply.is_empty() { b"[" } else { b"," };
                    self.answer_call(Envelope::parse(call), calls.len(), lead, &mut reply).await;
                }
                reply.extend((!reply.is_empty()).then_some(b']'));
            }
        }
        reply.extend((!reply.is_empty()).then_some(b'\n'));
        reply
    }

    async fn answer_call(
        &mut self,
        call: ParsedCall<'_>,
        calls: usize,
        lead: &[u8],
        reply: &mut Vec<u8>,
    ) {
        let room = limits::FRAME_BYTES.saturating_sub(reply.len() + calls * ENVELOPE_BYTES);
        let most = limits::BATCH_REPLY_BYTES_BEFORE_LOGIN;
        let (id, outcome) = match call {
            Ok(envelope) if self.login.is_none() && reply.len() > most => {
                (envelope.id, Err(not_made("the batch's reply before login", most)))
            }
            Ok(envelope) => (envelope.id, self.call(&envelope, room).await),
            Err((id, error)) => (Some(id), Err(error)),
        };
        if let Some(id) = id {
            reply.extend_from_slice(lead);
            message::write_reply(reply, id, outcome);
        }
    }

    async fn call(&mut self, envelope: &Envelope<'_>, reply_room: usize) -> Result<EncodedResult> {
        let method: MethodId = envelope.method.parse().map_err(|_| {
            Code::MethodNotFound
                .error(format!("there is no method `{:.64}`", envelope.method))
                .hint("rpc.discover lists them")
        })?;
        if reply_room < LEAST_ROOM {
            return Err(not_made("the batch's reply", limits::FRAME_BYTES));
        }
        let mut params = Params::new(method, envelope.params);
        let (namespace, paths) = (params.namespace.take(), std::mem::take(&mut params.paths));
        let proof = params.proof.take();
        let origin =
            Arc::new(Origin { namespace, paths, proof, reply_room, ..self.origin(method) });
        self.run(method, origin.clone(), params)
            .await
            .map_err(|error| origin.with_request_id(error))
    }

    /// Runs the call, and keeps what it leaves for the connection: a login, a placeholder, a run or a
    /// subscription.
    async fn run(
        &mut self,
        method: MethodId,
        origin: Arc<Origin>,
        params: Params<'_>,
    ) -> Result<EncodedResult> {
        let subject = self.registration.subject();
        if method.replaces_login() && self.joined.is_none() {
            self.forget_login();
        }
        // Subscribe before the handler reads the state, so that no change falls between the reply
        // and the first event.
        let subscription =
            method.subscribes().then(|| Subscription::new(&self.engine, method.uses_login()));
        let mut request = Request {
            engine: &self.engine,
            origin,
            params,
            events: &mut self.outbound,
            logged_in: None,
            lease: None,
            run: None,
            joined: None,
            descriptor: None,
        };
        let answer = dispatch::answer(method, &mut request, subject).await;
        let Request { logged_in, lease, run, joined, descriptor, .. } = request;
        (self.run, self.joined) = (run.or(self.run.take()), joined.or(self.joined.take()));
        if let Some(descriptor) = descriptor {
            self.outbound.send_descriptor(descriptor).await;
        }
        // An attested login takes effect with its first signed request, and not for the rest of
        // this unsigned one.
        if let Some(logged_in) =
            logged_in.filter(|own| own.connected_login.claimed_binary.is_none())
        {
            self.set_login(logged_in);
        }
        self.leases.extend(lease.map(|guard| (guard.lease.route.clone(), guard)));
        if let Some(mut subscription) = subscription.filter(|_| answer.is_ok()) {
            subscription.check_viewer(&self.engine, &self.origin(MethodId::EventsSubscribe)).await;
            self.subscription = Some(subscription);
        }
        answer
    }

    /// After a failed login, the calls that are pipelined behind it must not run as whoever was
    /// logged in before.
    fn forget_login(&mut self) {
        self.registration.set(None);
        self.login = None;
        self.leases.clear();
        self.run = None;
        self.subscription.iter_mut().for_each(Subscription::clear_viewer);
    }

    /// The frames for those of `events` that this connection may see.
    pub async fn deliver(&mut self, events: Arc<[Event]>) -> Vec<u8> {
        let origin = self.origin(MethodId::EventsSubscribe);
        match &mut self.subscription {
            Some(subscription) => subscription.deliver(&self.engine, &origin, events).await,
            None => Vec::new(),
        }
    }

    pub fn origin(&self, method: MethodId) -> Origin {
        Origin {
            method: Some(method),
            login: self.login.clone(),
            process: self.process.clone(),
            run: self.joined.clone(),
            priority: self.priority,
            ..Origin::internal(Action::Method(method), self.context.clone())
        }
    }
}
