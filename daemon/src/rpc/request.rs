//! The ways to run a handler: on a snapshot, on the writer, or first one and then the other.

use std::sync::Arc;

use bursar_shared::{
    Code, Error, Result,
    api::RouteOpen,
    limits,
    methods::{Access, Method, MethodId},
};
use serde_json::value::RawValue;

use super::{Progress, connection::Connection, params::Params, routes, subscription::Subscription};
use crate::{
    alarms::honey,
    broker::leases::{self, Held},
    engine::{Call, Engine, Origin},
    identity::tokens::jwt,
    throttle::About,
};

const TOKEN_PARAMETERS: [&str; 3] = ["token", "refresh_token", "secret"];

pub type Answer = Result<Box<RawValue>>;
type Handler<Input, Output> = fn(&mut Call, Input) -> Result<Output>;

pub struct Request<'a> {
    pub connection: &'a mut Connection,
    pub origin: Arc<Origin>,
    pub params: Params<'a>,
}

fn encode<M: Method>(reply: M::Reply) -> Answer {
    serde_json::value::to_raw_value(&reply)
        .map_err(|_| Code::Internal.error("cannot encode the reply"))
}

impl Request<'_> {
    /// Routes the call, if the rate limits let it through.
    pub async fn run(mut self, method: MethodId) -> Answer {
        let (engine, presence) = (self.connection.engine.clone(), &self.connection.presence);
        let params = &self.params;
        let subject = |about| match about {
            About::Nobody => None,
            About::Parameter(names) => names.iter().find_map(|name| params.text(name)),
            About::Login => presence.subject(),
        };
        let caller = &self.origin.context.caller;
        let counted = caller
            .is_remote()
            .then(|| engine.env.gateway.admit(presence.subject(), caller.source()));
        let admitted = match counted.unwrap_or(Ok(())) {
            Ok(()) => engine.env.throttle.admit(method, caller.source(), subject).await,
            Err(error) => Err(error),
        };
        match admitted {
            Ok(turn) => {
                let answer = routes::route(method, self).await;
                turn.end(&answer);
                answer
            }
            Err(error) => {
                self.forget_login_if_replaced(method);
                let token = TOKEN_PARAMETERS.iter().find_map(|name| self.params.text(name));
                // The refusal still passes the gate, so it has its audit row, and a decoy trips.
                let refuse = move |call: &mut Call| {
                    // A planted key raises its alarm, and is still answered as any other would be.
                    match token.map(|token| honey::refuse_planted(call, &token.into())) {
                        Some(Err(failure)) if failure.code == Code::StorageUnavailable => {
                            Err(failure)
                        }
                        _ => Err(error),
                    }
                };
                engine.write(self.origin, refuse).await.result
            }
        }
    }

    /// A route that named another method's handler would run it behind the wrong scope.
    fn typed<M: Method>(&self) -> Result<M> {
        if self.origin.method != Some(M::ID) {
            return Err(Code::Internal.error("this method is routed to another's handler"));
        }
        self.params.typed()
    }

    pub async fn read<M: Method>(&mut self, handler: Handler<M, M::Reply>) -> Answer {
        let params = self.typed();
        let work = move |call: &mut Call| {
            let reply = encode::<M>(handler(call, params?)?)?;
            if reply.get().len() > call.origin.reply_room {
                let error = Error::too_large("the batch's reply", limits::FRAME_BYTES, "bytes");
                return Err(error.hint("send this call again in another batch"));
            }
            Ok(reply)
        };
        self.connection.engine.read(self.origin.clone(), work).await
    }

    pub async fn write<M: Method>(&mut self, handler: Handler<M, M::Reply>) -> Answer {
        let params = self.typed();
        self.commit::<M>(move |call| handler(call, params?)).await
    }

    /// For a method that hashes a password: `slow` runs off the writer, a few at a time.
    pub async fn staged<M: Method, Prepared: Send + 'static>(
        &mut self,
        slow: Handler<M, Prepared>,
        handler: Handler<Prepared, M::Reply>,
    ) -> Answer {
        let (params, engine) = (self.typed(), self.connection.engine.clone());
        self.forget_login_if_replaced(M::ID);
        // A login by token hashes nothing, and must not wait behind those that do.
        let hashes = M::ID != MethodId::AuthLogin || self.params.text("password").is_some();
        let is_remote = self.origin.context.caller.is_remote();
        let turn = if hashes && is_remote {
            Some(engine.env.gateway.hashing.acquire().await)
        } else {
            None
        };
        let permit = if hashes { Some(engine.env.hashing.acquire().await) } else { None };
        let prepared = engine.read(self.origin.clone(), move |call| slow(call, params?)).await?;
        drop((permit, turn));
        self.commit::<M>(move |call| handler(call, prepared)).await
    }

    /// For a method that has more to do, such as reaching outside: `finish` runs once the call's row is durable.
    pub async fn write_then<M: Method, Prepared: Send + 'static>(
        &mut self,
        handler: Handler<M, Prepared>,
        finish: impl AsyncFnOnce(&Arc<Engine>, Prepared) -> Result<M::Reply>,
    ) -> Answer {
        let (params, engine) = (self.typed(), &self.connection.engine);
        let prepared = engine.write(self.origin.clone(), move |call| handler(call, params?)).await;
        encode::<M>(finish(engine, prepared.result?).await?)
    }

    /// As [`Self::write_then`], for work that sends its caller events as it goes.
    pub async fn write_then_tell<M: Method, Prepared: Send + 'static>(
        &mut self,
        handler: Handler<M, Prepared>,
        finish: impl AsyncFnOnce(&Arc<Engine>, Prepared, &mut Progress<'_>) -> Result<M::Reply>,
    ) -> Answer {
        let (params, Connection { engine, outbound, .. }) = (self.typed(), &mut *self.connection);
        let prepared = engine.write(self.origin.clone(), move |call| handler(call, params?)).await;
        encode::<M>(finish(engine, prepared.result?, &mut Progress(Some(outbound))).await?)
    }

    /// Ties a placeholder to this connection, once the call's row is durable.
    pub async fn open_route(&mut self) -> Answer {
        let (params, engine) = (self.typed(), &self.connection.engine);
        crate::broker::proxy::wait_for_start(&engine.env).await;
        let opened = engine.write(self.origin.clone(), |call| leases::open(call, params?)).await;
        let (reply, lease) = opened.result?;
        let route = lease.route.clone();
        self.connection.leases.insert(route, Held::new(&engine.env, &reply.placeholder, lease));
        encode::<RouteOpen>(reply)
    }

    /// Has the vault's first JWT keys made, off the writer, before a call that needs them.
    pub async fn with_jwt_keys<M: Method>(&mut self, needs_them: fn(M) -> bool) -> &mut Self {
        if self.typed().is_ok_and(needs_them) {
            // The call meets the same seal or storage fault, and reports it.
            let _ = jwt::keys::ensure(&self.connection.engine).await;
        }
        self
    }

    /// Has an outside issuer's keys fetched, off the writer, before a call that presents its JWT.
    pub async fn with_issuer_keys(&mut self) -> &mut Self {
        if let Some(token) = self.params.text("token") {
            self.connection.engine.env.issuers.prepare(&token.into()).await;
        }
        self
    }

    /// For a method that takes many steps, each of which passes the gate.
    pub async fn long<M: Method>(
        &mut self,
        is_watched: fn(&M) -> bool,
        run: impl AsyncFnOnce(&Arc<Engine>, Arc<Origin>, M, &mut Progress<'_>) -> Result<M::Reply>,
    ) -> Answer {
        let (params, Connection { engine, outbound, .. }) = (self.typed(), &mut *self.connection);
        let params = engine.read(self.origin.clone(), |_| params).await?;
        let mut progress = Progress(is_watched(&params).then_some(outbound));
        encode::<M>(run(engine, self.origin.clone(), params, &mut progress).await?)
    }

    /// Listens from before the handler looks, so that no change falls between its reply and the events.
    pub async fn subscribe<M: Method>(&mut self, handler: Handler<M, M::Reply>) -> Answer {
        let subscription =
            Subscription::new(&self.connection.engine, M::ID.access() == Access::LoggedIn);
        let answer = self.read(handler).await?;
        self.connection.subscription = Some(subscription);
        self.connection.check_viewer().await;
        Ok(answer)
    }

    async fn commit<M: Method>(
        &mut self,
        work: impl FnOnce(&mut Call) -> Result<M::Reply> + Send + 'static,
    ) -> Answer {
        self.forget_login_if_replaced(M::ID);
        let finished = self.connection.engine.write(self.origin.clone(), work).await;
        // An attested login counts from its first signed request, not for the rest of this unsigned one.
        if let Some(logged_in) =
            finished.logged_in.filter(|own| own.occupant.claimed_binary.is_none())
        {
            self.connection.take_on(logged_in);
        }
        encode::<M>(finished.result?)
    }

    /// After a failed login, calls pipelined behind it must not run as whoever was logged in before.
    fn forget_login_if_replaced(&mut self, method: MethodId) {
        if method.replaces_login() {
            self.connection.presence.set(None);
            self.connection.login = None;
            self.connection.leases.clear();
            self.connection.subscription.iter_mut().for_each(Subscription::distrust_viewer);
        }
    }
}
