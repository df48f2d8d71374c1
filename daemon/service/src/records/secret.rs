//! A secret's row, and its encrypted versions.

use std::{sync::Arc, time::Duration};

use bursar_keys::ssh_keys;
use bursar_shared::{
    Code, Error, Result,
    api::{Encoded, Event, Material, SecretInfo},
    limits,
    names::{Namespace, Note, SecretPath},
    secret::SecretBytes,
    time::Time,
};
use bursar_store::{Db, Envelope, SqlParams, Stored, record};

use crate::state::Call;

record! {
    pub struct Secret in "secrets", named by 2, authority: true, encrypts: (honey, description) {
        pub namespace: Namespace,
        pub path: SecretPath,
        /// The MAC covers this, so that deleting a newer version does not bring an older one back.
        pub version: u32,
        pub honey: bool,
        pub broker_only: Option<bool>,
        pub ssh_public_key: Option<String>,
        pub description: Option<Note>,
        /// When the current version was stored.
        pub updated_at: Time,
        /// In seconds.
        pub max_age: Option<u64>,
        /// Whether the channels have been told that the current version has reached that age.
        pub due_notified: Option<bool>,
        pub not_sensitive: Option<bool>,
        /// Set if the current version replaced nothing that could have leaked: it came from a
        /// rollback, or holds only a new refresh token.
        pub value_since: Option<Time>,
        pub encrypted: Option<Vec<u8>>,
        /// The start of the current version's ciphertext. Without it, the value of a deleted secret
        /// could be put back for a later one with the same path and version.
        pub value_nonce: Option<Vec<u8>>,
    }
}

const BY_PATH: &str = "WHERE namespace = ? AND path = ?";

const NONCE_BYTES: usize = 12;

fn nonce_of(ciphertext: &[u8]) -> &[u8] {
    ciphertext.get(..NONCE_BYTES).unwrap_or_default()
}

pub fn no_such_secret(paths: &[SecretPath]) -> Error {
    Code::NotFound
        .error(format!("there is no secret at {}", bursar_shared::names::some_of(paths)))
        .hint("check the path; an operator can store one with `bursar secret put PATH`")
        .with(|details| details.paths = paths.to_vec())
}

impl Secret {
    pub fn look_up(db: &Db, namespace: &Namespace, path: &SecretPath) -> Result<Stored<Self>> {
        db.get(&[namespace, path])
    }

    /// As [`Self::look_up`], for a call that only reads the row.
    pub fn shared(db: &Db, namespace: &Namespace, path: &SecretPath) -> Result<Stored<Arc<Self>>> {
        db.get_shared(&[namespace, path])
    }

    pub fn find(db: &Db, namespace: &Namespace, path: &SecretPath) -> Result<Option<Self>> {
        Self::look_up(db, namespace, path)?.into()
    }

    /// Stores again the rows that release 0.1.0 wrote, which show their marks and name no value.
    pub fn upgrade_all(db: &Db) -> Result<()> {
        let sql = format!(
            "SELECT substr(ciphertext, 1, {NONCE_BYTES}) FROM secret_versions {BY_PATH} AND version = ?"
        );
        for secret in db.all::<Self>("WHERE encrypted IS NULL", &[])? {
            let nonce = db.row(&sql, &[&secret.namespace, &secret.path, &secret.version])?;
            db.save(&Self { value_nonce: nonce.map(|(nonce,)| nonce), ..secret })?;
        }
        Ok(())
    }

    pub fn named(call: &Call, path: &SecretPath) -> Result<Self> {
        Self::find(&call.db, &call.namespace, path)?
            .ok_or_else(|| no_such_secret(std::slice::from_ref(path)))
    }

    /// Returns the existing secret, or a new one with no version yet. Writing to the path of a
    /// damaged or deleted row repairs it, without making its earlier versions readable.
    pub fn for_writing(call: &mut Call, path: &SecretPath) -> Result<Self> {
        let stored = Self::look_up(&call.db, &call.namespace, path)?;
        let mut new = Self {
            namespace: call.namespace.clone(),
            path: path.clone(),
            version: 0,
            honey: false,
            broker_only: None,
            ssh_public_key: None,
            description: None,
            updated_at: call.now,
            max_age: None,
            due_notified: None,
            not_sensitive: None,
            value_since: None,
            encrypted: None,
            value_nonce: None,
        };
        let has_versions = || {
            let sql = format!("SELECT version FROM secret_versions {BY_PATH} LIMIT 1");
            call.db.row::<(i64,)>(&sql, &[&call.namespace, path]).map(|row| row.is_some())
        };
        match stored {
            Stored::Intact(secret) => return Ok(secret),
            Stored::Absent if !has_versions()? => return Ok(new),
            _ => {}
        }
        // If only the marks were edited, the MAC shows what they were. Otherwise they are unknown.
        let with_each_mark = |row: &Self| {
            [None, Some(true)]
                .map(|broker_only| Self { honey: false, broker_only, ..row.clone() })
                .into()
        };
        (new.honey, new.broker_only) =
            match call.db.examine_damaged(&[&call.namespace, path], with_each_mark)? {
                (_, Some(original)) => (original.honey, original.broker_only),
                (as_stored, None) => (as_stored.is_some_and(|row| row.honey), Some(true)),
            };
        call.note("mended", true);
        Ok(new)
    }

    /// Calls `with` on the encryption context, which binds a ciphertext to its path and version.
    fn with_context<T>(&self, version: u32, with: impl FnOnce(&[&[u8]]) -> T) -> T {
        with(&[
            b"secret",
            self.namespace.as_str().as_bytes(),
            self.path.as_str().as_bytes(),
            &version.to_be_bytes(),
        ])
    }

    /// Stores `value` as the next version, and saves the row.
    pub fn add_version(self, call: &mut Call, value: &SecretBytes) -> Result<u32> {
        Self { value_since: None, due_notified: None, ..self }.add_version_of_same_age(call, value)
    }

    /// The time from which the value's age counts.
    pub fn replaced_at(&self) -> Time {
        self.value_since.unwrap_or(self.updated_at)
    }

    /// The caller sets `value_since`.
    pub fn add_version_of_same_age(mut self, call: &mut Call, value: &SecretBytes) -> Result<u32> {
        if value.expose().len() > limits::VALUE_BYTES {
            return Err(Error::too_large(
                &format!("the value of {}", self.path),
                limits::VALUE_BYTES,
                "bytes",
            ));
        }
        let sql = format!("SELECT max(version) FROM secret_versions {BY_PATH}");
        let newest =
            call.db.row(&sql, &[&self.namespace, &self.path])?.map_or(0, |(version,)| version);
        self.version = self.version.max(newest).checked_add(1).ok_or_else(|| {
            Code::Conflict
                .error("this secret has used every version number")
                .hint("delete it and store it again")
        })?;
        self.updated_at = call.now;
        self.ssh_public_key = ssh_keys::public_half(value);

        let Envelope { data_key, ciphertext } = self.with_context(self.version, |context| {
            Envelope::seal(&call.db, context, value.expose())
        })?;
        self.value_nonce = Some(nonce_of(&ciphertext).into());
        let cells: SqlParams = &[
            &self.namespace,
            &self.path,
            &self.version,
            &call.now,
            &call.actor(),
            &data_key,
            &ciphertext,
        ];
        call.db.execute("INSERT INTO secret_versions VALUES (?, ?, ?, ?, ?, ?, ?)", cells)?;
        call.db.save(&self)?;
        call.events.push(Event::Secret { namespace: self.namespace, path: self.path });
        Ok(self.version)
    }

    pub fn value(&self, db: &Db, version: u32) -> Result<SecretBytes> {
        let sql = "SELECT data_key, ciphertext FROM secret_versions WHERE namespace = ? AND path = ? AND version = ?";
        let is_own = |(_, ciphertext): &(i64, Vec<u8>)| {
            version != self.version
                || self.value_nonce.as_ref().is_none_or(|own| own == nonce_of(ciphertext))
        };
        match db
            .cached_row("secret_versions", sql, &[&self.namespace, &self.path, &version])?
            .filter(is_own)
        {
            Some((data_key, ciphertext)) => self.with_context(version, |context| {
                Envelope { data_key, ciphertext }.open(db, context, self.path.as_str())
            }),
            None if version == self.version => {
                Err(db.damaged(format!("the stored value of {}", self.path), &[]))
            }
            None => Err(Code::NotFound
                .error(format!("{} has no version {version}", self.path))
                .hint(format!("`bursar secret history {}` lists its versions", self.path))),
        }
    }

    pub fn is_marked(&self) -> bool {
        self.honey || self.is_broker_only()
    }

    pub fn is_broker_only(&self) -> bool {
        self.broker_only == Some(true)
    }

    pub fn is_sensitive(&self) -> bool {
        self.not_sensitive != Some(true) || self.is_broker_only()
    }

    pub fn require_readable(&self) -> Result<()> {
        if !self.is_broker_only() {
            return Ok(());
        }
        Err(Code::Forbidden
            .error(format!("{} is broker-only, so nobody may read it", self.path))
            .hint("use it unseen, with `bursar run --route`, `bursar run --ssh` or `bursar task`")
            .with(|details| details.paths = vec![self.path.clone()]))
    }

    /// Returns the value, encoded for a reply.
    pub fn material(&self, db: &Db, version: u32) -> Result<Material> {
        self.require_readable()?;
        Ok(Material {
            value: Encoded::new(self.value(db, version)?),
            version,
            not_sensitive: !self.is_sensitive(),
        })
    }

    /// Destroys the row, every version and every data key. Returns whether any existed.
    pub fn destroy(db: &Db, namespace: &Namespace, path: &SecretPath) -> Result<bool> {
        let sql = format!("DELETE FROM secret_versions {BY_PATH} RETURNING data_key");
        let data_keys: Vec<(i64,)> = db.rows(&sql, &[namespace, path])?;
        data_keys.iter().try_for_each(|(data_key,)| Envelope::destroy(db, *data_key))?;
        db.execute(&format!("DELETE FROM secret_uses {BY_PATH}"), &[namespace, path])?;
        Ok(db.delete_by_key::<Self>(&[namespace, path])? || !data_keys.is_empty())
    }

    pub fn info(self, last_used_at: Option<Time>) -> SecretInfo {
        SecretInfo {
            due_at: self.max_age.map(|seconds| self.replaced_at() + Duration::from_secs(seconds)),
            not_sensitive: !self.is_sensitive(),
            version: self.version,
            honey: self.honey,
            broker_only: self.is_broker_only(),
            description: self.description,
            updated_at: self.updated_at,
            max_age_seconds: self.max_age,
            last_used_at,
        }
    }
}
