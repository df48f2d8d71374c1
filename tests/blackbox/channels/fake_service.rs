//! An HTTP server that keeps each request and answers as the test tells it to.

use std::{
    collections::HashMap,
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
    time::Instant,
};

use serde_json::Value;

use super::TOKEN;
use crate::harness::wait_for;

#[derive(Clone)]
pub struct Received {
    /// The request line, such as `POST /path`.
    pub line: String,
    pub headers: HashMap<String, String>,
    pub body: Vec<u8>,
    pub at: Instant,
}

#[derive(Default)]
struct State {
    received: Vec<Received>,
    /// With `None`, the service keeps the connection open and never responds.
    answer: Option<String>,
    hanging: Vec<TcpStream>,
}

pub struct FakeService {
    port: u16,
    state: Arc<Mutex<State>>,
}

impl Received {
    fn read(stream: &TcpStream) -> Option<Self> {
        let mut reader = BufReader::new(stream);
        let mut lines = reader.by_ref().lines().map_while(Result::ok);
        let line = lines.next()?.strip_suffix(" HTTP/1.1")?.to_owned();
        let headers: HashMap<_, _> = lines
            .map_while(|line| {
                line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()))
            })
            .collect();
        let mut body = vec![0; headers.get("content-length")?.parse().ok()?];
        reader.read_exact(&mut body).ok()?;
        Some(Self { line, headers, body, at: Instant::now() })
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }
}

impl FakeService {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let service = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        service.respond_ok();
        let state = service.state.clone();
        thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let Some(received) = Received::read(&stream) else { continue };
                let mut state = state.lock().unwrap();
                state.received.push(received);
                match &state.answer {
                    Some(answer) => _ = stream.write_all(answer.as_bytes()),
                    None => state.hanging.push(stream),
                }
            }
        });
        service
    }

    pub fn origin(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    pub fn url(&self) -> String {
        format!("{}/hook/{TOKEN}", self.origin())
    }

    /// Each of `headers` ends with CRLF.
    pub fn respond_with(&self, status: u16, headers: &str, body: &str) {
        let length = body.len();
        self.state.lock().unwrap().answer = Some(format!(
            "HTTP/1.1 {status} X\r\n{headers}Content-Length: {length}\r\nConnection: close\r\n\r\n{body}"
        ));
    }

    pub fn respond_ok(&self) {
        self.respond_with(200, "", "ok");
    }

    pub fn stop_responding(&self) {
        self.state.lock().unwrap().answer = None;
    }

    pub fn received(&self) -> Vec<Received> {
        self.state.lock().unwrap().received.clone()
    }

    /// Waits for the request with this index.
    #[track_caller]
    pub fn request(&self, index: usize) -> Received {
        wait_for(&format!("request {index} arrives"), || self.received().get(index).cloned())
    }

    /// Returns the events of every request that a signed webhook has received.
    pub fn events(&self) -> Vec<Value> {
        let events = |request: &Received| request.json()["events"].as_array().unwrap().clone();
        self.received().iter().flat_map(events).collect()
    }

    /// Waits for an event of this kind.
    #[track_caller]
    pub fn event(&self, kind: &str) -> Value {
        wait_for(kind, || self.events().into_iter().find(|event| event["kind"] == kind))
    }
}
