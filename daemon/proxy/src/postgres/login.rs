//! Connects to a route's database, and logs in with its password.

use std::io;

use bursar_ipc::proxy::{DatabasePermit, Reach};
use bursar_shared::{route_targets::Database, urls::is_loopback};
use postgres_protocol::authentication::{
    md5_hash,
    sasl::{ChannelBinding, SCRAM_SHA_256, ScramSha256},
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_rustls::TlsConnector;

use super::wire::{self, TLS_REQUEST, VERSION};
use crate::{client_socket::Duplex, dial::Dialer};

pub type Server = Box<dyn Duplex>;

const OK: u32 = 0;
const CLEARTEXT: u32 = 3;
const MD5: u32 = 5;
const SASL: u32 = 10;
const SASL_CONTINUE: u32 = 11;
const SASL_FINAL: u32 = 12;

/// The server's certificate is always verified. Only a server on loopback may decline TLS.
pub async fn connect(
    dialer: &Dialer,
    tls: &TlsConnector,
    database: &Database,
) -> io::Result<Server> {
    let (host, failed) = (database.server.host(), io::Error::other::<String>);
    let mut stream = dialer
        .connect(&database.server, Reach::Any)
        .await
        .map_err(|error| failed(error.message.clone()))?;
    let may_be_plain = is_loopback(host) && database.wants_tls != Some(true);
    if may_be_plain && database.wants_tls == Some(false) {
        return Ok(Box::new(stream));
    }
    stream.write_all(&wire::first_message(TLS_REQUEST, &[])).await?;
    // Exactly one byte is read, so that nothing sent before the handshake is taken for part of the session.
    match stream.read_u8().await? {
        b'S' => Ok(Box::new(
            tls.connect(host.to_owned().try_into().map_err(io::Error::other)?, stream).await?,
        )),
        b'N' if may_be_plain => Ok(Box::new(stream)),
        _ => Err(failed("it does not offer TLS".into())),
    }
}

/// Returns the body of the server's own error, if it refuses the login.
pub async fn log_in(
    server: &mut Server,
    permit: &DatabasePermit,
    parameters: &[(String, String)],
) -> io::Result<Option<Vec<u8>>> {
    let (Database { user, name, .. }, password) = (&permit.database, permit.password.expose());
    let others = parameters.iter().flat_map(|(name, value)| [name.as_str(), value]);
    let mut reply = wire::first_message(
        VERSION,
        &wire::strings(["user", user, "database", name].into_iter().chain(others).chain([""])),
    );
    let mut scram = None;
    loop {
        server.write_all(&reply).await?;
        server.flush().await?;
        let (kind, body) = wire::read_message(server).await?;
        let request = body
            .split_first_chunk()
            .filter(|_| kind == b'R')
            .map(|(code, data)| (u32::from_be_bytes(*code), data));
        let answer = match (request, scram.take()) {
            _ if kind == b'E' => return Ok(Some(body)),
            // A server that has begun SCRAM must finish it, which proves that it knows the password.
            (Some((OK, _)), None) => return Ok(None),
            (Some((CLEARTEXT, _)), None) => wire::strings([password]),
            (Some((MD5, &[a, b, c, d])), None) => {
                wire::strings([
                    md5_hash(user.as_bytes(), password.as_bytes(), [a, b, c, d]).as_str()
                ])
            }
            (Some((SASL, offers)), None)
                if offers
                    .split(|byte| *byte == 0)
                    .any(|offer| offer == SCRAM_SHA_256.as_bytes()) =>
            {
                let first = scram
                    .insert(ScramSha256::new(password.as_bytes(), ChannelBinding::unsupported()))
                    .message();
                [&wire::strings([SCRAM_SHA_256])[..], &(first.len() as u32).to_be_bytes(), first]
                    .concat()
            }
            (Some((SASL_CONTINUE, challenge)), Some(mut state)) => {
                // The server chooses how many rounds of hashing this takes.
                let challenge = challenge.to_vec();
                scram
                    .insert(
                        tokio::task::spawn_blocking(move || {
                            state.update(&challenge).map(|()| state)
                        })
                        .await??,
                    )
                    .message()
                    .to_vec()
            }
            (Some((SASL_FINAL, proof)), Some(mut state)) => {
                state.finish(proof).map(|()| Vec::new())?
            }
            _ => {
                return Err(io::Error::other(
                    "it asks for a way of logging in that is not a password, or broke off SCRAM",
                ));
            }
        };
        reply = if answer.is_empty() { answer } else { wire::message(b'p', &answer) };
    }
}
