//! Both ends of an HTTP exchange, byte by byte, so that a test decides what is sent and when.

use std::{
    io::{self, BufRead, BufReader, ErrorKind, Read, Write},
    net::{TcpListener, TcpStream},
};

use crate::harness::{TIMEOUT, wait_for};

pub struct Upstream(TcpListener);

pub struct HttpStream {
    pub stream: BufReader<TcpStream>,
    /// The head of the last message that was read.
    pub head: String,
    pub body: String,
}

impl Upstream {
    pub fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    pub fn address(&self) -> String {
        self.0.local_addr().unwrap().to_string()
    }

    pub fn origin(&self) -> String {
        format!("http://{}", self.address())
    }

    /// Accepts the next connection, and reads the head of its request.
    #[track_caller]
    pub fn accept(&self) -> HttpStream {
        let mut peer =
            HttpStream::on(wait_for("the upstream is called", || self.0.accept().ok()).0);
        peer.read_head();
        peer
    }

    pub fn got_no_connection(&self) -> bool {
        self.0.accept().is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    }
}

/// A whole response that ends its connection. Each of `headers` ends in CRLF.
pub fn response(status: &str, headers: &str, body: impl AsRef<[u8]>) -> Vec<u8> {
    let (body, close) = (body.as_ref(), "Connection: close");
    let head =
        format!("HTTP/1.1 {status}\r\n{close}\r\n{headers}Content-Length: {}\r\n\r\n", body.len());
    [head.as_bytes(), body].concat()
}

/// Gives `None` if the connection has ended. A read that times out fails the test.
fn unless_closed<T>(read: io::Result<T>) -> Option<T> {
    let timed_out = read.as_ref().is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
    assert!(!timed_out, "the connection stayed open, and nothing came");
    read.ok()
}

impl HttpStream {
    fn on(stream: TcpStream) -> Self {
        stream.set_nodelay(true).and_then(|()| stream.set_read_timeout(Some(TIMEOUT))).unwrap();
        Self { stream: BufReader::new(stream), head: String::new(), body: String::new() }
    }

    pub fn connect(address: &str) -> Self {
        Self::on(wait_for("the proxy listens", || TcpStream::connect(address).ok()))
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.stream.get_mut().write_all(bytes.as_ref()).unwrap();
        self
    }

    pub fn send_chunk(&mut self, text: &str) -> &mut Self {
        self.send(format!("{:x}\r\n{text}\r\n", text.len()))
    }

    #[track_caller]
    pub fn read_head(&mut self) -> &mut Self {
        self.head.clear();
        while !self.head.ends_with("\r\n\r\n") {
            assert_ne!(self.stream.read_line(&mut self.head).unwrap(), 0, "cut off: {}", self.head);
        }
        self
    }

    /// Reads one chunk. It is empty at the end of the body, and `None` if the connection ends
    /// before that.
    pub fn chunk(&mut self) -> Option<String> {
        let mut line = String::new();
        unless_closed(self.stream.read_line(&mut line))?;
        let mut bytes = vec![0; usize::from_str_radix(line.trim(), 16).ok()? + 2];
        unless_closed(self.stream.read_exact(&mut bytes))?;
        assert!(bytes.ends_with(b"\r\n"), "a trailer or a bad chunk");
        Some(String::from_utf8_lossy(&bytes[..bytes.len() - 2]).into_owned())
    }

    #[track_caller]
    pub fn read_body(&mut self) -> &mut Self {
        if let Some(length) = self.header("content-length") {
            (&mut self.stream)
                .take(length.parse().unwrap())
                .read_to_string(&mut self.body)
                .unwrap();
        } else if self.header("transfer-encoding").is_some() {
            while let chunk = self.chunk().expect("a whole body")
                && !chunk.is_empty()
            {
                self.body += &chunk;
            }
        }
        self
    }

    #[track_caller]
    pub fn response(mut self) -> Self {
        self.read_head().read_body();
        self
    }

    pub fn line(&self) -> &str {
        self.head.lines().next().unwrap()
    }

    pub fn status(&self) -> u16 {
        self.line().split(' ').nth(1).unwrap().parse().unwrap()
    }

    /// Every value of the header, joined by commas.
    pub fn header(&self, name: &str) -> Option<String> {
        let fields = self.head.lines().filter_map(|line| line.split_once(": "));
        let values: Vec<_> = fields
            .filter(|field| field.0.eq_ignore_ascii_case(name))
            .map(|field| field.1)
            .collect();
        (!values.is_empty()).then(|| values.join(","))
    }
}
