//! SSH keys. Each is an ordinary secret in OpenSSH's format, which the daemon signs with.

use std::sync::Arc;

use bursar_keys::{ssh_keys, ssh_purpose};
use bursar_model::Grant;
use bursar_shared::{
    Code, Result,
    api::{
        BrokerRequest, Page, SecretPut, SshGenerate, SshIdentity, SshImport, SshKeyInfo, SshKind,
        SshList, SshOpen, SshSign, SshSigned, Via,
    },
    error::OrFail,
    names::SecretPath,
    secret::SecretBytes,
};
use bursar_store::Pager;
use ed25519_dalek::Signer;
use ssh_key::{HashAlg, LineEnding, PrivateKey, PublicKey};

use super::authorize::authorize;
use crate::{grants, records::Secret, secrets, state::Call};

handlers! {
    SshGenerate => staged(generate, store);
    SshImport => staged(import, store);
    SshList => read(list);
    SshOpen => write(open);
    SshSign => write(sign);
}

pub struct NewKey {
    path: SecretPath,
    key: PrivateKey,
    overwrite: bool,
}

fn generate(_: &mut Call, SshGenerate { path, kind, overwrite }: SshGenerate) -> Result<NewKey> {
    Ok(NewKey { path, key: ssh_keys::generate(kind.unwrap_or(SshKind::Ed25519))?, overwrite })
}

fn import(_: &mut Call, params: SshImport) -> Result<NewKey> {
    let key = ssh_keys::read(params.private_key.expose().as_bytes(), params.passphrase.as_ref())?;
    Ok(NewKey { path: params.path, key, overwrite: params.overwrite })
}

fn store(call: &mut Call, NewKey { path, key, overwrite }: NewKey) -> Result<SshKeyInfo> {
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

fn list(call: &mut Call, params: SshList) -> Result<Page<SshKeyInfo>> {
    let pager = Pager::new(&params)?;
    let secrets: Vec<Secret> = call.db.all(
        "WHERE namespace = ? AND path > ? AND ssh_public_key IS NOT NULL ORDER BY path LIMIT 1001",
        &[&call.namespace, &pager.cursor_or(String::new())?],
    )?;
    pager.fill(secrets.into_iter().filter_map(info).map(|key| (key.path.clone(), key)))
}

fn key_at(call: &Call, path: &SecretPath) -> Result<PrivateKey> {
    let secret = Secret::named(call, path)?;
    ssh_keys::read(secret.value(&call.db, secret.version)?.expose(), None).map_err(|_| {
        Code::Conflict
            .error(format!("{path} does not hold an SSH key that the daemon can sign with"))
            .hint("an operator stores one with `bursar ssh generate` or `bursar ssh import`")
    })
}

fn open(call: &mut Call, SshOpen { path, project, reason }: SshOpen) -> Result<SshIdentity> {
    authorize(
        call,
        BrokerRequest { project, via: Via::Ssh(path.clone()), reason, check_only: false },
    )?;
    Ok(SshIdentity { key_base64: public_key(call, &path)? })
}

/// In SSH's wire encoding.
pub fn public_key(call: &Call, path: &SecretPath) -> Result<SecretBytes> {
    Ok(key_at(call, path)?.public_key().to_bytes().or_fail("encode the public key")?.into())
}

fn sign(call: &mut Call, SshSign { path, project, data_base64 }: SshSign) -> Result<SshSigned> {
    let via = Via::Ssh(path.clone());
    let cover = authorize(call, BrokerRequest { project, via, reason: None, check_only: true })?;
    sign_under(call, &path, data_base64.expose(), cover)
}

pub fn sign_under(
    call: &mut Call,
    path: &SecretPath,
    data: &[u8],
    cover: Vec<Arc<Grant>>,
) -> Result<SshSigned> {
    let purpose = ssh_purpose::of(data).ok_or_else(|| {
        Code::Forbidden
            .error("this is neither an SSH login nor an SSH signature of a commit or file")
            .hint("a key in the vault signs nothing else, so it cannot issue certificates")
    })?;
    call.note("signs", purpose);
    let signature = key_at(call, path)?.try_sign(data).or_fail("sign")?;
    grants::record_use(call, cover)?;
    let secret = Secret::named(call, path)?;
    secrets::note_use(call, [&secret]);
    Ok(SshSigned {
        signature_base64: Vec::try_from(signature).or_fail("encode the signature")?.into(),
    })
}
