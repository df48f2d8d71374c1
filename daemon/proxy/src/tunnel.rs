//! Carries a connection to an allowed host, byte for byte.

use std::io;

use bursar_ipc::proxy::ProxyRequest;
use bursar_shared::{Code, Error, api::HostPort};
use rustls::server::Acceptor;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
};

use crate::{
    client_socket::Client,
    exchange::Proxy,
    idle::Activity,
    run::Run,
    ssh::{self, HostKey},
};

/// The first byte of a TLS connection.
pub const TLS_HANDSHAKE: u8 = 0x16;
const CHUNK_BYTES: usize = 32 << 10;

pub fn other_name(name: &str) -> Error {
    Code::Forbidden
        .error(format!("the TLS handshake names another host, {name}"))
        .hint("connect to the host that you mean")
}

pub async fn carry(
    client: Client,
    mut server: TcpStream,
    host: &HostPort,
    run: &Run,
    proxy: &Proxy,
) -> io::Result<()> {
    let ((mut from_client, to_client), (mut from_server, to_server)) =
        (tokio::io::split(client), server.split());
    let activity = Activity::new();
    let outward = async {
        // Many hosts share one address, so the name in the handshake decides which one answers.
        let (start, name) = read_client_hello(&mut from_client).await?;
        if let Some(name) = name.filter(|name| !name.eq_ignore_ascii_case(host.host())) {
            run.note_refusal(
                host,
                &run.report_refusal(&proxy.daemon, host, other_name(&name)).await,
            );
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        copy(start.chain(from_client), to_server, &activity).await
    };
    let inward = async {
        let (mut to_client, mut start) = (to_client, Vec::new());
        let mut sent = 0;
        while from_server.read_buf(&mut start).await? > 0 {
            let key = ssh::host_key(&start);
            // The key holder must know the key before the client can ask for a signature.
            if let HostKey::Found(key) = &key {
                let _ = proxy
                    .daemon
                    .ask(ProxyRequest::SshHostKey(run.id.clone(), host.clone(), key.clone()))
                    .await;
            }
            to_client.write_all(&start[std::mem::replace(&mut sent, start.len())..]).await?;
            if !matches!(key, HostKey::NotYet) {
                break;
            }
        }
        copy(from_server, to_client, &activity).await
    };
    tokio::select! {
        ended = async { tokio::try_join!(outward, inward) } => ended.map(drop),
        () = activity.idle_for(proxy.idle_timeout) => Ok(()),
    }
}

/// Returns the client's first bytes, and the server name if they are a TLS handshake with one. A
/// handshake that cannot be read is an error, since the server might find a name in it.
async fn read_client_hello(
    client: &mut (impl AsyncRead + Unpin),
) -> io::Result<(io::Cursor<Vec<u8>>, Option<String>)> {
    let (mut start, mut acceptor, mut parsed) = (Vec::with_capacity(4_096), Acceptor::default(), 0);
    while client.read_buf(&mut start).await? > 0 && start[0] == TLS_HANDSHAKE {
        while parsed < start.len() {
            parsed += acceptor.read_tls(&mut &start[parsed..])?;
            if let Some(accepted) =
                acceptor.accept().map_err(|(error, _)| io::Error::other(error))?
            {
                let name = accepted.client_hello().server_name().map(str::to_owned);
                return Ok((io::Cursor::new(start), name));
            }
        }
    }
    Ok((io::Cursor::new(start), None))
}

async fn copy(
    mut source: impl AsyncRead + Unpin,
    mut sink: impl AsyncWrite + Unpin,
    activity: &Activity,
) -> io::Result<()> {
    let mut chunk = vec![0; CHUNK_BYTES];
    while let count @ 1.. = source.read(&mut chunk).await? {
        activity.touch();
        sink.write_all(&chunk[..count]).await?;
    }
    sink.shutdown().await
}
