//! Binds each method to its handler, and says where the handler runs.

use bursar_shared::{Code, Error, Result, limits, methods::Method};
use futures_util::future::BoxFuture;
use serde::Serialize;

use super::running::Request;
use crate::state::Call;

/// A call's result, as one JSON text. A `RawValue` would parse that text again when it is made.
pub struct EncodedResult(String);

impl EncodedResult {
    pub fn get(&self) -> &str {
        &self.0
    }
}

pub type Answer<'a> = BoxFuture<'a, Result<EncodedResult>>;
type Step<Input, Output> = fn(&mut Call, Input) -> Result<Output>;
/// A handler with its types erased, so that the async code around it is compiled only once.
type Erased<Output> = Box<dyn FnOnce(&mut Call) -> Result<Output> + Send>;

trait Reply: Send {
    fn encode(&self) -> Result<EncodedResult>;
}

impl<T: Serialize + Send> Reply for T {
    fn encode(&self) -> Result<EncodedResult> {
        serde_json::to_string(self)
            .map(EncodedResult)
            .map_err(|_| Code::Internal.error("cannot encode the reply"))
    }
}

/// Implements [`Handler`], with a line for each method: `Parameters => read(handler);`.
///
/// The word before the brackets names one of the trait's ways to run it.
macro_rules! handlers {
    ($($method:ident => $way:ident($($step:expr),+);)*) => {$(
        impl $crate::request::Handler for bursar_shared::api::$method {
            fn run<'a>(request: &'a mut $crate::request::Request<'_>) -> $crate::request::Answer<'a> {
                Self::$way(request, $($step),+)
            }
        }

        single_step!($method, $way, $($step),+);
    )*};
}

macro_rules! single_step {
    ($method:ident, read, $step:expr) => {
        single_step!($method, write, $step);
    };
    ($method:ident, write, $step:expr) => {
        impl $crate::request::SingleStep for bursar_shared::api::$method {
            fn step(self, call: &mut $crate::state::Call) -> bursar_shared::Result<Self::Reply> {
                $step(call, self)
            }
        }
    };
    ($($other:tt)*) => {};
}

/// A method whose handler is one function, and so can run inside another call's transaction.
pub trait SingleStep: Method {
    /// The caller must have applied the gate.
    fn step(self, call: &mut Call) -> Result<Self::Reply>;
}

/// [`crate::dispatch`] requires this of every row of the method table, so a row without a handler
/// does not compile.
pub trait Handler: Method {
    fn run<'a>(request: &'a mut Request<'_>) -> Answer<'a>;

    /// Runs on a snapshot.
    fn read<'a>(request: &'a mut Request<'_>, handler: Step<Self, Self::Reply>) -> Answer<'a> {
        let work = erase(handler, request.typed());
        run_on_snapshot(request, work)
    }

    /// Runs on the writer.
    fn write<'a>(request: &'a mut Request<'_>, handler: Step<Self, Self::Reply>) -> Answer<'a> {
        let work = erase(handler, request.typed());
        run_on_writer(request, work)
    }

    /// Runs `slow` on a snapshot, a few at a time, and then `handler` on the writer.
    fn staged<'a, Prepared: Send + 'static>(
        request: &'a mut Request<'_>,
        slow: Step<Self, Prepared>,
        handler: Step<Prepared, Self::Reply>,
    ) -> Answer<'a> {
        let params = request.typed();
        run_in_stages(request, Box::new(move |call| Ok(erase(handler, Ok(slow(call, params?)?)))))
    }

    /// Runs an async function, which takes its own steps through the [`Request`].
    fn steps<'a, 'b, F: Future<Output = Result<Self::Reply>> + Send + 'a>(
        request: &'a mut Request<'b>,
        handler: fn(&'a mut Request<'b>) -> F,
    ) -> Answer<'a> {
        let reply = handler(request);
        Box::pin(async move { reply.await?.encode() })
    }
}

fn erase<Input: Send + 'static, Output: Reply + 'static>(
    handler: Step<Input, Output>,
    input: Result<Input>,
) -> Erased<Box<dyn Reply>> {
    Box::new(move |call| Ok(Box::new(handler(call, input?)?)))
}

fn run_on_snapshot<'a>(request: &'a mut Request<'_>, work: Erased<Box<dyn Reply>>) -> Answer<'a> {
    Box::pin(request.read(|call| {
        let reply = work(call)?.encode()?;
        if reply.get().len() > call.origin.reply_room {
            let error = Error::too_large("the batch's reply", limits::FRAME_BYTES, "bytes");
            return Err(error.hint("send this call again in another batch"));
        }
        Ok(reply)
    }))
}

/// The reply is encoded off the writer, because every other change waits for the writer.
fn run_on_writer<'a>(request: &'a mut Request<'_>, work: Erased<Box<dyn Reply>>) -> Answer<'a> {
    Box::pin(async { request.commit(work).await?.encode() })
}

fn run_in_stages<'a>(
    request: &'a mut Request<'_>,
    slow: Erased<Erased<Box<dyn Reply>>>,
) -> Answer<'a> {
    Box::pin(async {
        let work = request.read_slowly(slow).await?;
        run_on_writer(request, work).await
    })
}
