//! Whether the vault is empty, sealed or open, and the shares given so far.

use std::sync::Arc;

use bursar_shared::{
    Code, Result,
    api::{MemoryLock, Status},
    limits,
    time::Time,
};
use rusqlite::Connection;

use super::{
    header::Header,
    share::{Refusal, Share},
};
use crate::{
    crypto::{Keyring, UnsealKey, random},
    engine::Environment,
    process::StateDir,
    store::{self, Db},
};

#[derive(Clone)]
pub struct Seal {
    header: Option<Arc<Header>>,
    state: State,
}

#[derive(Clone)]
enum State {
    Sealed {
        given: Vec<Arc<Share>>,
        since: Option<Time>,
    },
    /// Logins carry `unseal_id`, so none outlives the unseal during which it was made.
    Open {
        keys: Arc<Keyring>,
        unseal_id: Arc<str>,
    },
}

const UNTOUCHED: State = State::Sealed { given: Vec::new(), since: None };

impl Seal {
    pub(super) fn new(header: Option<Header>) -> Self {
        Self { header: header.map(Arc::new), state: UNTOUCHED }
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

    pub(super) fn require_header(&self) -> Result<Arc<Header>> {
        self.header.clone().ok_or_else(|| {
            Code::Uninitialized
                .error("the vault is not initialised")
                .hint("create it with `bursar init`")
        })
    }

    pub fn vault_id(&self) -> Result<String> {
        Ok(self.require_header()?.vault_id.to_string())
    }

    pub fn require_open(&self) -> Result<()> {
        match self.state {
            State::Open { .. } => Ok(()),
            State::Sealed { .. } if self.header.is_some() => Err(super::sealed()),
            State::Sealed { .. } => {
                Err(super::sealed().hint("it is not initialised yet; create it with `bursar init`"))
            }
        }
    }

    pub fn keys(&self) -> Option<Arc<Keyring>> {
        if let State::Open { keys, .. } = &self.state { Some(keys.clone()) } else { None }
    }

    pub fn unseal_id(&self) -> Option<&str> {
        if let State::Open { unseal_id, .. } = &self.state { Some(unseal_id) } else { None }
    }

    fn given(&self) -> &[Arc<Share>] {
        if let State::Sealed { given, .. } = &self.state { given } else { &[] }
    }

    fn lapses_at(&self) -> Option<Time> {
        if let State::Sealed { since, .. } = self.state {
            Some(since? + limits::UNSEAL_PROGRESS)
        } else {
            None
        }
    }

    pub(super) fn progress_has_lapsed(&self, now: Time) -> bool {
        self.lapses_at().is_some_and(|lapse| now >= lapse)
    }

    pub(super) fn require_new(&self, share: Share) -> Result<Share, Refusal> {
        let repeated = self.given().iter().any(|given| given.number == share.number);
        if repeated { Err(Refusal::AlreadyGiven(share.number)) } else { Ok(share) }
    }

    /// Adds a share that has been judged good. With the last of a quorum, gives the key.
    pub(super) fn give(&mut self, share: Share, now: Time) -> Result<Option<UnsealKey>> {
        let threshold = self.require_header()?.threshold;
        let State::Sealed { given, since } = &mut self.state else { return Ok(None) };
        since.get_or_insert(now);
        given.push(Arc::new(share));
        Ok(Share::combine(given.iter().map(Arc::as_ref), threshold))
    }

    /// What a share holder wants to know after a refusal.
    pub(super) fn still_needed(&self) -> String {
        let needed = self
            .header()
            .map_or(0, |header| usize::from(header.threshold))
            .saturating_sub(self.given().len());
        let verb = if needed == 1 { "is" } else { "are" };
        match self.given().len() {
            _ if self.keys().is_some() => "the vault is already unsealed".into(),
            0 => format!("no share has been given yet; {needed} {verb} needed"),
            1 => format!("the share given so far still counts; {needed} more {verb} needed"),
            given => {
                format!("the {given} shares given so far still count; {needed} more {verb} needed")
            }
        }
    }

    pub(super) fn open(&mut self, header: Header, keys: Arc<Keyring>) -> Result<()> {
        self.state = State::Open { keys, unseal_id: random::id::<String>("")?.into() };
        self.header = Some(header.into());
        Ok(())
    }

    /// Changes the keys of an open vault; logins go on.
    pub(super) fn replace_keys(&mut self, header: Header, new_keys: Arc<Keyring>) {
        if let State::Open { keys, .. } = &mut self.state {
            (*keys, self.header) = (new_keys, Some(header.into()));
        }
    }

    pub(super) fn forget_shares(&mut self) {
        if self.keys().is_none() {
            self.wipe();
        }
    }

    pub fn wipe(&mut self) {
        self.state = UNTOUCHED;
    }

    pub fn same_unseal(&self, other: &Self) -> bool {
        self.unseal_id() == other.unseal_id()
    }

    /// Whether the two give the same status.
    pub fn looks_like(&self, other: &Self) -> bool {
        let header = |seal: &Self| seal.header.as_ref().map(Arc::as_ptr);
        self.same_unseal(other)
            && header(self) == header(other)
            && self.given().len() == other.given().len()
    }

    pub fn status(&self, env: &Environment) -> Status {
        let (header, keys) = (self.header(), self.keys());
        let mut given: Vec<_> = self.given().iter().map(|share| share.number).collect();
        given.sort_unstable();
        let mut warnings: Vec<String> = env.storage_fault.lock().iter().cloned().collect();
        warnings.extend(env.anchor_faults.lock().values().cloned());
        warnings.extend(crate::identity::bootstrap::warning(&env.config));
        if env.memory_lock == MemoryLock::None {
            warnings.push(
                "no memory can be locked, so keys may reach swap; raise RLIMIT_MEMLOCK".into(),
            );
        }
        Status {
            initialized: header.is_some(),
            sealed: keys.is_none(),
            threshold: header.map_or(0, |header| header.threshold),
            shares: header.map_or(0, |header| header.shares.len() as u8),
            progress: given.len() as u8,
            given,
            progress_lapses_at: self.lapses_at(),
            vault_id: header.map(|header| header.vault_id.to_string()),
            version: env!("CARGO_PKG_VERSION").into(),
            kek_version: keys.map(|keys| keys.kek_version()),
            memory_lock: env.memory_lock,
            warnings,
        }
    }
}
