//! Serves one PostgreSQL client, from its first message to its last.

use std::{collections::HashMap, io, sync::Arc};

use bursar_ipc::{
    SlotHandle,
    proxy::{DatabaseLogin, DatabasePermit, OpenStream, ProxyReply, ProxyRequest},
};
use bursar_shared::{
    Code, Error, Result,
    api::{HostPort, PLACEHOLDER_PREFIX},
    limits,
    mask::Masker,
    route_targets::Database,
    secret::SecretText,
};
use parking_lot::Mutex;
use tokio::{
    io::{AsyncWriteExt, split},
    time::timeout,
};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::{
    cancel::{CancelOnDrop, cancel},
    client_reader::ClientReader,
    login::{self, Server},
    relay,
    wire::{self, Startup, VERSION},
};
use crate::{
    client_socket::{Client, buffered},
    dial::Dialer,
    key_holder::KeyHolder,
    run::Run,
};

/// The database of each open session, by the key with which its client can cancel a query.
#[derive(Default)]
pub struct Sessions(Mutex<HashMap<Vec<u8>, Database>>);

/// Forgets a session's key when it is dropped.
struct Registration<'a>(&'a Sessions, Vec<u8>);

impl Drop for Registration<'_> {
    fn drop(&mut self) {
        self.0.0.lock().remove(&self.1);
    }
}

/// What serving a client takes.
pub struct Databases<'a> {
    pub daemon: &'a KeyHolder,
    pub dialer: &'a Arc<Dialer>,
    pub tls: &'a TlsConnector,
    pub sessions: &'a Sessions,
    pub run: Option<&'a Run>,
    /// The host that the client called, or `None` for the proxy's own address.
    pub host: Option<&'a HostPort>,
    /// The connection's place on the proxy's own listener.
    pub slot: Option<&'a SlotHandle>,
}

type Parameters = Vec<(String, String)>;

impl Databases<'_> {
    /// If `refusal` is given, it is the answer to any login.
    pub async fn serve(&self, client: Client, refusal: Option<Error>) -> io::Result<()> {
        let Some((mut client, parameters)) =
            timeout(limits::UNFINISHED_FRAME, self.greet(client)).await??
        else {
            return Ok(());
        };
        let words = parameters.iter().flat_map(|(name, value)| [name.as_bytes(), value.as_bytes()]);
        let error = match self.report_decoy_in(words.collect()).await.or(refusal) {
            Some(error) => error,
            None => match self.run_session(&mut client, parameters).await? {
                Ok(()) => return Ok(()),
                Err(error) => {
                    self.run
                        .zip(self.host)
                        .into_iter()
                        .for_each(|(run, host)| run.note_refusal(host, &error));
                    error
                }
            },
        };
        client.write_all(&wire::error(&error)).await?;
        client.shutdown().await
    }

    /// Returns `None` for a connection that only cancels a query.
    async fn greet(&self, mut client: Client) -> io::Result<Option<(Client, Parameters)>> {
        // A client may ask for each kind of encryption once.
        for _ in 0..3 {
            match Startup::parse(&wire::read_body(&mut client).await?)
                .ok_or(io::ErrorKind::InvalidData)?
            {
                Startup::Tls if let Some((run, host)) = self.run.zip(self.host) => {
                    let mut config =
                        (*run.authorities.server_for(host).map_err(io::Error::other)?).clone();
                    config.alpn_protocols = vec![b"postgresql".into()];
                    client.write_all(b"S").await?;
                    client = buffered(TlsAcceptor::from(Arc::new(config)).accept(client).await?);
                }
                Startup::Tls | Startup::Gss => client.write_all(b"N").await?,
                Startup::Cancel(key) => return self.cancel(&key).await.map(|()| None),
                Startup::Login { minor_version, mut parameters } => {
                    let extensions: Vec<_> =
                        parameters.extract_if(.., |(name, _)| name.starts_with("_pq_.")).collect();
                    if minor_version > 0 || !extensions.is_empty() {
                        let names = wire::strings(extensions.iter().map(|(name, _)| name.as_str()));
                        client
                            .write_all(&wire::message(
                                b'v',
                                &[
                                    &VERSION.to_be_bytes()[..],
                                    &(extensions.len() as u32).to_be_bytes(),
                                    &names,
                                ]
                                .concat(),
                            ))
                            .await?;
                    }
                    return Ok(Some((client, parameters)));
                }
            }
        }
        Err(io::ErrorKind::InvalidData.into())
    }

    async fn cancel(&self, key: &[u8]) -> io::Result<()> {
        let Some(database) = self.sessions.0.lock().get(key).cloned() else { return Ok(()) };
        cancel(self.dialer, self.tls, &database, key).await
    }

    /// Raises the alarm if one of the texts holds a decoy, and returns what to tell the client.
    async fn report_decoy_in(&self, texts: Vec<&[u8]>) -> Option<Error> {
        let (run, decoys) = (self.run?, self.run?.decoys.as_ref()?);
        let index = texts.into_iter().find_map(|text| decoys.find(text))?;
        Some(run.report_decoy(self.daemon, self.host, index).await)
    }

    /// The inner error is one to tell the client.
    async fn run_session(
        &self,
        client: &mut Client,
        mut parameters: Parameters,
    ) -> io::Result<Result<()>> {
        const CLEARTEXT_PASSWORD: u32 = 3;
        client.write_all(&wire::message(b'R', &CLEARTEXT_PASSWORD.to_be_bytes())).await?;
        client.flush().await?;
        let (_, password) = timeout(limits::UNFINISHED_FRAME, wire::read_message(client)).await??;
        if let Some(error) = self.report_decoy_in(vec![&password]).await {
            return Ok(Err(error));
        }
        let placeholder =
            SecretText::from(String::from_utf8_lossy(&password).trim_end_matches('\0'));
        let revocations = self.daemon.watch_revocations();
        let permit = match self.permit(&placeholder, &mut parameters).await {
            Ok(permit) => permit,
            Err(error) => return Ok(Err(error)),
        };
        self.slot.into_iter().for_each(SlotHandle::mark_authenticated);
        let (server, registration) = match timeout(
            limits::UNFINISHED_FRAME * 2,
            self.open(client, &permit, &parameters),
        )
        .await
        .map_err(io::Error::from)
        .flatten()
        {
            Ok(Some(opened)) => opened,
            Ok(None) => return Ok(Ok(())),
            Err(cause) => {
                let error = Code::Failed
                    .error(format!("cannot log in to {}: {cause}", permit.database.server));
                return Ok(Err(error.hint("an operator must check the route's upstream, and `ca_file` if its certificate is not trusted")));
            }
        };

        let stream = OpenStream {
            grant: permit.grant,
            run: self.run.map(|run| run.id.clone()),
            placeholder: Some(placeholder),
        };
        let mut upstream = CancelOnDrop {
            dialer: self.dialer.clone(),
            tls: self.tls.clone(),
            database: permit.database,
            key: registration.1.clone(),
            server,
        };
        let ((from_client, mut to_client), (from_server, mut to_server)) =
            (split(client), split(&mut upstream.server));
        let mut from_client =
            ClientReader::new(from_client, self.run.and_then(|run| run.decoys.clone()));
        let outward = async {
            match permit.audits_statements {
                true => relay::copy_audited(&mut from_client, to_server, self.daemon, &stream)
                    .await
                    .map(Err),
                false => relay::copy(&mut from_client, &mut to_server).await.map(Ok),
            }
        };
        let ended = tokio::select! {
            ended = outward => ended,
            ended = relay::copy(from_server, &mut to_client) => ended.map(Ok),
            () = self.daemon.until_refused(revocations, stream.clone()) => {
                return Ok(Err(Code::AccessDenied.error("this connection's grant has ended")));
            }
        };
        if let Some((run, index)) = self.run.zip(from_client.decoy) {
            return Ok(Err(run.report_decoy(self.daemon, self.host, index).await));
        }
        if from_client.ended_with_terminate() && !matches!(ended, Ok(Err(_))) {
            upstream.key.clear();
        }
        ended
    }

    /// Takes the user and the database out of `parameters`.
    async fn permit(
        &self,
        placeholder: &SecretText,
        parameters: &mut Parameters,
    ) -> Result<DatabasePermit> {
        let mut take = |own: &str| {
            parameters
                .extract_if(.., |(name, _)| name == own)
                .last()
                .map(|(_, value)| value)
                .filter(|value| !value.is_empty())
        };
        let (user, database) = (take("user").unwrap_or_default(), take("database"));
        if take("replication")
            .is_some_and(|mode| !["false", "off", "no", "0"].contains(&mode.as_str()))
        {
            return Err(Code::Forbidden.error("a route carries no replication connection"));
        }
        // Whatever else was typed as the password may be a real one, and goes no further.
        let placeholder = if placeholder.expose().starts_with(PLACEHOLDER_PREFIX) {
            placeholder.clone()
        } else {
            "".into()
        };
        let login = DatabaseLogin {
            placeholder,
            database: database.unwrap_or_else(|| user.clone()),
            user,
            run: self.run.map(|run| run.id.clone()),
            host: self.host.cloned(),
        };
        match self.daemon.ask(ProxyRequest::Database(login)).await? {
            ProxyReply::Database(permit) => Ok(permit),
            _ => Err(Code::Internal.error("the daemon gave another kind of answer")),
        }
    }

    /// Logs in upstream, and passes on the server's greeting. Returns `None` if that was a refusal.
    async fn open(
        &self,
        client: &mut Client,
        permit: &DatabasePermit,
        parameters: &Parameters,
    ) -> io::Result<Option<(Server, Registration<'_>)>> {
        let mut server = login::connect(self.dialer, self.tls, &permit.database).await?;
        let (mut kind, mut body) = match login::log_in(&mut server, permit, parameters).await? {
            Some(refusal) => (
                b'E',
                Masker::new(&[(&permit.password).into()])
                    .map_err(io::Error::other)?
                    .whole(&refusal),
            ),
            None => (b'R', vec![0; 4]),
        };
        let (mut greeting, mut key) = (wire::message(kind, &body), Vec::new());
        while !matches!(kind, b'Z' | b'E') && greeting.len() < limits::SMALL_FRAME_BYTES {
            (kind, body) = wire::read_message(&mut server).await?;
            greeting.extend(wire::message(kind, &body));
            key = if kind == b'K' { body.clone() } else { key };
        }
        self.sessions
            .0
            .lock()
            .extend((!key.is_empty()).then(|| (key.clone(), permit.database.clone())));
        let registration = Registration(self.sessions, key);
        client.write_all(&greeting).await?;
        client.flush().await?;
        Ok((kind != b'E').then_some((server, registration)))
    }
}
