//! Whether the vault is empty, sealed or open, and the shares given so far.

use std::sync::Arc;

use bursar_shared::{
    Code, Result,
    api::{MemoryLock, Status},
    time::Time,
};
use rusqlite::Connection;

use super::{given::Given, header::Header, rekey::Rekey};
use crate::{
    crypto::{Keyring, random},
    engine::Environment,
    process::StateDir,
    store::{self, Db},
};

#[derive(Clone)]
pub struct Seal {
    header: Option<Arc<Header>>,
    open: Option<Open>,
    /// Towards the unseal or, once open, towards a rekey's current phase.
    given: Given,
}

#[derive(Clone)]
struct Open {
    keys: Arc<Keyring>,
    /// Logins carry it, so none outlives the unseal during which it was made.
    unseal_id: Arc<str>,
    since: Time,
    rekey: Option<Arc<Rekey>>,
    recovery_until: Option<Time>,
}

impl Seal {
    pub(super) fn new(header: Option<Header>) -> Self {
        Self { header: header.map(Arc::new), open: None, given: Given::default() }
    }

    /// Opens the database, and refuses to stand in an empty one for a vault that was here.
    pub fn open_vault(state_dir: &StateDir) -> Result<(Connection, Self)> {
        let (path, marked) = (state_dir.database(), state_dir.marked_vault()?);
        let lost = |how: &str| {
            Code::StorageUnavailable.error(format!("{} held a vault, but {how}", path.display())).hint(format!(
                "put the file back or restore a backup; to give the vault up and start again, remove it and {}",
                state_dir.marker().display()
            ))
        };
        if marked.is_some() && path.metadata().map_or(0, |file| file.len()) == 0 {
            return Err(lost("it is missing or empty"));
        }
        let connection = store::open_writer(&path)?;
        let db = Db::new(&connection, None);
        let header = Header::load(&db)?;
        let has_owner = db.row("SELECT EXISTS (SELECT * FROM operators)", &[])? == Some((true,));
        if header.is_none() && (marked.is_some() || has_owner) {
            return Err(lost("its keys are gone from it"));
        }
        Ok((connection, Self::new(header)))
    }

    pub(super) fn header(&self) -> Option<&Header> {
        self.header.as_deref()
    }

    pub fn require_header(&self) -> Result<Arc<Header>> {
        self.header.clone().ok_or_else(|| {
            Code::Uninitialized
                .error("the vault is not initialised")
                .hint("create it with `bursar init`")
        })
    }

    pub fn vault_id(&self) -> Result<String> {
        Ok(self.require_header()?.vault_id().to_string())
    }

    pub fn require_open(&self) -> Result<()> {
        match (&self.open, &self.header) {
            (Some(_), _) => Ok(()),
            (None, Some(_)) => Err(super::sealed()),
            (None, None) => {
                Err(super::sealed().hint("it is not initialised yet; create it with `bursar init`"))
            }
        }
    }

    pub fn keys(&self) -> Option<Arc<Keyring>> {
        self.open.as_ref().map(|open| open.keys.clone())
    }

    pub fn unseal_id(&self) -> Option<&str> {
        self.open.as_ref().map(|open| &*open.unseal_id)
    }

    pub fn open_since(&self) -> Option<Time> {
        self.open.as_ref().map(|open| open.since)
    }

    pub(super) fn given(&self) -> &Given {
        &self.given
    }

    pub(super) fn set_given(&mut self, given: Given) {
        self.given = given;
    }

    pub(super) fn rekey(&self) -> Option<Arc<Rekey>> {
        self.open.as_ref()?.rekey.clone()
    }

    pub(super) fn set_rekey(&mut self, rekey: Option<Rekey>) {
        if let Some(open) = &mut self.open {
            (open.rekey, self.given) = (rekey.map(Arc::new), Given::default());
        }
    }

    pub(super) fn recovery_until(&self) -> Option<Time> {
        self.open.as_ref()?.recovery_until
    }

    pub(super) fn end_recovery(&mut self) {
        if let Some(open) = &mut self.open {
            open.recovery_until = None;
        }
    }

    pub(super) fn opened(
        header: Header,
        keys: Arc<Keyring>,
        rekey: Option<Rekey>,
        recovery_until: Option<Time>,
        since: Time,
    ) -> Result<Self> {
        let unseal_id = random::id::<String>("")?.into();
        let open = Open { keys, unseal_id, since, rekey: rekey.map(Arc::new), recovery_until };
        Ok(Self { open: Some(open), ..Self::new(Some(header)) })
    }

    pub fn set_header(&mut self, header: Header) {
        self.header = Some(header.into());
    }

    /// Changes the keys of an open vault; logins go on.
    pub(super) fn replace_keys(&mut self, header: Header, keys: Arc<Keyring>) {
        if let Some(open) = &mut self.open {
            (open.keys, self.header) = (keys, Some(header.into()));
        }
    }

    pub fn wipe(&mut self) {
        (self.open, self.given) = (None, Given::default());
    }

    pub fn same_unseal(&self, other: &Self) -> bool {
        self.unseal_id() == other.unseal_id()
    }

    /// Whether the two give the same status.
    pub fn looks_like(&self, other: &Self) -> bool {
        let outline = |seal: &Self| {
            let (header, rekey) = (seal.header.as_ref(), seal.rekey());
            let stored = (header.map(Arc::as_ptr), rekey.as_ref().map(Arc::as_ptr));
            (stored, seal.given.count(), seal.recovery_until())
        };
        self.same_unseal(other) && outline(self) == outline(other)
    }

    pub fn status(&self, env: &Environment) -> Status {
        let (header, keys) = (self.header(), self.keys());
        let unsealing = Some(&self.given).filter(|_| keys.is_none());
        let given = unsealing.map(Given::numbers).unwrap_or_default();
        let rekey = self.rekey().zip(header);
        let mut warnings: Vec<String> = env.storage_fault.lock().iter().cloned().collect();
        warnings.extend(env.faults.lock().values().cloned());
        warnings.extend(crate::identity::bootstrap::warning(&env.config));
        if env.memory_lock == MemoryLock::None {
            warnings.push(
                "no memory can be locked, so keys may reach swap; raise RLIMIT_MEMLOCK".into(),
            );
        }
        Status {
            initialized: header.is_some(),
            sealed: keys.is_none(),
            threshold: header.map_or(0, |header| header.shares.threshold),
            shares: header.map_or(0, |header| header.shares.count()),
            progress: given.len() as u8,
            given,
            progress_lapses_at: unsealing.and_then(Given::lapses_at),
            vault_id: header.map(|header| header.vault_id().to_string()),
            version: env!("CARGO_PKG_VERSION").into(),
            kek_version: keys.map(|keys| keys.kek_version()),
            generation: header.map_or(0, |header| header.shares.generation),
            passphrase: header.is_some_and(|header| header.passphrase.is_some()),
            recovery_until: self.recovery_until(),
            rekey: rekey.map(|(rekey, header)| rekey.info(header, self.given.numbers()).into()),
            backed_up_at: header.and_then(|header| header.backed_up_at),
            gateway: env.gateway.url(),
            sso: env.issuers.for_sign_in().map(|issuer| issuer.settings.name.clone()).collect(),
            memory_lock: env.memory_lock,
            warnings,
        }
    }
}
