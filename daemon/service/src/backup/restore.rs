//! Puts a backup's database into a state directory that holds no vault.

use std::{
    fs::{self, File},
    io::{self, BufReader, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

use bursar_keys::BackupKey;
use bursar_shared::{Code, Result, draft::Draft, error::OrFail, secret::SecretText, time::Time};
use bursar_store::{BackupHead, Preamble, StateDir};

use super::snapshot::require_room;

/// A backup file whose preamble and length are valid.
pub struct Backup {
    head: BackupHead,
    input: BufReader<File>,
}

/// A backup of which every byte has been authenticated.
pub struct Verified {
    backup: Backup,
    key: BackupKey,
}

impl Backup {
    pub fn open(path: &Path) -> Result<Self> {
        let reading = format!("read {}", path.display());
        let metadata = fs::metadata(path).or_fail(&reading)?;
        if !metadata.is_file() {
            return Err(Code::Failed
                .error(format!("{} is not a regular file", path.display()))
                .hint("name one backup's file; it is read twice, so it cannot be a pipe"));
        }
        let mut input = BufReader::new(File::open(path).or_fail(&reading)?);
        let head = BackupHead::read(&mut input)
            .and_then(|head| head.require_length(metadata.len()).map(|()| head))
            .map_err(|error| error.within(path.display()))?;
        Ok(Self { head, input })
    }

    pub fn preamble(&self) -> &Preamble {
        &self.head.preamble
    }

    /// Authenticates the whole backup without writing anything.
    pub fn verify(
        mut self,
        shares: &[SecretText],
        progress: &mut impl FnMut(u64, u64),
    ) -> Result<Verified> {
        let key = self.head.key_from_shares(shares)?;
        self.decrypt(&key, &mut io::sink(), progress)?;
        Ok(Verified { backup: self, key })
    }

    fn decrypt(
        &mut self,
        key: &BackupKey,
        output: &mut impl Write,
        progress: &mut impl FnMut(u64, u64),
    ) -> Result<()> {
        self.input.seek(SeekFrom::Start(self.head.text.len() as u64)).or_fail("read the backup")?;
        self.head.decrypt(key, &mut self.input, output, progress)
    }

    /// Refuses a state directory that holds a vault. The database of a daemon that was started but
    /// never initialised does not count as one.
    pub fn require_vacant(&self, state_dir: &StateDir) -> Result<()> {
        let (database, own) = (state_dir.database(), self.preamble().shares.vault_id.to_string());
        let obstacle = match state_dir.marked_vault()? {
            _ if bursar_store::may_hold_a_vault(&database) => {
                format!(
                    "{} holds a vault or cannot be read, and is never overwritten",
                    database.display()
                )
            }
            Some(other) if other != own => {
                format!("{} belongs to another vault ({other:.8})", state_dir.path().display())
            }
            _ => return require_room(state_dir.path(), self.preamble().bytes),
        };
        let (folder, now) = (state_dir.path().display(), Time::now().compact());
        Err(Code::Conflict.error(obstacle).hint(format!(
            "keep it under another name, and restore again: mv {folder} {folder}.{now}"
        )))
    }
}

impl Verified {
    /// Installs the database atomically: a crash leaves all of it or none.
    pub fn install(
        mut self,
        state_dir: &StateDir,
        progress: &mut impl FnMut(u64, u64),
    ) -> Result<()> {
        self.backup.require_vacant(state_dir)?;
        let database = state_dir.database();
        let mut draft = Draft::new(&database)?;
        self.backup.decrypt(&self.key, draft.file(), progress)?;
        set_aside(state_dir)?;
        draft.create()?;
        state_dir.mark(&self.backup.preamble().shares.vault_id.to_string())
    }
}

/// Renames the old database and its write-ahead log, which SQLite would otherwise replay into the
/// restored database.
fn set_aside(state_dir: &StateDir) -> Result<()> {
    let aside = state_dir.path().join(format!("replaced-{}.db", Time::now().compact()));
    for ending in ["-shm", "-wal", ""] {
        let [from, to] = [state_dir.database(), aside.clone()].map(|path| {
            let mut name = path.into_os_string();
            name.push(ending);
            PathBuf::from(name)
        });
        match fs::rename(&from, to) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
            moved => moved.or_fail(format_args!("set {} aside", from.display()))?,
        }
    }
    File::open(state_dir.path())
        .and_then(|folder| folder.sync_all())
        .or_fail("sync the state directory")
}
