//! Reads the requests of one connection, in HTTP/1.1 or HTTP/2.

use std::{convert::Infallible, io, pin::pin, sync::Arc, time::Duration};

use bursar_shared::limits;
use hyper::{
    server::conn::{http1, http2},
    service::service_fn,
};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::{io::AsyncBufReadExt, sync::Notify, time::timeout};
use tokio_util::task::TaskTracker;

use crate::{
    client_socket::Client,
    exchange::{Exchange, Proxy, Target},
    forward,
    idle::Activity,
    postgres::Databases,
};

/// Any local user can connect and make the proxy buffer this much before presenting a placeholder.
const HEAD_BYTES: usize = 64 << 10;
const STREAMS_PER_CONNECTION: u32 = 100;
/// The connection's time-out is this much longer than the request's, so that a request that times
/// out can still get an error response.
const MARGIN: Duration = Duration::from_secs(1);

pub fn http1() -> http1::Builder {
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .max_buf_size(HEAD_BYTES)
        .header_read_timeout(limits::UNFINISHED_FRAME);
    builder
}

pub async fn serve(mut client: Client, target: Target, proxy: Arc<Proxy>) -> io::Result<()> {
    let start = timeout(limits::UNFINISHED_FRAME, client.fill_buf()).await??;
    let is_http2 = start.starts_with(b"PRI ");
    // The proxy's own address takes PostgreSQL clients too, whose first message starts with its length.
    if start.starts_with(&[0]) && target.host.is_none() {
        let databases = proxy.databases(target.run.as_deref(), None);
        return Databases { slot: target.slot.as_ref(), ..databases }.serve(client, None).await;
    }
    let (is_refused, idle_timeout) = (target.refusal.is_some(), proxy.idle_timeout + MARGIN);
    let exchange = Arc::new(Exchange {
        proxy,
        target,
        activity: Activity::new(),
        streams: TaskTracker::new(),
    });
    let answered = Arc::new(Notify::new());
    let answer = service_fn(|request| {
        let (exchange, answered) = (exchange.clone(), answered.clone());
        async move {
            let response = forward::answer(&exchange, request).await;
            answered.notify_one();
            Ok::<_, Infallible>(response)
        }
    });
    // A refused connection gets one answer, so that the client's next attempt is decided afresh.
    macro_rules! until_closed {
        ($connection:expr) => {{
            let mut connection = pin!($connection);
            tokio::select! {
                ended = connection.as_mut() => ended,
                () = answered.notified(), if is_refused => {
                    connection.as_mut().graceful_shutdown();
                    connection.await
                }
            }
        }};
    }
    let serve = async {
        let (client, mut builder) =
            (TokioIo::new(client), http2::Builder::new(TokioExecutor::new()));
        let ended = match is_http2 {
            true => until_closed!(
                builder
                    .max_concurrent_streams(STREAMS_PER_CONNECTION)
                    .max_header_list_size(HEAD_BYTES as u32)
                    .serve_connection(client, answer)
            ),
            false => until_closed!(
                http1().keep_alive(!is_refused).serve_connection(client, answer).with_upgrades()
            ),
        };
        // A WebSocket goes on after its request, and still counts as this connection.
        exchange.streams.close();
        exchange.streams.wait().await;
        ended
    };
    tokio::select! {
        ended = serve => ended.map_err(io::Error::other),
        () = exchange.activity.idle_for(idle_timeout) => Ok(()),
    }
}
