//! A consistent copy of the database, made while the vault serves and encrypted as it is read.

use std::{os::unix::fs::FileExt, path::Path, sync::Arc, time::Duration};

use bursar_keys::{BackupKey, Keyring, random};
use bursar_model::Action;
use bursar_os::disk;
use bursar_shared::{
    Code, Error, Result, api::BackupInfo, error::OrFail, methods::MethodId, refusals,
};
use bursar_store::{BackupHead, CHUNK_BYTES, Db, Header, Preamble};
use parking_lot::Mutex;

use crate::{
    request::Progress,
    state::{Call, Engine, Snapshot},
};

/// How often progress is reported. The reports also show the caller that a long copy has not hung.
const REPORT_EVERY: Duration = Duration::from_millis(200);
/// The disk space that must remain free after a copy, so that the vault can still write.
const SPARE_BYTES: u64 = 16 << 20;

pub fn require_room(folder: &Path, bytes: u64) -> Result<()> {
    let (free, needed) = (disk::free_bytes(folder)?, bytes + SPARE_BYTES);
    if free >= needed {
        return Ok(());
    }
    let (free, needed) = (disk::size(free), disk::size(needed));
    Err(Code::Failed
        .error(format!("{} has {free} free, and the backup needs {needed}", folder.display()))
        .hint("free some space there"))
}

pub fn rekeyed_during_backup() -> Error {
    Code::Conflict.error("a rekey took effect during the backup").hint("take the backup again")
}

impl Snapshot {
    pub async fn take(engine: &Arc<Engine>, progress: &mut Progress<'_>) -> Result<Self> {
        let pages = Arc::new(Mutex::new((0, 0)));
        let (copied, watched) = (pages.clone(), engine.clone());
        let mut copying = std::pin::pin!(engine.read_unrecorded(
            engine.env.origin(Action::Method(MethodId::BackupCreate)),
            move |call| {
                Self::copy(call, |done, total| {
                    *copied.lock() = (done, total);
                    watched.state().seal.require_open()
                })
            }
        ));
        loop {
            if let Ok(taken) = tokio::time::timeout(REPORT_EVERY, &mut copying).await {
                return taken;
            }
            let (done, total) = *pages.lock();
            progress.report(done, total).await;
        }
    }

    fn copy(call: &Call, on_progress: impl FnMut(u64, u64) -> Result<()>) -> Result<Self> {
        let (db, folder) = (&call.db, call.env.state_dir.path());
        let header = Self::header_in(db, &*call.state.seal.require_header()?)?;
        require_room(folder, db.bytes()?)?;
        let copy = db.copy_into(folder, on_progress)?;
        db.check_integrity()?;
        let preamble = Preamble {
            created_at: call.now,
            schema: bursar_store::SCHEMA,
            bytes: copy.metadata().or_fail("measure the copy")?.len(),
            wrapped_key: BackupKey::generate_wrapped(&header.vault_id().0, db.keys()?.root())?,
            shares: header.shares,
            wrapped_root: header.wrapped_root,
        };
        Ok(Self { id: random::id("b-")?, head: BackupHead::new(preamble)?, copy })
    }

    /// Returns the header that the copy will contain, after checking that the shares can open it.
    fn header_in(db: &Db, in_memory: &Header) -> Result<Header> {
        let header = Header::load(db)?.ok_or_else(refusals::sealed)?;
        if header.shares.generation > in_memory.shares.generation {
            return Err(rekeyed_during_backup());
        }
        header.require_intact(db)?;
        header.open_keyring(db.keys()?.root().duplicate())?;
        Ok(header)
    }

    pub fn info(&self) -> BackupInfo {
        let Preamble { shares, created_at, .. } = &self.head.preamble;
        BackupInfo {
            id: self.id.clone(),
            vault_id: shares.vault_id.to_string(),
            generation: shares.generation,
            threshold: shares.threshold,
            created_at: *created_at,
            parts: self.head.chunks() + 1,
            bytes: self.head.file_bytes(),
        }
    }

    /// Returns one part of the backup file. Part 0 is its head.
    pub fn part(&self, keys: &Keyring, part: u64) -> Result<Vec<u8>> {
        let key = self.head.key_under(keys.root()).ok_or_else(rekeyed_during_backup)?;
        let Some(index) = part.checked_sub(1) else { return Ok(self.head.text.clone()) };
        if index >= self.head.chunks() {
            let last = self.head.chunks();
            return Err(Code::InvalidParams.error(format!("the backup's parts are 0 to {last}")));
        }
        let mut chunk = vec![0; self.head.chunk_bytes(index)];
        self.copy.read_exact_at(&mut chunk, index * CHUNK_BYTES).or_fail("read the copy")?;
        self.head.encrypt(&key, index, &chunk)
    }

    /// Records that the backup file has been stored durably.
    pub fn stored(&self, call: &mut Call) -> Result<()> {
        let header = call.state.seal.require_header()?;
        self.note(call);
        if header.shares.generation != self.head.preamble.shares.generation {
            return Err(rekeyed_during_backup());
        }
        let header =
            Header { backed_up_at: Some(self.head.preamble.created_at), ..Header::clone(&header) };
        header.save(&call.db)?;
        call.state.seal.set_header(header);
        Ok(())
    }

    pub fn note(&self, call: &mut Call) {
        call.note("backup", &self.id);
        call.note("generation", self.head.preamble.shares.generation);
        call.note("bytes", self.head.file_bytes());
    }
}

/// Takes one snapshot at a time.
pub async fn take_one_at_a_time(
    engine: &Arc<Engine>,
    progress: &mut Progress<'_>,
) -> Result<Arc<Snapshot>> {
    let _permit = engine.services.snapshots.copying.acquire().await;
    Snapshot::take(engine, progress).await.map(Arc::new)
}
