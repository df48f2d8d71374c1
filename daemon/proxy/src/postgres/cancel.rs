//! Cancels a session's query: when its client asks, and when the session is cut off.

use std::{io, sync::Arc, time::Duration};

use bursar_shared::route_targets::Database;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    runtime::Handle,
    time::timeout,
};
use tokio_rustls::TlsConnector;

use super::{
    login::{self, Server},
    wire::{self, CANCEL_REQUEST},
};
use crate::dial::Dialer;

const TIMEOUT: Duration = Duration::from_secs(10);

pub async fn cancel(
    dialer: &Dialer,
    tls: &TlsConnector,
    database: &Database,
    key: &[u8],
) -> io::Result<()> {
    let mut server = login::connect(dialer, tls, database).await?;
    server.write_all(&wire::first_message(CANCEL_REQUEST, key)).await?;
    server.flush().await?;
    // The client sends its next query only once this connection closes, so wait for the server.
    let _ = server.read_u8().await;
    Ok(())
}

/// Cancels the running query when it is dropped, because a server notices a closed connection only
/// between queries.
pub struct CancelOnDrop {
    pub dialer: Arc<Dialer>,
    pub tls: TlsConnector,
    pub database: Database,
    /// Empty if there is nothing to cancel.
    pub key: Vec<u8>,
    pub server: Server,
}

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        let Some(runtime) = Handle::try_current().ok().filter(|_| !self.key.is_empty()) else {
            return;
        };
        let (dialer, tls, database, key) =
            (self.dialer.clone(), self.tls.clone(), self.database.clone(), self.key.clone());
        // The session stays open meanwhile, since a connection pooler forgets a closed one's key.
        let server = std::mem::replace(&mut self.server, Box::new(tokio::io::empty()));
        runtime.spawn(async move {
            let _ = timeout(TIMEOUT, cancel(&dialer, &tls, &database, &key)).await;
            drop(server);
        });
    }
}
