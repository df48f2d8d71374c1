//! SSH keys. Each is an ordinary secret in OpenSSH's format, which the daemon signs with.

mod keys;
mod purpose;

use bursar_shared::{
    Code, Result,
    api::{
        Page, SecretPut, SshGenerate, SshIdentity, SshImport, SshKeyInfo, SshKind, SshList,
        SshOpen, SshSign, SshSigned, Via,
    },
    error::OrFail,
    names::SecretPath,
    secret::SecretBytes,
};
use ed25519_dalek::Signer;
use ssh_key::{HashAlg, LineEnding, PrivateKey, PublicKey};

use super::Wish;
use crate::{
    engine::Call,
    grants,
    secrets::{self, Secret},
    store::Pager,
};

pub struct NewKey {
    path: SecretPath,
    key: PrivateKey,
    overwrite: bool,
}

pub fn generate(
    _: &mut Call,
    SshGenerate { path, kind, overwrite }: SshGenerate,
) -> Result<NewKey> {
    Ok(NewKey { path, key: keys::generate(kind.unwrap_or(SshKind::Ed25519))?, overwrite })
}

pub fn import(_: &mut Call, params: SshImport) -> Result<NewKey> {
    let key = keys::read(params.private_key.expose().as_bytes(), params.passphrase.as_ref())?;
    Ok(NewKey { path: params.path, key, overwrite: params.overwrite })
}

pub fn store(call: &mut Call, NewKey { path, key, overwrite }: NewKey) -> Result<SshKeyInfo> {
    if !overwrite && !Secret::look_up(&call.db, &call.namespace, &path)?.is_absent() {
        return Err(Code::Conflict
            .error(format!("a secret exists at {path}"))
            .hint("choose another path, or pass --overwrite to make this key its next version"));
    }
    let text = key.to_openssh(LineEnding::LF).or_fail("encode the key")?;
    let put = SecretPut::new(path.clone(), text.as_bytes().to_vec().into());
    secrets::put(call, SecretPut { broker_only: Some(true), ..put })?;
    call.note("fingerprint", key.fingerprint(HashAlg::Sha256));
    info(Secret::named(call, &path)?)
        .ok_or_else(|| Code::Internal.error("the key does not read back"))
}

/// The public key of a value that is a private one, however it was stored.
pub fn public_half(value: &SecretBytes) -> Option<String> {
    let key =
        keys::looks_like_one(value.expose()).then(|| keys::read(value.expose(), None))?.ok()?;
    // Without its comment, which may hold anything.
    PublicKey::from(key.public_key().key_data().clone()).to_openssh().ok()
}

fn info(secret: Secret) -> Option<SshKeyInfo> {
    let public_key = secret.ssh_public_key.as_ref()?;
    Some(SshKeyInfo {
        fingerprint: PublicKey::from_openssh(public_key)
            .ok()?
            .fingerprint(HashAlg::Sha256)
            .to_string(),
        public_key: format!("{public_key} bursar:{}", secret.path),
        broker_only: secret.is_broker_only(),
        updated_at: secret.updated_at,
        path: secret.path,
    })
}

pub fn list(call: &mut Call, params: SshList) -> Result<Page<SshKeyInfo>> {
    let pager = Pager::new(&params)?;
    let secrets: Vec<Secret> = call.db.all(
        "WHERE namespace = ? AND path > ? AND ssh_public_key IS NOT NULL ORDER BY path LIMIT 1001",
        &[&call.namespace, &pager.cursor_or(String::new())?],
    )?;
    pager.fill(secrets.into_iter().filter_map(info).map(|key| (key.path.clone(), key)))
}

fn key_at(call: &Call, path: &SecretPath) -> Result<PrivateKey> {
    let secret = Secret::named(call, path)?;
    keys::read(secret.value(&call.db, secret.version)?.expose(), None).map_err(|_| {
        Code::Conflict
            .error(format!("{path} does not hold an SSH key that the daemon can sign with"))
            .hint("an operator stores one with `bursar ssh generate` or `bursar ssh import`")
    })
}

pub fn open(call: &mut Call, SshOpen { path, project, reason }: SshOpen) -> Result<SshIdentity> {
    super::authorize(call, Wish { project, via: Via::Ssh(path.clone()), reason, may_ask: true })?;
    let key = key_at(call, &path)?.public_key().to_bytes().or_fail("encode the public key")?;
    Ok(SshIdentity { key_base64: key.into() })
}

pub fn sign(call: &mut Call, SshSign { path, project, data_base64 }: SshSign) -> Result<SshSigned> {
    let via = Via::Ssh(path.clone());
    let cover = super::authorize(call, Wish { project, via, reason: None, may_ask: false })?;
    let purpose = purpose::of(data_base64.expose()).ok_or_else(|| {
        Code::Forbidden
            .error("this is neither an SSH login nor an SSH signature of a commit or file")
            .hint("a key in the vault signs nothing else, so it cannot issue certificates")
    })?;
    call.note("signs", purpose);
    let signature = key_at(call, &path)?.try_sign(data_base64.expose()).or_fail("sign")?;
    grants::spend(call, cover)?;
    Ok(SshSigned {
        signature_base64: Vec::try_from(signature).or_fail("encode the signature")?.into(),
    })
}
