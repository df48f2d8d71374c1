//! Deletes the tokens, sessions, keys and nonces that can no longer be used or replayed.

use bursar_shared::{Result, time::Time};
use bursar_store::Db;

use super::{nonces, tokens::jwt_keys};
use crate::records::{Session, Token, token};

pub fn forget_expired(db: &Db, now: Time) -> Result<()> {
    let long_ago = now - token::KEPT_AFTER_EXPIRY;
    db.delete::<Token>("WHERE expires_at < ?", &[&long_ago])?;
    db.delete::<Session>("WHERE expires_at < ?", &[&long_ago])?;
    jwt_keys::forget_retired(db, long_ago)?;
    nonces::forget_nonces(db, now)
}
