//! Takes scheduled backups, and deletes the oldest ones.

use std::{
    fs::{self, File},
    io::{BufReader, Write},
    num::NonZeroU16,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use bursar_engine::SealState;
use bursar_model::{Action, Topic};
use bursar_shared::{
    Code, Error, Result, draft::Draft, error::OrFail, private_file, refusals, time::Time,
};
use bursar_store::BackupHead;

use super::snapshot::{require_room, take_one_at_a_time};
use crate::{
    notify,
    request::Progress,
    state::{Call, Engine, Seal, Snapshot},
};

const ACTION: Action = Action::BackupSchedule;
const RETRY: Duration = Duration::from_mins(5);

/// One vault's backup files in a folder. They are ordered by serial number and not by time, so that
/// a clock jump cannot make the newest look like the oldest.
struct BackupFolder {
    folder: PathBuf,
    prefix: String,
}

impl BackupFolder {
    /// Lists the backups, oldest first. A file with any other name is not ours, and is ignored.
    fn files(&self) -> Result<Vec<(u64, PathBuf)>> {
        private_file::folder(&self.folder)?;
        let entries =
            fs::read_dir(&self.folder).or_fail(format_args!("read {}", self.folder.display()))?;
        let numbered = |path: PathBuf| {
            let name = path.file_name()?.to_str()?.strip_prefix(&self.prefix)?;
            let (serial, time) = name.strip_suffix("Z.backup")?.split_once('-')?;
            let is_time = time.bytes().all(|byte| byte.is_ascii_digit() || byte == b'T');
            Some((serial.parse().ok().filter(|_| is_time)?, path))
        };
        let mut files: Vec<_> =
            entries.flatten().filter_map(|entry| numbered(entry.path())).collect();
        files.sort();
        Ok(files)
    }

    /// Returns the time and share generation of the newest backup, if its file is complete.
    fn newest(&self) -> Option<BackupStamp> {
        let file = File::open(self.files().ok()?.pop()?.1).ok()?;
        let head = BackupHead::read(&mut BufReader::new(&file)).ok()?;
        head.require_length(file.metadata().ok()?.len()).ok()?;
        Some(BackupStamp {
            at: head.preamble.created_at,
            generation: head.preamble.shares.generation,
        })
    }

    fn next_name(&self, time: Time) -> Result<PathBuf> {
        let serial = self.files()?.last().map_or(1, |(serial, _)| serial.saturating_add(1));
        Ok(self.folder.join(format!("{}{serial:06}-{}.backup", self.prefix, time.compact())))
    }

    fn keep_last(&self, count: NonZeroU16) -> Result<usize> {
        let files = self.files()?;
        let excess = files.len().saturating_sub(count.get().into());
        let remove = |(_, file): &(u64, PathBuf)| {
            fs::remove_file(file).or_fail(format_args!("remove {}", file.display()))
        };
        files[..excess].iter().try_for_each(remove).map(|()| excess)
    }
}

#[derive(Clone, Copy)]
struct BackupStamp {
    at: Time,
    generation: u16,
}

impl BackupStamp {
    fn is_recent(self, generation: u16, now: Time, span: Duration) -> bool {
        self.generation == generation && (self.at..self.at + span).contains(&now)
    }
}

#[derive(Default)]
pub struct BackupSchedule {
    /// The settings that the other fields were found under.
    config: Option<bursar_config::BackupConfig>,
    last: Option<BackupStamp>,
    failed: Option<BackupStamp>,
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(|| bursar_keys::then_scrub_stack(work))
        .await
        .or_fail("write the backup")?
}

impl BackupSchedule {
    /// A backup is also due right after a rekey, because the earlier ones need the old shares.
    pub async fn back_up_if_due(&mut self, engine: &Arc<Engine>) {
        let current = engine.services.config().backup.clone();
        if self.config != current {
            *self = Self { config: current.clone(), ..Self::default() };
            engine.env.warnings.clear(Topic::Backup);
        }
        let Some(config) = current else { return };
        let open_header = |seal: Seal| seal.keys().and(seal.require_header().ok());
        let Some(header) = open_header(engine.state().seal) else { return };
        let attempt =
            BackupStamp { at: (engine.env.clock)(), generation: header.shares.generation };
        let is_recent = |taken: Option<BackupStamp>, span| {
            taken.is_some_and(|taken| taken.is_recent(attempt.generation, attempt.at, span))
        };
        if is_recent(self.last, config.every) || is_recent(self.failed, config.every.min(RETRY)) {
            return;
        }
        let prefix = format!("bursar-{:.8}-", header.vault_id());
        let backups = Arc::new(BackupFolder { folder: config.folder.clone(), prefix });
        let scanned = backups.clone();
        self.last = blocking(move || Ok(scanned.newest())).await.ok().flatten();
        if is_recent(self.last, config.every) {
            return;
        }
        match back_up(engine, backups, config.keep).await {
            Ok(()) => {
                (self.last, self.failed) = (Some(attempt), None);
                engine.env.warnings.clear(Topic::Backup);
            }
            // A seal or a rekey interrupted the backup. It stays due, and is not a failure.
            Err(error) if matches!(error.code, Code::Sealed | Code::Conflict) => {}
            Err(error) => report(engine, error, self.failed.replace(attempt).is_none()).await,
        }
    }
}

async fn back_up(engine: &Arc<Engine>, backups: Arc<BackupFolder>, keep: NonZeroU16) -> Result<()> {
    let snapshot = take_one_at_a_time(engine, &mut Progress::silent()).await?;
    let (owner, taken) = (engine.clone(), snapshot.clone());
    let (path, removed) = blocking(move || {
        let path = backups.next_name(taken.head.preamble.created_at)?;
        require_room(&backups.folder, taken.head.file_bytes())?;
        write(&owner, &taken, &path)?;
        Ok((path, backups.keep_last(keep)?))
    })
    .await?;
    let record = move |call: &mut Call| {
        call.record();
        call.note("file", path.display());
        call.note("removed", removed);
        snapshot.stored(call)
    };
    engine.write_internal(ACTION, record).await
}

/// Looks up the keys again for each part, so that a seal stops the backup and no key stays in
/// memory after it.
pub fn write(engine: &Engine, snapshot: &Snapshot, path: &Path) -> Result<()> {
    let mut draft = Draft::new(path)?;
    for part in 0..snapshot.info().parts {
        let keys = engine.state().seal.keys().ok_or_else(refusals::sealed)?;
        let bytes = snapshot.part(&keys, part)?;
        draft.file().write_all(&bytes).or_fail(format_args!("write {}", path.display()))?;
    }
    draft.create()
}

/// Only the first of consecutive failures goes to the channels. `status` and the log show all.
async fn report(engine: &Engine, error: Error, is_first: bool) {
    let warning = format!("the scheduled backup failed: {}", error.in_words());
    tracing::warn!("{warning}");
    engine.env.warnings.set(Topic::Backup, warning.clone());
    let record = move |call: &mut Call| {
        call.record();
        call.entry.fail(&error, false);
        if is_first { notify::events::backup_failed(call, warning) } else { Ok(()) }
    };
    let _ = engine.write_internal(ACTION, record).await;
}
