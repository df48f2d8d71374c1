//! One connection: its calls in order, and between them its events.

use std::{collections::HashMap, io, sync::Arc};

use bursar_shared::{Code, Error, Result, api::Caller, limits, methods::MethodId, names::Name};
use serde_json::value::RawValue;
use tokio::net::UnixStream;
use tokio_util::sync::CancellationToken;

use super::{
    budget::Budget,
    frames::{Frames, Incoming},
    message::{self, Envelope, Frame},
    outbound::Outbound,
    pacing,
    params::Params,
    request::Request,
    subscription::Subscription,
};
use crate::{
    attestation::connections::Presence,
    broker::leases::Held,
    engine::{Context, Engine, Lane, LoggedIn, Origin},
    identity::Login,
};

/// Kept free in a reply for each of its calls: the envelope around a result, or a short refusal.
const ENVELOPE_BYTES: usize = 2_048;
/// A change cannot be taken back because its reply is too long, so a call is made only while
/// there is room for the longest: a request's worth of paths, and notes.
const LEAST_ROOM: usize = 2 * limits::PATHS_PER_REQUEST * limits::PATH_BYTES;

pub struct Connection {
    pub engine: Arc<Engine>,
    pub context: Arc<Context>,
    pub login: Option<Login>,
    pub presence: Presence,
    pub subscription: Option<Subscription>,
    pub outbound: Outbound,
    /// Of the frame that is being answered.
    lane: Lane,
    /// The placeholders that last as long as this connection and its login, by route.
    pub leases: HashMap<Name, Held>,
}

pub async fn serve(
    engine: Arc<Engine>,
    stream: UnixStream,
    caller: Caller,
    budget: &Budget,
    stop: CancellationToken,
) -> io::Result<()> {
    let (source, sink) = stream.into_split();
    let mut frames = Frames::new(source, budget);
    let mut connection = Connection::new(engine, caller, Outbound::new(sink));
    while !stop.is_cancelled() {
        let mut turn = None;
        let reply = tokio::select! {
            () = stop.cancelled() => break,
            Some(events) = Subscription::next(&mut connection.subscription) => connection.deliver(events).await,
            incoming = frames.next(connection.login.is_some()) => match incoming {
                Incoming::Frame(frame, _portion) => {
                    (turn, connection.lane) = budget.turn(connection.presence.subject()).await;
                    pacing::before_step_over(frame.len()).await;
                    // Even a frame that is answered on the spot lets other connections go next.
                    tokio::join!(connection.answer(&frame), tokio::task::yield_now()).0
                }
                Incoming::Refused(error) => message::refusal_frame(error),
                Incoming::End(None) => break,
                Incoming::End(Some(error)) => return connection.outbound.send(&message::refusal_frame(error)).await,
            },
        };
        // All of a uid's logins wait for the same turns, which nobody may keep by not reading.
        let turn = turn.filter(|_| connection.login.is_some());
        budget.send(&mut connection.outbound, &reply, turn).await?;
    }
    Ok(())
}

fn not_made(what: &str, limit: usize) -> Error {
    Error::too_large(what, limit, "bytes")
        .hint("this call was not made; send it again in another batch")
}

impl Connection {
    pub fn new(engine: Arc<Engine>, caller: Caller, outbound: Outbound) -> Self {
        let (presence, context) =
            (Presence::new(engine.env.clone(), caller.clone()), Context::new(caller, None));
        // The network never comes before this machine.
        let lane = if context.caller.is_remote() { Lane::Bulk } else { Lane::default() };
        Self {
            engine,
            context,
            login: None,
            presence,
            subscription: None,
            outbound,
            lane,
            leases: HashMap::new(),
        }
    }

    pub fn take_on(&mut self, LoggedIn { login, occupant, context }: LoggedIn) {
        self.presence.set(Some(occupant));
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
                    self.answer_call(call, calls.len(), lead, &mut reply).await;
                }
                reply.extend((!reply.is_empty()).then_some(b']'));
            }
        }
        reply.extend((!reply.is_empty()).then_some(b'\n'));
        reply
    }

    async fn answer_call(
        &mut self,
        call: &RawValue,
        calls: usize,
        lead: &[u8],
        reply: &mut Vec<u8>,
    ) {
        let room = limits::FRAME_BYTES.saturating_sub(reply.len() + calls * ENVELOPE_BYTES);
        let most = limits::BATCH_REPLY_BYTES_BEFORE_LOGIN;
        let (id, outcome) = match Envelope::parse(call) {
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

    async fn call(&mut self, envelope: &Envelope<'_>, reply_room: usize) -> Result<Box<RawValue>> {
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
        let origin = Arc::new(Origin { namespace, paths, reply_room, ..self.origin(method) });
        let outcome =
            Request { connection: self, origin: origin.clone(), params }.run(method).await;
        outcome.map_err(|error| origin.stamp(error))
    }

    pub fn origin(&self, method: MethodId) -> Origin {
        Origin {
            method: Some(method),
            login: self.login.clone(),
            lane: self.lane,
            ..Origin::internal(method.as_str(), self.context.clone())
        }
    }
}
