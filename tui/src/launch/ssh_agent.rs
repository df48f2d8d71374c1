//! An SSH agent that holds no private key. It lists public keys, and delegates signing to a
//! callback.
//!
//! It needs only three of the protocol's messages. The ssh-agent-lib crate is not used, because it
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

use bursar_shared::{api::SshServerProof, names::SecretPath};
use tempfile::TempDir;

use crate::auth::ssh_agent_protocol::{
    EXTENSION, FAILURE, IDENTITIES_ANSWER, REQUEST_IDENTITIES, SIGN_REQUEST, SIGN_RESPONSE,
    SUCCESS, read_string, string,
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

type Sign<'a> =
    dyn Fn(&SecretPath, &[u8], Option<SshServerProof>) -> Option<Vec<u8>> + Send + Sync + 'a;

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
        sign: impl Fn(&SecretPath, &[u8], Option<SshServerProof>) -> Option<Vec<u8>>
        + Send
        + Sync
        + 'static,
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

pub fn serve_connection(
    mut stream: UnixStream,
    identities: &[Identity],
    sign: &Sign,
) -> io::Result<()> {
    let mut server = None;
    loop {
        let message = read_string(&mut stream)?;
        stream.write_all(&string(
            &answer(&message, identities, sign, &mut server).unwrap_or(vec![FAILURE]),
        ))?;
    }
}

/// Returns `None` for requests to add, remove or lock a key, and for most extensions.
/// `server` keeps what OpenSSH has said of the server that it is talking to.
fn answer(
    message: &[u8],
    identities: &[Identity],
    sign: &Sign,
    server: &mut Option<SshServerProof>,
) -> Option<Vec<u8>> {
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
            Some(
                [vec![SIGN_RESPONSE], string(&sign(&identity.path, &data, server.clone())?)]
                    .concat(),
            )
        }
        (&EXTENSION, mut rest) => {
            let mut field = || read_string(&mut rest).ok();
            let (name, host_key, _session, signature) = (field()?, field()?, field()?, field()?);
            (name == b"session-bind@openssh.com").then_some(())?;
            *server = Some(SshServerProof {
                host_key_base64: host_key.into(),
                signature_base64: signature.into(),
            });
            Some(vec![SUCCESS])
        }
        _ => None,
    }
}
