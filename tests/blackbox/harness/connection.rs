//! A line-level JSON-RPC client, written from the protocol alone.

use std::{
    collections::VecDeque,
    io::{BufRead, BufReader, ErrorKind, Write},
    net::Shutdown,
    os::unix::net::UnixStream,
    path::Path,
};

use serde_json::{Value, json};

use super::{TIMEOUT, assert_has, text};

pub struct Connection {
    stream: BufReader<UnixStream>,
    /// Events that arrived while a reply was awaited.
    events: VecDeque<Value>,
    last_id: u64,
}

/// A JSON-RPC error object.
#[derive(Debug)]
pub struct Refusal {
    /// The stable code, `data.code`.
    pub code: String,
    pub message: String,
    pub details: Value,
    pub whole: Value,
}

impl Refusal {
    #[track_caller]
    pub fn of(reply: &Value) -> Self {
        let error = reply.get("error").unwrap_or_else(|| panic!("not an error: {reply}"));
        Self {
            code: text(&error["data"]["code"]),
            message: text(&error["message"]),
            details: error["data"]["details"].clone(),
            whole: error.clone(),
        }
    }
}

impl Connection {
    #[track_caller]
    pub fn open(socket: &Path) -> Self {
        let stream = UnixStream::connect(socket).expect("connect to the daemon");
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        stream.set_write_timeout(Some(TIMEOUT)).unwrap();
        Self { stream: BufReader::new(stream), events: VecDeque::new(), last_id: 0 }
    }

    /// A daemon may hang up on a bad frame before all of it is written; its reply can still be read.
    #[track_caller]
    pub fn send_bytes(&mut self, bytes: &[u8]) {
        if let Err(error) = self.stream.get_mut().write_all(bytes) {
            let hung_up = [ErrorKind::BrokenPipe, ErrorKind::ConnectionReset];
            assert!(hung_up.contains(&error.kind()), "cannot write to the daemon: {error}");
        }
    }

    /// Sends a call without waiting for its reply, and returns its id.
    #[track_caller]
    pub fn send(&mut self, method: &str, params: Value) -> u64 {
        self.last_id += 1;
        let call =
            json!({"jsonrpc": "2.0", "id": self.last_id, "method": method, "params": params});
        self.send_bytes(format!("{call}\n").as_bytes());
        self.last_id
    }

    pub fn finish_sending(&mut self) {
        self.stream.get_ref().shutdown(Shutdown::Write).unwrap();
    }

    /// Waits until the daemon has begun to send something, and consumes none of it.
    pub fn wait_for_bytes(&mut self) {
        assert!(!self.stream.fill_buf().unwrap().is_empty(), "the daemon hung up");
    }

    /// The next line, or `None` once the daemon has hung up.
    #[track_caller]
    pub fn receive(&mut self) -> Option<Value> {
        let mut line = String::new();
        match self.stream.read_line(&mut line) {
            // A daemon that is killed may leave half a line.
            Ok(_) if !line.ends_with('\n') => None,
            Ok(_) => Some(serde_json::from_str(&line).expect("a line of JSON")),
            Err(error) if error.kind() == ErrorKind::ConnectionReset => None,
            Err(error) => panic!("nothing came from the daemon: {error}"),
        }
    }

    /// The next line that is not an event.
    #[track_caller]
    pub fn reply(&mut self) -> Value {
        loop {
            let mut message = self.receive().expect("a reply before the daemon hung up");
            if message["method"] != "event" {
                return message;
            }
            self.events.push_back(message["params"].take());
        }
    }

    /// Sends one line as it is, and returns the whole reply.
    #[track_caller]
    pub fn exchange(&mut self, line: impl AsRef<[u8]>) -> Value {
        self.send_bytes(&[line.as_ref(), b"\n"].concat());
        self.reply()
    }

    #[track_caller]
    pub fn call(&mut self, method: &str, params: Value) -> Result<Value, Refusal> {
        let id = self.send(method, params);
        let mut reply = self.reply();
        if reply.get("result").is_none() {
            return Err(Refusal::of(&reply));
        }
        assert_eq!(reply["id"], id);
        Ok(reply["result"].take())
    }

    /// The result of a call that must succeed.
    #[track_caller]
    pub fn ok(&mut self, method: &str, params: Value) -> Value {
        match self.call(method, params) {
            Ok(result) => result,
            Err(refusal) => panic!("{method} failed: {}", refusal.whole),
        }
    }

    /// The error of a call that must fail with `code`.
    #[track_caller]
    pub fn fails(&mut self, method: &str, params: Value, code: &str) -> Refusal {
        match self.call(method, params) {
            Ok(result) => panic!("{method} should have failed with {code}, but gave {result}"),
            Err(refusal) => {
                assert_eq!(refusal.code, code, "{method}: {}", refusal.whole);
                refusal
            }
        }
    }

    /// Every item of a list, page after page.
    #[track_caller]
    pub fn list(&mut self, method: &str, mut params: Value) -> Vec<Value> {
        let mut items = Vec::new();
        loop {
            let mut page = self.ok(method, params.clone());
            items.append(page["items"].as_array_mut().expect("a page of items"));
            if page["next"].is_null() {
                return items;
            }
            params["cursor"] = page["next"].take();
        }
    }

    /// Checks a whole list with [`assert_has`].
    #[track_caller]
    pub fn lists(&mut self, method: &str, params: Value, expected: Value) {
        assert_has(&self.list(method, params).into(), expected);
    }

    /// The parameters of the next event.
    #[track_caller]
    pub fn next_event(&mut self) -> Value {
        if let Some(event) = self.events.pop_front() {
            return event;
        }
        let mut message = self.receive().expect("an event before the daemon hung up");
        assert_eq!(message["method"], "event", "{message}");
        message["params"].take()
    }

    /// Skips to the next event of `kind`.
    #[track_caller]
    pub fn event(&mut self, kind: &str) -> Value {
        loop {
            let event = self.next_event();
            if event["kind"] == kind {
                return event;
            }
        }
    }

    #[track_caller]
    pub fn put(&mut self, path: &str, value: &str) -> Value {
        self.ok("secret.put", json!({"path": path, "value": value}))
    }

    /// Fetches for the project `app`, and returns the `secrets` object.
    #[track_caller]
    pub fn fetch(&mut self, paths: &[&str]) -> Value {
        self.ok("secret.fetch", json!({"project": "app", "paths": paths}))["secrets"].take()
    }

    /// A fetch for the project `app` that must fail with `code`.
    #[track_caller]
    pub fn fetch_fails(&mut self, paths: &[&str], code: &str) -> Refusal {
        self.fails("secret.fetch", json!({"project": "app", "paths": paths}), code)
    }

    /// Makes a fetch for the project `app` that must fail with `pending_approval`. Returns the
    /// grant's id.
    #[track_caller]
    pub fn ask(&mut self, paths: &[&str]) -> String {
        text(&self.fetch_fails(paths, "pending_approval").details["grant_id"])
    }

    /// Has `agent` ask for `paths`, approves that on this connection, and returns the grant's id.
    #[track_caller]
    pub fn grant(&mut self, agent: &mut Self, paths: &[&str]) -> String {
        let id = agent.ask(paths);
        self.ok("grant.approve", json!({"id": id}));
        id
    }
}
