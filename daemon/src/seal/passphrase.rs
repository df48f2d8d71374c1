//! The optional passphrase: a second way to the root key, at a prompt or unattended at start.

use std::{path::PathBuf, sync::Arc};

use bursar_shared::{
    Code, Result,
    api::{PassphraseRemove, PassphraseSet, Status, SysUnsealPassphrase},
    decode, limits,
    private_file::{self, Others},
    secret::SecretText,
};
use serde::{Deserialize, Serialize};

use super::{header::Header, share::VaultId};
use crate::{
    crypto::{Door, RootKey},
    engine::{Call, Engine},
    identity::password::{Recipe, Stretched},
    notify,
    process::Config,
    store::Db,
};

const FAULT: &str = "passphrase";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Passphrase {
    #[serde(flatten)]
    recipe: Recipe,
    #[serde(flatten)]
    door: Door,
}

impl Passphrase {
    /// The same passphrase before a new root key. A damaged one is reported, and dropped.
    pub(super) fn moved(&self, db: &Db, vault_id: VaultId, root: &RootKey) -> Result<Option<Self>> {
        let door = self.door.moved(&vault_id.0, db.keys()?.root(), root)?;
        if door.is_none() {
            db.damaged("the vault's record of its passphrase".into(), &[]);
        }
        Ok(door.map(|door| Self { recipe: self.recipe, door }))
    }
}

fn stored(header: &Header) -> Result<&Passphrase> {
    header.passphrase.as_ref().ok_or_else(|| {
        Code::NotFound
            .error("the vault has no passphrase")
            .hint("its shares open it; an owner can then run `bursar passphrase set`")
    })
}

fn stretch(call: &Call, passphrase: &SecretText) -> Result<Stretched> {
    stored(&*call.memory.seal.require_header()?)?.recipe.stretch(passphrase)
}

fn root_behind(header: &Header, stretched: &Stretched) -> Result<RootKey> {
    stored(header)?.door.open(stretched.key(), &header.vault_id().0).ok_or_else(|| {
        Code::Unauthorized
            .error("the passphrase is wrong")
            .hint("if it is lost, a quorum of shares does in its place")
    })
}

/// The slow half of `sys.unseal_passphrase`, off the writer.
pub fn prepare_unseal(call: &mut Call, params: SysUnsealPassphrase) -> Result<Stretched> {
    stretch(call, &params.passphrase)
}

/// On an open vault it only judges the passphrase.
pub fn unseal(call: &mut Call, stretched: Stretched) -> Result<Status> {
    let header = call.memory.seal.require_header()?;
    let root = root_behind(&header, &stretched)?;
    if call.memory.seal.keys().is_none() {
        super::open(call, header.open_keyring(root)?, false)?;
    }
    super::status(call, ())
}

/// What stands beside the owner's login, so that one stolen login cannot gain a way to unseal.
pub enum Proof {
    Current(Stretched),
    Shares(Vec<SecretText>),
}

impl Proof {
    fn require(&self, call: &mut Call, header: &Header) -> Result<()> {
        match self {
            Self::Current(stretched) => {
                root_behind(header, stretched)?;
                call.note("proof", "passphrase");
            }
            Self::Shares(shares) if !shares.is_empty() => {
                let numbers = super::prove_quorum(call, shares)?;
                call.note("proof", format!("shares {numbers}"));
            }
            Self::Shares(_)
                if call.memory.seal.recovery_until().is_some_and(|end| call.now < end) =>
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

pub fn prepare_set(call: &mut Call, params: PassphraseSet) -> Result<(Stretched, Proof)> {
    if params.passphrase.expose().chars().count() < limits::PASSPHRASE_CHARS_MIN {
        return Err(Code::InvalidParams
            .error(format!("the passphrase is shorter than {} characters", limits::PASSPHRASE_CHARS_MIN))
            .hint("whoever copies the database can guess at it without limit; use six unrelated words"));
    }
    let proof = match &params.current {
        Some(current) => Proof::Current(stretch(call, current)?),
        None => Proof::Shares(params.shares),
    };
    Ok((Recipe::unaided()?.stretch(&params.passphrase)?, proof))
}

pub fn set(call: &mut Call, (stretched, proof): (Stretched, Proof)) -> Result<Status> {
    let header = call.memory.seal.require_header()?;
    proof.require(call, &header)?;
    let door = Door::new(stretched.key(), &header.vault_id().0, call.db.keys()?.root())?;
    let verb = if header.passphrase.is_some() { "changed" } else { "set" };
    replace(call, &header, Some(Passphrase { recipe: stretched.recipe(), door }), verb)
}

/// The passphrase itself is no proof here: the shares must be seen to exist before they are the only way in.
pub fn remove(call: &mut Call, params: PassphraseRemove) -> Result<Status> {
    let header = call.memory.seal.require_header()?;
    stored(&header)?;
    Proof::Shares(params.shares).require(call, &header)?;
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
    call.memory.seal.set_header(header);
    call.memory.seal.end_recovery();
    call.env.faults.lock().remove(FAULT);
    super::status(call, ())
}

/// The config's file, or else the systemd credential `passphrase`.
fn source(config: &Config) -> Option<PathBuf> {
    let folder = std::env::var_os("CREDENTIALS_DIRECTORY").map(PathBuf::from);
    let credential = folder.map(|folder| folder.join("passphrase")).filter(|file| file.exists());
    config.passphrase_file.clone().or(credential)
}

fn read(file: &std::path::Path) -> Result<SecretText> {
    let missing = || Code::Failed.error(format!("there is no file {}", file.display()));
    let bytes = private_file::read(file, Others::Nothing)?.ok_or_else(missing)?;
    decode::single_line(&bytes).map_err(|error| error.within(file.display()))
}

pub fn check_file(config: &Config) -> Result<()> {
    let place = config.passphrase_file.as_ref().and_then(|_| config.place(&["passphrase_file"]));
    let found = source(config).iter().try_for_each(|file| read(file).map(drop));
    found.map_err(|error| place.into_iter().fold(error, bursar_shared::Error::within))
}

/// Tried once, so that a vault which someone seals stays sealed. If it fails, the shares still work.
pub async fn unseal_at_start(engine: &Arc<Engine>) {
    let Some(file) = source(&engine.env.config) else { return };
    let action = "sys.unseal_passphrase";
    let prepare = move |call: &mut Call| stretch(call, &read(&file)?);
    let stretched = engine.peek(engine.env.origin(action), prepare).await;
    let opened = engine.chore(action, |call| {
        call.record();
        unseal(call, stretched?)
    });
    if let Err(error) = opened.await {
        let warning =
            format!("the passphrase file did not open the vault at start: {}", error.in_words());
        tracing::warn!("{warning}");
        engine.env.faults.lock().insert(FAULT, warning);
    }
}
