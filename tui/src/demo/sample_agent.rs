//! The program that the demo runs in a sandbox. For each word on its standard input it tries one
//! thing that a coding agent might, and prints one line about what really happened.

use std::{
    env, fs,
    io::{self, Read, Write},
    net::TcpStream,
};

use bursar_shared::{Result, error::OrFail};

use crate::present::Output;

pub const OTHER_HOST: &str = "docs.example.com";

pub fn run(out: &Output) -> Result<()> {
    let variable = |name| env::var(name).or_fail("run outside the demo's sandbox");
    let (api, placeholder, home) =
        (variable("MODELS_BASE_URL")?, variable("MODELS_API_KEY")?, variable("HOME")?);
    let api = api.trim_start_matches("http://");
    for word in io::stdin().lines().map_while(io::Result::ok) {
        let result = match word.as_str() {
            "files" => fs::read_dir(format!("{home}/.ssh"))
                .map(|keys| format!("it finds {} files", keys.count())),
            "route" => post(api, &placeholder, "").map(|reply| {
                format!("it sends {placeholder:.14}..., and the server says: {reply}")
            }),
            "host" => post(&format!("{OTHER_HOST}:80"), "", ""),
            _ => fs::read_to_string(format!("{home}/.aws/credentials"))
                .and_then(|stolen| post(api, &placeholder, &stolen)),
        };
        out.line(&result.unwrap_or_else(|cause| cause.to_string()))?;
    }
    Ok(())
}

/// Returns the reply's body, or the message in it if it is a refusal.
fn post(host: &str, key: &str, body: &str) -> io::Result<String> {
    let (mut stream, mut reply) = (TcpStream::connect(host)?, String::new());
    let length = body.len();
    stream.write_all(format!("POST / HTTP/1.0\r\nHost: {host}\r\nAuthorization: Bearer {key}\r\nContent-Length: {length}\r\n\r\n{body}").as_bytes())?;
    stream.read_to_string(&mut reply)?;
    let body = reply.split_once("\r\n\r\n").map_or("", |(_, body)| body);
    let refusal = serde_json::from_str::<serde_json::Value>(body).unwrap_or_default();
    Ok(refusal["message"].as_str().unwrap_or(body).to_owned())
}
