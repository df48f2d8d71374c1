//! The transport to a daemon on another machine. HTTP has no connection that holds a login, so this
//! keeps the token and sends it with each call. It also keeps one response open for the
//! subscription.

use std::{
    io::{BufRead, BufReader, Read},
    path::Path,
    sync::{
        Arc, Weak,
        mpsc::{self, Receiver, SyncSender},
    },
    thread,
    time::{Duration, Instant},
};

use data_encoding::HEXLOWER;
use reqwest::{
    Url,
    blocking::{self, RequestBuilder},
    header::{ACCEPT, CONTENT_TYPE},
};
use serde::Deserialize;
use sha2::{Digest, Sha256};

use super::frame::{Frame, LONGEST_FRAME, SILENCE, lost};
use crate::{
    Code, Error, Result,
    agent_key::PrivateKey,
    api::{Attestation, Bearer},
    client::web,
    error::OrFail,
    methods::MethodId,
    protocol::http::{RPC_PATH, STREAM_TYPE},
    request_signature::{self, Covered},
    secret::SecretText,
    time::Time,
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// Keeps one response's reader thread running. Its frames are discarded once this is dropped.
type ReaderGuard = Arc<()>;
type Arrival = (Weak<()>, Result<Frame>);

pub struct Gateway {
    http: blocking::Client,
    url: Url,
    login: Option<Login>,
    /// The key is generated on first use, and never stored.
    attested: Option<(PrivateKey, Attestation)>,
    /// The token that the call in flight logs in with.
    offered: Option<SecretText>,
    call: Option<ReaderGuard>,
    subscription: Option<ReaderGuard>,
    arrivals: (SyncSender<Arrival>, Receiver<Arrival>),
}

enum Login {
    Token(SecretText),
    Agent(Bearer),
}

/// The fields in which a login's parameters or result may hold its token.
#[derive(Default, Deserialize)]
struct Tokens {
    bearer: Option<Bearer>,
    access_token: Option<SecretText>,
    token: Option<SecretText>,
}

#[derive(Deserialize)]
struct Sent {
    params: Tokens,
}

impl Gateway {
    pub fn new(address: &str, authorities: Option<&Path>) -> Result<Self> {
        let origin = web::secure_origin(address).map_err(|mut error| {
            error.code = Code::Usage;
            error.within("the gateway's address")
        })?;
        let builder = web::client_for(&origin, authorities.map(web::authorities).transpose()?);
        // A blocking client applies the time-out to each read, so a stream with heartbeats stays
        // open.
        let http = blocking::ClientBuilder::from(builder.connect_timeout(CONNECT_TIMEOUT))
            .timeout(SILENCE);
        Ok(Self {
            http: http.build().map_err(|cause| web::root_cause(&cause)).or_fail("set up TLS")?,
            url: origin.join(RPC_PATH).or_fail("make the gateway's URL")?,
            login: None,
            attested: None,
            offered: None,
            call: None,
            subscription: None,
            arrivals: mpsc::sync_channel(16),
        })
    }

    pub fn attestation(&mut self) -> Result<Attestation> {
        if let Some((_, attestation)) = &self.attested {
            return Ok(attestation.clone());
        }
        let (key, program) = (PrivateKey::generate()?, own_executable()?);
        let binary_sha256 = HEXLOWER.encode(&program).parse().or_fail("hash this program")?;
        let attestation =
            Attestation { public_key: key.public(), binary_sha256, ttl_seconds: None };
        self.attested = Some((key, attestation.clone()));
        Ok(attestation)
    }

    pub fn send(&mut self, method: MethodId, mut frame: Frame) -> Result<()> {
        let mut request = self.http.post(self.url.clone());
        request = request.header(CONTENT_TYPE, "application/json").header(ACCEPT, STREAM_TYPE);
        if method.uses_login() {
            request = self.authorize(request, &frame)?;
        }
        if method.replaces_login() {
            self.login = None;
            self.offered =
                serde_json::from_slice::<Sent>(&frame).ok().and_then(|sent| sent.params.token);
        }
        let guard = self.call.insert(ReaderGuard::default());
        let (held, arrivals) = (Arc::downgrade(guard), self.arrivals.0.clone());
        let (request, origin) =
            (request.body(std::mem::take(&mut *frame)), self.url.origin().ascii_serialization());
        let reader = thread::Builder::new().spawn(move || {
            let deliver =
                |frame| held.strong_count() > 0 && arrivals.send((held.clone(), frame)).is_ok();
            deliver(Err(read_response(request, &origin, &deliver)));
        });
        reader.map(drop).or_fail("start a thread")
    }

    fn authorize(&self, request: RequestBuilder, body: &[u8]) -> Result<RequestBuilder> {
        Ok(match (&self.login, &self.attested) {
            (None, _) => request,
            (Some(Login::Agent(Bearer { token, id, .. })), Some((key, _))) => {
                let covered = Covered { method: "POST", path: RPC_PATH, body, token: id };
                let signature = covered.sign(key, Time::now())?.to_string();
                request.bearer_auth(token.expose()).header(request_signature::HEADER, signature)
            }
            (Some(Login::Agent(Bearer { token, .. }) | Login::Token(token)), _) => {
                request.bearer_auth(token.expose())
            }
        })
    }

    /// Takes note of how the call in flight ended: with `result`, or with an error.
    pub fn settle(&mut self, method: MethodId, result: Option<&str>) {
        let (call, offered) = (self.call.take(), self.offered.take());
        let Some(result) = result else { return };
        if method.subscribes() {
            self.subscription = call;
        }
        if method.replaces_login() {
            let Tokens { bearer, access_token, token } =
                serde_json::from_str(result).unwrap_or_default();
            let token = access_token.or(token).or(offered).map(Login::Token);
            self.login = bearer.map(Login::Agent).or(token);
        }
    }

    pub fn receive(&mut self, wait: Option<Duration>) -> Result<Option<Frame>> {
        let deadline = wait.and_then(|wait| Instant::now().checked_add(wait));
        loop {
            let arrival = match deadline {
                Some(end) => {
                    self.arrivals.1.recv_timeout(end.saturating_duration_since(Instant::now())).ok()
                }
                None => self.arrivals.1.recv().ok(),
            };
            match arrival {
                Some((held, _)) if held.strong_count() == 0 => {}
                Some((_, Ok(frame))) if frame.trim_ascii().is_empty() => {}
                arrival => return arrival.map(|(_, frame)| frame).transpose(),
            }
        }
    }
}

/// Passes each line to `deliver`, and returns the error that ended the response.
fn read_response(
    request: RequestBuilder,
    origin: &str,
    deliver: &impl Fn(Result<Frame>) -> bool,
) -> Error {
    let response = match request.send() {
        Ok(response) => response,
        Err(cause) => return unreachable(origin, &cause),
    };
    let kind = response.headers().get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
    if !kind.is_some_and(|kind| kind == STREAM_TYPE || kind == "application/json") {
        return Code::Unreachable
            .error(format!(
                "{origin} answered {}, and not as Bursar's gateway does",
                response.status()
            ))
            .hint("check BURSAR_ADDR, and any proxy on the way");
    }
    let mut lines = BufReader::new(response);
    loop {
        let mut frame = Frame::default();
        match lines.by_ref().take(LONGEST_FRAME as u64).read_until(b'\n', &mut frame) {
            Err(cause) => return lost(web::root_cause(&cause)),
            Ok(_) if frame.ends_with(b"\n") && deliver(Ok(frame)) => {}
            Ok(_) => return lost("the gateway ended its response"),
        }
    }
}

fn unreachable(origin: &str, cause: &reqwest::Error) -> Error {
    let words = web::root_cause(cause);
    // Certificate and scheme errors get codes that are not retryable, since retrying cannot fix
    // them.
    let (code, hint) = match () {
        () if words.contains("invalid HTTP version") => {
            (Code::Usage, "it may speak TLS; write https:// in BURSAR_ADDR")
        }
        () if !cause.is_connect() => return lost(words),
        () if words.contains("not valid for name") => (
            Code::Forbidden,
            "nothing was sent; use a name that is on its certificate in BURSAR_ADDR",
        ),
        () if words.contains("certificate expired") => {
            (Code::Forbidden, "nothing was sent; its certificate must be renewed")
        }
        () if words.contains("certificate") => (
            Code::Forbidden,
            "nothing was sent; name the authority that signed its certificate with --cacert or BURSAR_CACERT",
        ),
        () => (
            Code::Unreachable,
            "check BURSAR_ADDR, and that the daemon's config has a [gateway] table",
        ),
    };
    code.error(format!("cannot reach the gateway at {origin}: {words}")).hint(hint)
}

fn own_executable() -> Result<[u8; 32]> {
    // Where /proc exists, it gives the running program even if the file has been replaced on disk.
    let bytes =
        std::fs::read("/proc/self/exe").or_else(|_| std::fs::read(std::env::current_exe()?));
    Ok(Sha256::digest(bytes.or_fail("read this program, to attest it")?).into())
}
