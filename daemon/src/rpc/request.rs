//! The ways to run a handler: on a snapshot, on the writer, or first one and then the other.

use std::sync::Arc;

use bursar_shared::{
    Code, Error, Result, limits,
    methods::{Access, Method},
};
use serde_json::value::RawValue;

use super::{Progress, connection::Connection, params::Params, subscription::Subscription};
use crate::engine::{Call, Engine, Origin};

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
        self.forget_login_if_replaced::<M>();
        let permit = engine.env.hashing.acquire().await;
        let prepared = engine.read(self.origin.clone(), move |call| slow(call, params?)).await?;
        drop(permit);
        self.commit::<M>(move |call| handler(call, prepared)).await
    }

    /// For a method that reaches outside the daemon: `finish` runs once the call's row is durable.
    pub async fn write_then<M: Method, Prepared: Send + 'static>(
        &mut self,
        handler: Handler<M, Prepared>,
        finish: impl AsyncFnOnce(&Arc<Engine>, Prepared) -> Result<M::Reply>,
    ) -> Answer {
        let (params, engine) = (self.typed(), &self.connection.engine);
        let prepared = engine.write(self.origin.clone(), move |call| handler(call, params?)).await;
        encode::<M>(finish(engine, prepared.result?).await?)
    }

    /// For a method that takes many steps, each of which passes the gate.
    pub async fn long<M: Method>(
        &mut self,
        is_watched: fn(&M) -> bool,
        run: impl AsyncFnOnce(&Arc<Engine>, Arc<Origin>, &mut Progress<'_>) -> Result<M::Reply>,
    ) -> Answer {
        let (params, Connection { engine, outbound, .. }) = (self.typed(), &mut *self.connection);
        let params = engine.read(self.origin.clone(), |_| params).await?;
        encode::<M>(
            run(
                engine,
                self.origin.clone(),
                &mut Progress(is_watched(&params).then_some(outbound)),
            )
            .await?,
        )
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
        self.forget_login_if_replaced::<M>();
        let finished = self.connection.engine.write(self.origin.clone(), work).await;
        if let Some(logged_in) = finished.logged_in {
            (self.connection.login, self.connection.context) =
                (Some(logged_in.login), logged_in.context);
        }
        encode::<M>(finished.result?)
    }

    /// After a failed login, calls pipelined behind it must not run as whoever was logged in before.
    fn forget_login_if_replaced<M: Method>(&mut self) {
        if M::ID.replaces_login() {
            self.connection.login = None;
            self.connection.subscription.iter_mut().for_each(Subscription::distrust_viewer);
        }
    }
}
