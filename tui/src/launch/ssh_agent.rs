//! An SSH agent that holds no private key. It lists public keys, and delegates signing to a
//! callback.
//!
//! It needs only two of the protocol's messages. The ssh-agent-lib crate is not used, because it
//! would add a second, older set of cryptographic crates.

use std::{
    fs::Permissions,
    io::{self, Write},
    os::unix::{
        fs::PermissionsExt,
        net::{UnixListener, UnixStream},
    },
    sync::Arc,
    thread,
};

use bursar_shared::names::SecretPath;
use tempfile::TempDir;

use crate::auth::ssh_agent_protocol::{
    FAILURE, IDENTITIES_ANSWER, REQUEST_IDENTITIES, SIGN_REQUEST, SIGN_RESPONSE, read_string,
    string,
};

pub struct Identity {
    pub path: SecretPath,
    /// The public key, in SSH's wire encoding.
    pub key: Vec<u8>,
}

pub struct SshAgent {
    pub path: String,
    listener: UnixListener,
    identities: Vec<Identity>,
}

type Sign = dyn Fn(&SecretPath, &[u8]) -> Option<Vec<u8>> + Send + Sync;

impl SshAgent {
    /// Binds the socket in a new folder that only this user can enter, and returns that folder too.
    pub fn bind(identities: Vec<Identity>) -> io::Result<(Self, TempDir)> {
        let mut builder = tempfile::Builder::new();
        let folder =
            builder.prefix("bursar-ssh-").permissions(Permissions::from_mode(0o700)).tempdir()?;
        let path = folder.path().join("agent").into_os_string().into_string();
        let path = path.map_err(|_| io::Error::other("TMPDIR is not UTF-8"))?;
        Ok((Self { listener: UnixListener::bind(&path)?, path, identities }, folder))
    }

    pub fn serve(
        self,
        sign: impl Fn(&SecretPath, &[u8]) -> Option<Vec<u8>> + Send + Sync + 'static,
    ) {
        let shared = Arc::new((self.identities, sign));
        thread::spawn(move || {
            while let Ok((stream, _)) = self.listener.accept() {
                let shared = shared.clone();
                let _ = thread::Builder::new()
                    .spawn(move || serve_connection(stream, &shared.0, &shared.1));
            }
        });
    }
}

fn serve_connection(
    mut stream: UnixStream,
    identities: &[Identity],
    sign: &Sign,
) -> io::Result<()> {
    loop {
        let message = read_string(&mut stream)?;
        stream.write_all(&string(&answer(&message, identities, sign).unwrap_or(vec![FAILURE])))?;
    }
}

/// Returns `None` for requests to add, remove or lock a key, and for every extension.
fn answer(message: &[u8], identities: &[Identity], sign: &Sign) -> Option<Vec<u8>> {
    match message.split_first()? {
        (&REQUEST_IDENTITIES, _) => {
            let mut reply = vec![IDENTITIES_ANSWER];
            reply.extend((identities.len() as u32).to_be_bytes());
            for Identity { path, key } in identities {
                reply.extend([string(key), string(format!("bursar:{path}").as_bytes())].concat());
            }
            Some(reply)
        }
        (&SIGN_REQUEST, mut rest) => {
            let (key, data) = (read_string(&mut rest).ok()?, read_string(&mut rest).ok()?);
            let identity = identities.iter().find(|identity| identity.key == key)?;
            Some([vec![SIGN_RESPONSE], string(&sign(&identity.path, &data)?)].concat())
        }
        _ => None,
    }
}
