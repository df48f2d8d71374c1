//! Opaque tokens, `bsr_KIND_PUBLICID_SECRET`: stored hashed, compared in constant time, shown once.

use std::time::Duration;

use bursar_shared::{Code, Result, names::TokenId, secret::SecretText, time::Time};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::unauthorized;
use crate::{
    crypto::random::{self, BASE32},
    store::Db,
};

/// For this long an expired token is told apart from an unknown one.
pub const KEPT_AFTER_EXPIRY: Duration = Duration::from_hours(7 * 24);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TokenKind {
    Access,
    Refresh,
}

impl TokenKind {
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Access => "at",
            Self::Refresh => "rt",
        }
    }
}

impl std::str::FromStr for TokenKind {
    type Err = ();

    fn from_str(word: &str) -> Result<Self, ()> {
        [Self::Access, Self::Refresh].into_iter().find(|kind| kind.as_str() == word).ok_or(())
    }
}

record! {
    pub struct Token in "tokens", named by 1, authority: true {
        pub id: TokenId,
        pub kind: TokenKind,
        pub hash: [u8; 32],
        pub session: String,
        pub expires_at: Time,
        pub revoked_at: Option<Time>,
    }
}

impl Token {
    pub fn issue(db: &Db, kind: TokenKind, session: &str, expires_at: Time) -> Result<SecretText> {
        let (id, secret) = (random::id::<TokenId>("")?, Zeroizing::new(random::bytes::<30>()?));
        let text = SecretText::from(format!(
            "bsr_{}_{id}_{}",
            kind.as_str(),
            BASE32.encode(secret.as_ref())
        ));
        db.save(&Self {
            id,
            kind,
            hash: hash(&text),
            session: session.to_owned(),
            expires_at,
            revoked_at: None,
        })?;
        Ok(text)
    }

    pub fn find(db: &Db, id: &TokenId) -> Result<Self> {
        db.look_up("WHERE id = ?", &[id])?.intact().ok_or_else(unauthorized)
    }

    /// The token that `text` is, whether or not it still stands.
    pub fn presented(db: &Db, text: &SecretText) -> Result<Self> {
        let id = text
            .expose()
            .split('_')
            .nth(2)
            .and_then(|id| id.parse().ok())
            .ok_or_else(unauthorized)?;
        let token = Self::find(db, &id)?;
        if token.hash.ct_eq(&hash(text)).into() { Ok(token) } else { Err(unauthorized()) }
    }

    pub fn standing(&self, now: Time) -> Result<()> {
        standing(self.revoked_at, self.expires_at, now)
    }
}

/// A token has 240 random bits, so a fast hash is enough.
fn hash(text: &SecretText) -> [u8; 32] {
    Sha256::digest(text.expose()).into()
}

pub fn standing(revoked_at: Option<Time>, expires_at: Time, now: Time) -> Result<()> {
    if revoked_at.is_some() {
        Err(Code::TokenRevoked
            .error("this token or its login was revoked")
            .hint("log in again, or get a new token"))
    } else if now >= expires_at {
        Err(Code::TokenExpired
            .error(format!("this token expired at {expires_at}"))
            .hint("refresh it, or log in again"))
    } else {
        Ok(())
    }
}
