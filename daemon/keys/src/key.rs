//! A type for each role that a key plays, held in memory that is locked and wiped.

use std::fmt;

use bursar_os::hardening;
use bursar_shared::Result;
use zeroize::{Zeroize, Zeroizing};

use crate::{cipher, random};

/// Each key has its own page, so that unlocking it on drop unlocks nothing else.
#[repr(align(4096))]
struct KeyPage([u8; 32]);

/// 32 secret bytes that stay out of swap.
pub struct LockedKey {
    // Declared first, so that the page is unlocked before it is freed.
    _lock: Option<region::LockGuard>,
    page: Box<KeyPage>,
}

impl LockedKey {
    fn zeroed() -> Self {
        let page = Box::new(KeyPage([0; 32]));
        // If all memory is locked, a guard would only unlock its page on drop, so none is taken. If
        // locking is not allowed at all, `status` reports that.
        let lock = (!hardening::all_memory_is_locked())
            .then(|| region::lock(page.0.as_ptr(), page.0.len()));
        Self { _lock: lock.and_then(Result::ok), page }
    }

    pub fn generate() -> Result<Self> {
        let mut key = Self::zeroed();
        random::fill(&mut key.page.0)?;
        Ok(key)
    }

    pub fn copy_of(bytes: &[u8]) -> Option<Self> {
        let mut key = Self::zeroed();
        key.page.0.copy_from_slice(Some(bytes).filter(|bytes| bytes.len() == 32)?);
        Some(key)
    }

    pub fn expose(&self) -> &[u8; 32] {
        &self.page.0
    }
}

impl Drop for LockedKey {
    fn drop(&mut self) {
        self.page.0.zeroize();
    }
}

impl fmt::Debug for LockedKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[secret]")
    }
}

/// Overwrites the part of this thread's stack that finished calls have used. A cipher's round keys
/// and moved values stay there, where the allocator's wiping does not reach.
pub fn scrub_stack() {
    zeroize::zeroize_stack::<{ 128 << 10 }>();
}

pub fn then_scrub_stack<T>(work: impl FnOnce() -> T) -> T {
    // Run the work in its own stack frame, below the frame that scrubs.
    #[inline(never)]
    fn in_own_frame<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
    let outcome = in_own_frame(work);
    scrub_stack();
    outcome
}

/// The key that the shares rebuild. It wraps only the root key.
#[derive(Debug)]
pub struct UnsealKey(pub LockedKey);

/// Wraps the keyring.
#[derive(Debug)]
pub struct RootKey(pub(crate) LockedKey);

/// Wraps data keys.
#[derive(Debug)]
pub struct Kek(pub(crate) LockedKey);

/// Authenticates the rows that confer authority.
#[derive(Debug)]
pub struct RowKey(pub(crate) LockedKey);

/// Authenticates the audit chain.
#[derive(Debug)]
pub struct AuditKey(pub(crate) LockedKey);

/// The seed of the Ed25519 key that signs audit checkpoints.
#[derive(Debug)]
pub struct CheckpointKey(pub(crate) LockedKey);

/// Encrypts one backup.
#[derive(Debug)]
pub struct BackupKey(LockedKey);

/// Encrypts browser cookies. It is valid for one unseal.
#[derive(Debug)]
pub struct CookieKey(pub(crate) LockedKey);

impl UnsealKey {
    pub fn wrap(&self, vault_id: &[u8], root: &RootKey) -> Result<Vec<u8>> {
        cipher::encrypt(self.0.expose(), &[b"root key", vault_id], root.0.expose())
    }

    pub fn unwrap_root(&self, vault_id: &[u8], wrapped: &[u8]) -> Option<RootKey> {
        LockedKey::copy_of(&cipher::decrypt(self.0.expose(), &[b"root key", vault_id], wrapped)?)
            .map(RootKey)
    }
}

impl RootKey {
    pub fn duplicate(&self) -> Self {
        let mut key = LockedKey::zeroed();
        key.page.0.copy_from_slice(self.0.expose());
        Self(key)
    }
}

impl CookieKey {
    pub fn encrypt(&self, cookie: &[u8]) -> Result<Vec<u8>> {
        cipher::encrypt(self.0.expose(), &[b"cookie"], cookie)
    }

    pub fn decrypt(&self, stored: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        cipher::decrypt(self.0.expose(), &[b"cookie"], stored)
    }
}

impl BackupKey {
    /// A new key, which exists only wrapped under `root`.
    pub fn generate_wrapped(vault_id: &[u8], root: &RootKey) -> Result<Vec<u8>> {
        cipher::encrypt(
            root.0.expose(),
            &[b"backup key", vault_id],
            LockedKey::generate()?.expose(),
        )
    }

    pub fn open(vault_id: &[u8], root: &RootKey, wrapped: &[u8]) -> Option<Self> {
        LockedKey::copy_of(&cipher::decrypt(root.0.expose(), &[b"backup key", vault_id], wrapped)?)
            .map(Self)
    }

    /// A chunk decrypts only with the same index and the same preamble.
    pub fn encrypt(&self, preamble: &[u8; 32], index: u64, chunk: &[u8]) -> Result<Vec<u8>> {
        cipher::encrypt(self.0.expose(), &[preamble, &index.to_be_bytes()], chunk)
    }

    pub fn decrypt(
        &self,
        preamble: &[u8; 32],
        index: u64,
        chunk: &[u8],
    ) -> Option<Zeroizing<Vec<u8>>> {
        cipher::decrypt(self.0.expose(), &[preamble, &index.to_be_bytes()], chunk)
    }
}
