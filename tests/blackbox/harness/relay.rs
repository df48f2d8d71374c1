//! A socket in front of a test's daemon, which can turn a client away at a chosen call.

use std::{
    io::{self, BufRead, BufReader, Write},
    net::Shutdown,
    os::unix::net::{UnixListener, UnixStream},
    path::PathBuf,
    sync::Arc,
    thread,
};

use serde_json::json;

use super::{Connection, Vault};

impl Vault {
    /// Returns the relay's socket. If `intercept` returns a text for a call's line, the client gets
    /// that text and its connection is closed, and the daemon never sees the call.
    pub fn relay(
        &self,
        intercept: impl Fn(&str) -> Option<String> + Send + Sync + 'static,
    ) -> PathBuf {
        let (path, socket, intercept) =
            (self.root.join("relay.sock"), self.socket.clone(), Arc::new(intercept));
        let listener = UnixListener::bind(&path).unwrap();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let (socket, intercept) = (socket.clone(), intercept.clone());
                thread::spawn(move || forward(&client, &UnixStream::connect(socket)?, &*intercept));
            }
        });
        path
    }

    /// Returns the socket of a relay that seals the vault just before it passes on a call of `method`.
    pub fn sealing_relay(&self, method: &'static str) -> PathBuf {
        let socket = self.socket.clone();
        self.relay(move |call| {
            if call.contains(method) {
                Connection::open(&socket).ok("sys.seal", json!({}));
            }
            None
        })
    }
}

fn forward(
    mut client: &UnixStream,
    mut daemon: &UnixStream,
    intercept: &dyn Fn(&str) -> Option<String>,
) -> io::Result<()> {
    let (mut replies, mut back) = (daemon.try_clone()?, client.try_clone()?);
    thread::spawn(move || {
        _ = io::copy(&mut replies, &mut back);
        back.shutdown(Shutdown::Both)
    });
    for line in BufReader::new(client).lines().map_while(Result::ok) {
        if let Some(last_words) = intercept(&line) {
            client.write_all(last_words.as_bytes())?;
            break;
        }
        daemon.write_all(format!("{line}\n").as_bytes())?;
    }
    daemon.shutdown(Shutdown::Both)
}
