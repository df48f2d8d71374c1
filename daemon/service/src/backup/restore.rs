//! Puts a backup's database into a state directory that holds no vault.

use std::{
    fs::{self, File},
    io::{self, BufReader, Seek, SeekFrom, Write},
    path::Path,
};

use bursar_keys::BackupKey;
use bursar_shared::{Code, Result, draft::Draft, error::OrFail, secret::SecretText};
use bursar_store::{BackupHead, Preamble, StateDir};

use super::{snapshot::require_room, vacancy};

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

    /// Refuses a state directory that holds a vault, or has no room for this one.
    pub fn require_vacant(&self, state_dir: &StateDir) -> Result<()> {
        vacancy::require(state_dir, self.preamble().shares.vault_id)?;
        require_room(state_dir.path(), self.preamble().bytes)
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
        vacancy::set_aside(state_dir)?;
        draft.create()?;
        state_dir.mark(&self.backup.preamble().shares.vault_id.to_string())
    }
}
