//! The client's folder (`BURSAR_HOME`), which holds agents' private keys and saved logins.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use bursar_shared::{
    Code, Result,
    agent_key::PrivateKey,
    api::TokenPair,
    client::Endpoint,
    decode,
    draft::Draft,
    error::OrFail,
    names::{self, Subject},
    private_file::{self, Others},
};
use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

pub struct Home(pub PathBuf);

impl Home {
    pub fn key_path(&self, agent: &Subject) -> PathBuf {
        self.0.join("agents").join(format!("{agent}.key"))
    }

    pub fn create_key(&self, agent: &Subject) -> Result<PrivateKey> {
        let key = PrivateKey::generate()?;
        self.save_key(agent, &key).map(|()| key)
    }

    /// Saves a key that has no agent name yet, under a file name that is not taken for an agent's
    /// key.
    pub fn save_unnamed_key(&self, key: &PrivateKey) -> Result<PathBuf> {
        let (folder, public) = (self.0.join("agents"), key.public());
        private_file::folder(&folder)?;
        let path = folder.join(format!("enrolling-{public:.12}"));
        write_key(&path, key).map(|()| path)
    }

    pub fn save_key(&self, agent: &Subject, key: &PrivateKey) -> Result<()> {
        let path = self.key_path(agent);
        private_file::folder(&self.0.join("agents"))?;
        if path.exists() {
            return Err(Code::Conflict
                .error(format!("{agent} already has a key at {}", path.display()))
                .hint(format!("`bursar agent public-key {agent}` prints its public key; to replace it, move the file away first")));
        }
        write_key(&path, key)
    }

    pub fn key(&self, agent: &Subject) -> Result<PrivateKey> {
        let path = self.key_path(agent);
        let bytes = private_file::read(&path, Others::Nothing)?.ok_or_else(|| {
            Code::Failed
                .error(format!("{agent} has no key at {}", path.display()))
                .hint(format!("make one with `bursar agent keygen {agent}`, or set BURSAR_HOME"))
        })?;
        let key = decode::single_line(&bytes).and_then(|line| PrivateKey::from_text(&line));
        key.map_err(|error| error.within(path.display()))
    }

    pub fn agents(&self) -> Vec<Subject> {
        let files = fs::read_dir(self.0.join("agents")).into_iter().flatten().flatten();
        let mut agents: Vec<_> = files
            .filter_map(|file| file.file_name().to_str()?.strip_suffix(".key")?.parse().ok())
            .collect();
        agents.sort();
        agents
    }

    /// Returns the agent to act as when none is named.
    pub fn only_agent(&self) -> Result<Subject> {
        match self.agents().as_slice() {
            [only] => Ok(only.clone()),
            [] => Err(Code::Unauthorized
                .error(format!("there is no agent key in {}", self.0.display()))
                .hint("make one with `bursar agent keygen NAME`, and have an operator add its public key")),
            several => Err(Code::Usage
                .error(format!("there are several agent keys: {}", names::some_of(several)))
                .hint("choose one with --agent or BURSAR_AGENT")),
        }
    }

    /// Returns the file for the login to one vault. Any server can claim a vault's id, so a login
    /// made through a gateway is used for that URL only.
    pub fn login(&self, vault_id: &str, endpoint: &Endpoint) -> LoginFile {
        let mut name: String =
            vault_id.chars().filter(char::is_ascii_alphanumeric).take(64).collect();
        if let Endpoint::Gateway { url, .. } = endpoint {
            name = format!(
                "{name}-{:.32}",
                HEXLOWER.encode(&Sha256::digest(url.trim().trim_end_matches('/')))
            );
        }
        let folder = self.0.join("logins");
        LoginFile { path: folder.join(format!("{name}.json")), folder }
    }
}

fn write_key(path: &Path, key: &PrivateKey) -> Result<()> {
    Draft::holding(path, format!("{}\n", key.to_text().expose()).as_bytes())?.create()
}

pub struct LoginFile {
    folder: PathBuf,
    path: PathBuf,
}

impl LoginFile {
    pub fn read(&self) -> Result<Option<TokenPair>> {
        let Some(bytes) = private_file::read(&self.path, Others::Nothing)? else { return Ok(None) };
        serde_json::from_slice(&bytes).map(Some).map_err(|_| {
            Code::Unauthorized
                .error(format!("the saved login {} is damaged", self.path.display()))
                .hint("run `bursar login`")
        })
    }

    /// Take this lock while refreshing. If two processes present the same refresh token, the daemon
    /// ends the whole login.
    pub fn lock(&self) -> Result<File> {
        let folder = private_file::folder(&self.folder)?;
        folder.lock().or_fail("lock the saved login")?;
        Ok(folder)
    }

    /// Checks that the file is writable, and only then calls `obtain` and saves its tokens.
    pub fn save(&self, obtain: impl FnOnce() -> Result<Option<TokenPair>>) -> Result<()> {
        private_file::folder(&self.folder)?;
        drop(Draft::new(&self.path)?);
        let tokens = obtain()?.ok_or("the daemon sent no tokens").or_fail("save the login")?;
        Draft::holding(
            &self.path,
            &Zeroizing::new(serde_json::to_vec(&tokens).or_fail("save the login")?),
        )?
        .replace()
    }

    pub fn exists(&self) -> bool {
        self.path.exists()
    }

    pub fn remove(&self) -> Result<()> {
        fs::remove_file(&self.path).or_fail(format_args!("remove {}", self.path.display()))
    }
}
