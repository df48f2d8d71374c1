//! The optional passphrase, which also unseals the vault: at a prompt, or unattended at start.

use std::sync::Arc;

use bursar_config::secret_file;
use bursar_engine::SealState;
use bursar_keys::{Argon2Params, Passphrase, PassphraseWrap, RootKey, StretchedPassword};
use bursar_model::{Action, Topic};
use bursar_shared::{
    Code, Result,
    api::{PassphraseRemove, PassphraseSet, Status, SysUnsealPassphrase},
    limits,
    methods::MethodId,
    secret::SecretText,
};
use bursar_store::Header;

use super::{
    status::status,
    unseal::{open, prove_quorum},
};
use crate::{
    notify,
    state::{Call, Engine},
};

handlers! {
    SysUnsealPassphrase => staged(prepare_unseal, unseal);
    PassphraseSet => staged(prepare_set, set);
    PassphraseRemove => write(remove);
}

fn stored(header: &Header) -> Result<&Passphrase> {
    header.passphrase.as_ref().ok_or_else(|| {
        Code::NotFound
            .error("the vault has no passphrase")
            .hint("its shares open it; an owner can then run `bursar passphrase set`")
    })
}

fn stretch(call: &Call, passphrase: &SecretText) -> Result<StretchedPassword> {
    stored(&*call.state.seal.require_header()?)?.argon2.stretch(passphrase)
}

fn unwrap_root(header: &Header, stretched: &StretchedPassword) -> Result<RootKey> {
    stored(header)?.wrap.open(stretched.key(), &header.vault_id().0).ok_or_else(|| {
        Code::Unauthorized
            .error("the passphrase is wrong")
            .hint("if it is lost, a quorum of shares does in its place")
    })
}

/// The slow half of `sys.unseal_passphrase`, off the writer.
fn prepare_unseal(call: &mut Call, params: SysUnsealPassphrase) -> Result<StretchedPassword> {
    stretch(call, &params.passphrase)
}

/// If the vault is already unsealed, this only checks the passphrase.
fn unseal(call: &mut Call, stretched: StretchedPassword) -> Result<Status> {
    let header = call.state.seal.require_header()?;
    let root = unwrap_root(&header, &stretched)?;
    if call.state.seal.keys().is_none() {
        open(call, header.open_keyring(root)?, false)?;
    }
    status(call, ())
}

/// The proof required in addition to the owner's login, so that a stolen login alone cannot add a
/// way to unseal.
pub enum PassphraseProof {
    Current(StretchedPassword),
    Shares(Vec<SecretText>),
}

impl PassphraseProof {
    fn require(&self, call: &mut Call, header: &Header) -> Result<()> {
        match self {
            Self::Current(stretched) => {
                unwrap_root(header, stretched)?;
                call.note("proof", "passphrase");
            }
            Self::Shares(shares) if !shares.is_empty() => {
                let numbers = prove_quorum(call, shares)?;
                call.note("proof", format!("shares {numbers}"));
            }
            Self::Shares(_)
                if call.state.seal.recovery_until().is_some_and(|end| call.now < end) =>
            {
                call.note("proof", "recovery");
            }
            Self::Shares(_) => {
                return Err(Code::Forbidden
                    .error(format!("this needs {} of the shares", header.shares.threshold))
                    .hint("only to change a passphrase, the current one does in their place"));
            }
        }
        Ok(())
    }
}

fn prepare_set(
    call: &mut Call,
    params: PassphraseSet,
) -> Result<(StretchedPassword, PassphraseProof)> {
    if params.passphrase.expose().chars().count() < limits::PASSPHRASE_CHARS_MIN {
        return Err(Code::InvalidParams
            .error(format!("the passphrase is shorter than {} characters", limits::PASSPHRASE_CHARS_MIN))
            .hint("whoever copies the database can guess at it without limit; use six unrelated words"));
    }
    let proof = match &params.current {
        Some(current) => PassphraseProof::Current(stretch(call, current)?),
        None => PassphraseProof::Shares(params.shares),
    };
    Ok((Argon2Params::for_passphrase()?.stretch(&params.passphrase)?, proof))
}

fn set(
    call: &mut Call,
    (stretched, proof): (StretchedPassword, PassphraseProof),
) -> Result<Status> {
    let header = call.state.seal.require_header()?;
    proof.require(call, &header)?;
    let wrap = PassphraseWrap::new(stretched.key(), &header.vault_id().0, call.db.keys()?.root())?;
    let verb = if header.passphrase.is_some() { "changed" } else { "set" };
    replace(call, &header, Some(Passphrase { argon2: stretched.argon2(), wrap }), verb)
}

/// The passphrase is not accepted as proof here. The shares must be shown to exist before they
/// become the only way to unseal.
fn remove(call: &mut Call, params: PassphraseRemove) -> Result<Status> {
    let header = call.state.seal.require_header()?;
    stored(&header)?;
    PassphraseProof::Shares(params.shares).require(call, &header)?;
    replace(call, &header, None, "removed")
}

fn replace(
    call: &mut Call,
    header: &Header,
    passphrase: Option<Passphrase>,
    verb: &str,
) -> Result<Status> {
    let header = Header { passphrase, ..header.clone() };
    header.save(&call.db)?;
    notify::events::keys_changed(call, format!("{} {verb} the vault's passphrase", call.actor()))?;
    call.state.seal.set_header(header);
    call.state.seal.end_recovery();
    call.env.warnings.clear(Topic::Passphrase);
    status(call, ())
}

/// Tries only once, so that a vault which someone seals stays sealed. If it fails, the shares still
/// work.
pub async fn unseal_at_start(engine: &Arc<Engine>) {
    let Some(file) = engine.services.config().passphrase_source() else { return };
    let action = Action::Method(MethodId::SysUnsealPassphrase);
    let prepare = move |call: &mut Call| stretch(call, &secret_file::line(&file)?);
    let stretched = engine.read_unrecorded(engine.env.origin(action), prepare).await;
    let opened = engine.write_internal(action, |call| {
        call.record();
        unseal(call, stretched?)
    });
    if let Err(error) = opened.await {
        let warning =
            format!("the passphrase file did not open the vault at start: {}", error.in_words());
        tracing::warn!("{warning}");
        engine.env.warnings.set(Topic::Passphrase, warning);
    }
}
