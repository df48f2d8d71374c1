//! Whether the vault is empty, sealed or open, and the shares given so far.

use std::sync::Arc;

use bursar_engine::SealState;
use bursar_keys::{Keyring, SubmittedShares, random};
use bursar_model::Rekey;
use bursar_shared::{Code, Result, refusals::sealed, time::Time};
use bursar_store::{Db, Header, StateDir};
use rusqlite::Connection;

#[derive(Clone)]
pub struct Seal {
    header: Option<Arc<Header>>,
    open: Option<Open>,
    /// The shares given towards the unseal or, once unsealed, towards a rekey's current phase.
    given: SubmittedShares,
}

#[derive(Clone)]
struct Open {
    keys: Arc<Keyring>,
    /// Each login records this id, so that no login survives a seal.
    unseal_id: Arc<str>,
    since: Time,
    rekey: Option<Arc<Rekey>>,
    recovery_until: Option<Time>,
    is_locked_down: bool,
}

impl Seal {
    pub fn new(header: Option<Header>) -> Self {
        Self { header: header.map(Arc::new), open: None, given: SubmittedShares::default() }
    }

    /// Opens the database. If a vault was here and is gone, it fails and does not start an empty
    /// one.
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
        let connection = bursar_store::open_writer(&path)?;
        let db = Db::new(&connection, None);
        let header = Header::load(&db)?;
        let has_owner = db.row("SELECT EXISTS (SELECT * FROM operators)", &[])? == Some((true,));
        if header.is_none() && (marked.is_some() || has_owner) {
            return Err(lost("its keys are gone from it"));
        }
        Ok((connection, Self::new(header)))
    }

    pub fn header(&self) -> Option<&Header> {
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
            (None, Some(_)) => Err(sealed()),
            (None, None) => {
                Err(sealed().hint("it is not initialised yet; create it with `bursar init`"))
            }
        }
    }

    pub fn open_since(&self) -> Option<Time> {
        self.open.as_ref().map(|open| open.since)
    }

    pub fn given(&self) -> &SubmittedShares {
        &self.given
    }

    pub fn set_given(&mut self, given: SubmittedShares) {
        self.given = given;
    }

    pub fn rekey(&self) -> Option<Arc<Rekey>> {
        self.open.as_ref()?.rekey.clone()
    }

    pub fn set_rekey(&mut self, rekey: Option<Rekey>) {
        if let Some(open) = &mut self.open {
            (open.rekey, self.given) = (rekey.map(Arc::new), SubmittedShares::default());
        }
    }

    pub fn recovery_until(&self) -> Option<Time> {
        self.open.as_ref()?.recovery_until
    }

    pub fn end_recovery(&mut self) {
        if let Some(open) = &mut self.open {
            open.recovery_until = None;
        }
    }

    /// Whether the vault's rows are in doubt, so that it releases and widens nothing.
    pub fn is_locked_down(&self) -> bool {
        self.open.as_ref().is_some_and(|open| open.is_locked_down)
    }

    pub fn set_locked_down(&mut self, is_locked_down: bool) {
        if let Some(open) = &mut self.open {
            open.is_locked_down = is_locked_down;
        }
    }

    pub fn opened(
        header: Header,
        keys: Arc<Keyring>,
        rekey: Option<Rekey>,
        recovery_until: Option<Time>,
        since: Time,
    ) -> Result<Self> {
        let unseal_id = random::id::<String>("")?.into();
        let open = Open {
            keys,
            unseal_id,
            since,
            rekey: rekey.map(Arc::new),
            recovery_until,
            is_locked_down: false,
        };
        Ok(Self { open: Some(open), ..Self::new(Some(header)) })
    }

    pub fn set_header(&mut self, header: Header) {
        self.header = Some(header.into());
    }

    /// Changes the keys of an unsealed vault without ending any login.
    pub fn replace_keys(&mut self, header: Header, keys: Arc<Keyring>) {
        if let Some(open) = &mut self.open {
            (open.keys, self.header) = (keys, Some(header.into()));
        }
    }
}

impl SealState for Seal {
    fn keys(&self) -> Option<Arc<Keyring>> {
        self.open.as_ref().map(|open| open.keys.clone())
    }

    fn unseal_id(&self) -> Option<&str> {
        self.open.as_ref().map(|open| &*open.unseal_id)
    }

    fn has_same_status(&self, other: &Self) -> bool {
        let outline = |seal: &Self| {
            let (header, rekey) = (seal.header.as_ref(), seal.rekey());
            let stored = (header.map(Arc::as_ptr), rekey.as_ref().map(Arc::as_ptr));
            (stored, seal.given.count(), seal.recovery_until(), seal.is_locked_down())
        };
        self.unseal_id() == other.unseal_id() && outline(self) == outline(other)
    }

    fn wipe(&mut self) {
        (self.open, self.given) = (None, SubmittedShares::default());
    }
}
