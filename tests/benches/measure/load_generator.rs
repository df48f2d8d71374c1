//! One thread that keeps one request in flight on each connection, and checks every reply.

use std::{
    io::{ErrorKind, Read, Write},
    net::{SocketAddr, TcpStream},
    os::{fd::AsRawFd, unix::net::UnixStream},
    path::Path,
    rc::Rc,
    sync::Arc,
    time::{Duration, Instant},
};

use mio::{Events, Interest, Poll, Token, unix::SourceFd};
use rustls::{ClientConfig, ClientConnection, StreamOwned};
use serde_json::{Value, json};

use super::{Times, value_of};
use crate::harness::TIMEOUT;

#[derive(Clone, Copy)]
pub enum Framing {
    Lines,
    Http,
}

/// A request, and what its reply must hold at a JSON pointer.
pub struct Exchange {
    pub request: String,
    pub pointer: String,
    pub expected: Value,
}

trait Stream: Read + Write {}
impl<T: Read + Write> Stream for T {}

pub struct Client<'a> {
    stream: Box<dyn Stream>,
    descriptor: i32,
    framing: Framing,
    script: Box<dyn Iterator<Item = Rc<Exchange>> + 'a>,
    in_flight: Option<(Rc<Exchange>, Instant)>,
    received: Vec<u8>,
}

#[derive(Default)]
pub struct Run {
    pub waits: Times,
    pub took: Duration,
}

impl Exchange {
    pub fn call(method: &str, params: Value, pointer: &str, expected: &str) -> Rc<Self> {
        let call = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
        let (pointer, expected) = (format!("/result/{pointer}"), expected.into());
        Rc::new(Self { request: format!("{call}\n"), pointer, expected })
    }

    pub fn fetch(path: &str) -> Rc<Self> {
        let params = json!({"project": "app", "paths": [path]});
        let pointer = format!("secrets/{}/value", path.replace('/', "~1"));
        Self::call("secret.fetch", params, &pointer, &value_of(path))
    }

    pub fn login(params: Value) -> Rc<Self> {
        let name = crate::harness::text(&params["agent"]);
        Self::call("auth.agent", params, "subject", &name)
    }
}

impl Framing {
    /// Returns the JSON of a reply, once all of it has arrived.
    fn body(self, received: &[u8]) -> Option<&[u8]> {
        let Self::Http = self else { return received.strip_suffix(b"\n") };
        let mut headers = [httparse::EMPTY_HEADER; 24];
        let mut response = httparse::Response::new(&mut headers);
        let httparse::Status::Complete(start) = response.parse(received).unwrap() else {
            return None;
        };
        let length = headers
            .iter()
            .find(|header| header.name.eq_ignore_ascii_case("content-length"))
            .unwrap();
        let length: usize = str::from_utf8(length.value).unwrap().parse().unwrap();
        received.get(start..start + length)
    }
}

impl<'a> Client<'a> {
    pub fn new(
        socket: &Path,
        framing: Framing,
        script: impl IntoIterator<Item = Rc<Exchange>> + 'a,
    ) -> Self {
        let stream = UnixStream::connect(socket).unwrap();
        stream.set_nonblocking(true).unwrap();
        Self::on(stream.as_raw_fd(), Box::new(stream), framing).then(script)
    }

    /// Connects over HTTPS, and finishes the handshake. The client has no script yet.
    pub fn over_tls(address: SocketAddr, config: Arc<ClientConfig>) -> Self {
        let mut socket = TcpStream::connect(address).unwrap();
        socket.set_nodelay(true).unwrap();
        let mut tls = ClientConnection::new(config, address.ip().into()).unwrap();
        while tls.is_handshaking() {
            tls.complete_io(&mut socket).unwrap();
        }
        socket.set_nonblocking(true).unwrap();
        Self::on(socket.as_raw_fd(), Box::new(StreamOwned::new(tls, socket)), Framing::Http)
    }

    fn on(descriptor: i32, stream: Box<dyn Stream>, framing: Framing) -> Self {
        let script = Box::new(std::iter::empty());
        Self { stream, descriptor, framing, script, in_flight: None, received: Vec::new() }
    }

    /// Keeps the connection and replaces the script.
    pub fn then(self, script: impl IntoIterator<Item = Rc<Exchange>> + 'a) -> Self {
        Self { script: Box::new(script.into_iter()), ..self }
    }

    /// Sends the script's next request. Returns false if there is none.
    fn send(&mut self) -> bool {
        let Some(exchange) = self.script.next() else { return false };
        let (exchange, _) = self.in_flight.insert((exchange, Instant::now()));
        self.stream.write_all(exchange.request.as_bytes()).unwrap();
        true
    }

    /// Reads what has arrived. Once the reply is complete, returns how long it took.
    fn receive(&mut self, buffer: &mut [u8]) -> Option<Duration> {
        while self.framing.body(&self.received).is_none() {
            match self.stream.read(buffer) {
                Ok(count @ 1..) => self.received.extend_from_slice(&buffer[..count]),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return None,
                ended => panic!("the server hung up: {ended:?}"),
            }
        }
        let (exchange, sent) = self.in_flight.take().expect("a request for each reply");
        let waited = sent.elapsed();
        let reply: Value = serde_json::from_slice(self.framing.body(&self.received)?).unwrap();
        let found = reply.pointer(&exchange.pointer);
        assert!(found.is_some_and(|found| *found == exchange.expected), "wrong reply: {reply}");
        self.received.clear();
        Some(waited)
    }
}

/// Runs the scripts until they end, or for at most `limit`. A later call continues where this one
/// stopped.
pub fn run_clients(clients: &mut [Client], limit: Duration) -> Run {
    let (mut poll, mut events) = (Poll::new().unwrap(), Events::with_capacity(clients.len()));
    let (started, mut waits, mut busy) = (Instant::now(), Times::default(), 0);
    let mut buffer = vec![0; 64 << 10];
    for (index, client) in clients.iter_mut().enumerate() {
        let mut source = SourceFd(&client.descriptor);
        poll.registry().register(&mut source, Token(index), Interest::READABLE).unwrap();
        busy += usize::from(client.send());
    }
    while busy > 0 {
        poll.poll(&mut events, Some(TIMEOUT)).unwrap();
        assert!(!events.is_empty(), "the server has stopped answering");
        for event in &events {
            let client = &mut clients[event.token().0];
            if let Some(waited) = client.receive(&mut buffer) {
                waits.0.push(waited);
                busy -= usize::from(!(started.elapsed() < limit && client.send()));
            }
        }
    }
    Run { waits, took: started.elapsed() }
}

impl Run {
    pub fn replies(&self) -> usize {
        self.waits.0.len()
    }

    pub fn per_second(&self) -> f64 {
        self.replies() as f64 / self.took.as_secs_f64()
    }

    pub fn add(&mut self, other: Self) {
        self.waits.0.extend(other.waits.0);
        self.took += other.took;
    }
}
