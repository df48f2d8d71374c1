//! A small HTTP/1.1 server and client over any stream, so that neither hides a proxy's cost.

use std::io::{self, BufRead, BufReader, Read, Write};

/// Answers `POST /NAME/N` with N bytes, once it has read the request's body. Each request must
/// carry `key`.
pub fn serve(stream: impl Read + Write, key: &str) -> Option<()> {
    let (mut stream, block) = (BufReader::with_capacity(1 << 16, stream), block());
    loop {
        let head = read_head(&mut stream)?;
        read_body(&mut stream, &head);
        assert!(head.contains(&key.to_lowercase()), "a request has no key");
        let size = head.split([' ', '/']).nth(3)?.parse().ok()?;
        send(
            stream.get_mut(),
            &format!("HTTP/1.1 200 OK\r\nContent-Length: {size}\r\n\r\n"),
            &block,
            size,
        );
    }
}

fn block() -> String {
    "some text\n".repeat(6_000)
}

fn send(stream: &mut impl Write, head: &str, block: &str, size: u64) {
    let first = block.len().min(size as usize);
    stream.write_all(&[head.as_bytes(), &block.as_bytes()[..first]].concat()).unwrap();
    for sent in (first..size as usize).step_by(block.len()) {
        stream.write_all(&block.as_bytes()[..block.len().min(size as usize - sent)]).unwrap();
    }
    stream.flush().unwrap();
}

pub fn read_head(reader: &mut impl BufRead) -> Option<String> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        reader.read_line(&mut head).ok().filter(|count| *count > 0)?;
    }
    Some(head.to_lowercase())
}

pub fn read_body(reader: &mut impl BufRead, head: &str) -> u64 {
    let skip =
        |reader: &mut dyn Read, count| io::copy(&mut reader.take(count), &mut io::sink()).unwrap();
    if let Some(length) = head.lines().find_map(|line| line.strip_prefix("content-length: ")) {
        return skip(reader, length.parse().unwrap());
    }
    let mut total = 0;
    loop {
        let mut line = String::new();
        reader.read_line(&mut line).unwrap();
        match skip(reader, u64::from_str_radix(line.trim(), 16).unwrap() + 2) - 2 {
            0 => return total,
            count => total += count,
        }
    }
}

/// Returns a function that sends a given number of bytes to `url`, and reads as many back.
pub fn client<S: Read + Write>(stream: S, url: &str, key: &str) -> impl FnMut(u64) + use<S> {
    let (host, base) = url.split_once("://").and_then(|(_, rest)| rest.split_once('/')).unwrap();
    let (mut stream, block) = (BufReader::with_capacity(1 << 16, stream), block());
    let (base, fields) =
        (base.to_owned(), format!("Host: {host}\r\nAuthorization: Bearer {key}\r\n"));
    move |size| {
        send(
            stream.get_mut(),
            &format!("POST /{base}/{size} HTTP/1.1\r\n{fields}Content-Length: {size}\r\n\r\n"),
            &block,
            size,
        );
        let head = read_head(&mut stream).unwrap();
        assert!(
            head.starts_with("http/1.1 200") && read_body(&mut stream, &head) == size,
            "{head}"
        );
    }
}
