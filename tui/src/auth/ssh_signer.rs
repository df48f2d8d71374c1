//! Signs a statement with one of the operator's SSH keys, through their own ssh-agent.

use std::{env, io::Write, os::unix::net::UnixStream, path::Path, time::Duration};

use bursar_shared::{
    Code, Error, Result,
    api::{SIGNATURE_NAMESPACE, SignedStatement},
    decode,
    error::OrFail,
    source,
};
use ssh_key::{HashAlg, LineEnding, PublicKey, Signature, SshSig};

use super::ssh_agent_protocol::{
    IDENTITIES_ANSWER, REQUEST_IDENTITIES, SIGN_REQUEST, SIGN_RESPONSE, read_string, string,
};

/// How long a person has to touch their security key, or to confirm its use.
const PATIENCE: Duration = Duration::from_mins(1);

/// A key that the ssh-agent holds.
pub struct Signer {
    agent: UnixStream,
    key: PublicKey,
}

/// Reads a `.pub` file. A private key is refused here, so that it is never sent.
pub fn read_public_key(file: &Path) -> Result<String> {
    let text = decode::text(&source::bytes(Some(file), 64 << 10)?)
        .map_err(|error| error.within(file.display()))?;
    match PublicKey::from_openssh(text.expose().trim()) {
        Ok(_) => Ok(text.expose().trim().to_owned()),
        Err(_) => Err(Code::Failed
            .error(format!("{} does not hold one SSH public key", file.display()))
            .hint("name the file that ends in .pub")),
    }
}

fn ask(mut agent: &UnixStream, message: &[u8], expected: u8) -> Result<Option<Vec<u8>>> {
    let reply = agent
        .write_all(&string(message))
        .and_then(|()| read_string(&mut agent))
        .or_fail("talk to the ssh-agent")?;
    Ok(reply.strip_prefix(&[expected]).map(<[u8]>::to_vec))
}

fn not_loaded(problem: &str) -> Error {
    Code::FactorRequired.error(problem).hint("load your key with `ssh-add`, or use a code")
}

impl Signer {
    /// Finds one of these public keys in the agent at `SSH_AUTH_SOCK`.
    pub fn find(public_keys: &[String]) -> Result<Self> {
        let socket =
            env::var_os("SSH_AUTH_SOCK").ok_or_else(|| not_loaded("SSH_AUTH_SOCK is not set"))?;
        let agent = UnixStream::connect(socket)
            .map_err(|cause| not_loaded(&format!("cannot reach the ssh-agent: {cause}")))?;
        agent.set_read_timeout(Some(PATIENCE)).or_fail("talk to the ssh-agent")?;
        let listing = ask(&agent, &[REQUEST_IDENTITIES], IDENTITIES_ANSWER)?.unwrap_or_default();
        // After a count, each key is followed by its comment.
        let mut rest = listing.get(4..).unwrap_or_default();
        let held: Vec<_> = std::iter::from_fn(|| read_string(&mut rest).ok()).step_by(2).collect();
        let mut keys = public_keys.iter().filter_map(|line| PublicKey::from_openssh(line).ok());
        let key = keys.find(|key| key.to_bytes().is_ok_and(|blob| held.contains(&blob)));
        Ok(Self {
            agent,
            key: key.ok_or_else(|| not_loaded("the ssh-agent does not hold your key"))?,
        })
    }

    /// This blocks while a security key waits to be touched.
    pub fn sign(&self, statement: String) -> Result<SignedStatement> {
        const HASH: HashAlg = HashAlg::Sha512;
        let data = SshSig::signed_data(SIGNATURE_NAMESPACE, HASH, statement.as_bytes())
            .or_fail("encode the statement")?;
        let (key, no_flags) = (self.key.to_bytes().or_fail("encode the key")?, vec![0; 4]);
        let request = [vec![SIGN_REQUEST], string(&key), string(&data), no_flags].concat();
        let reply = ask(&self.agent, &request, SIGN_RESPONSE)?.ok_or_else(|| {
            Code::FactorRequired
                .error("the ssh-agent did not sign")
                .hint("touch the security key when it blinks, or confirm the key's use")
        })?;
        let blob = read_string(&mut reply.as_slice()).or_fail("read the signature")?;
        let signature = Signature::try_from(blob.as_slice())
            .and_then(|signature| {
                SshSig::new(self.key.key_data().clone(), SIGNATURE_NAMESPACE, HASH, signature)
            })
            .and_then(|signature| signature.to_pem(LineEnding::LF));
        Ok(SignedStatement { statement, signature: signature.or_fail("read the signature")? })
    }
}
