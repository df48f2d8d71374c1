//! Opaque tokens, `bsr_KIND_PUBLICID_SECRET`: stored hashed, compared in constant time, shown once.

pub mod api_keys;
pub mod jwt;
pub mod manage;
pub mod presented;
pub mod projects;
pub mod remote;
pub mod services;

use std::{collections::BTreeSet, time::Duration};

use bursar_shared::{
    Code, Result,
    api::{Issued, TokenInfo, TokenKind},
    names::{GrantId, Namespace, Project, SecretPath, Subject, TokenId},
    scope::Scopes,
    secret::SecretText,
    time::Time,
};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::{Resolved, sessions, unauthorized};
use crate::{
    crypto::random::{self, BASE32},
    engine::Call,
    store::{Db, Json},
};

pub const ACCESS_LIFE: Duration = Duration::from_mins(15);
/// For this long an expired token is told apart from an unknown one.
pub const KEPT_AFTER_EXPIRY: Duration = Duration::from_hours(7 * 24);
const LAST_USE_GRAIN: Duration = Duration::from_mins(1);

/// What a token rests on. It is looked up again on every use, so a token never outlives it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Basis {
    Session(String),
    /// The account of the operator who made an API key; none for one made with the bootstrap token.
    Maker(Option<(Subject, String)>),
    /// `minted_by` is the secret that an access token came from.
    Service {
        name: Subject,
        epoch: String,
        minted_by: Option<TokenId>,
    },
    Project {
        agent: Subject,
        epoch: String,
        project: Project,
        paths: BTreeSet<SecretPath>,
        grants: Vec<GrantId>,
    },
    Remote(Box<remote::RemoteLogin>),
}

record! {
    pub struct Token in "tokens", named by 1, authority: true {
        pub id: TokenId,
        pub serial: i64,
        pub kind: TokenKind,
        pub hash: [u8; 32],
        pub subject: String,
        pub basis: Json<Basis>,
        pub label: String,
        pub namespace: Option<Namespace>,
        pub scopes: Json<Scopes>,
        pub created_at: Time,
        pub expires_at: Option<Time>,
        pub last_used_at: Option<Time>,
        pub revoked_at: Option<Time>,
    }
}

impl Token {
    /// A token with no scopes of its own and no end, for the caller to fill in and [`Self::issue`].
    pub fn draft(
        call: &Call,
        kind: TokenKind,
        subject: impl ToString,
        basis: Basis,
    ) -> Result<Self> {
        Ok(Self {
            id: random::id("")?,
            serial: call.db.next_serial("tokens")?,
            kind,
            hash: [0; 32],
            subject: subject.to_string(),
            basis: Json(basis),
            label: String::new(),
            namespace: None,
            scopes: Json::default(),
            created_at: call.now,
            expires_at: None,
            last_used_at: None,
            revoked_at: None,
        })
    }

    pub fn issue(mut self, db: &Db) -> Result<Issued> {
        let secret = Zeroizing::new(random::bytes::<30>()?);
        let token = SecretText::from(format!(
            "{}{}_{}",
            self.kind.prefix(),
            self.id,
            BASE32.encode(secret.as_ref())
        ));
        self.hash = hash(&token);
        db.save(&self)?;
        Ok(Issued { token, info: self.info() })
    }

    pub fn find(db: &Db, id: &TokenId) -> Result<Self> {
        db.look_up("WHERE id = ?", &[id])?.intact().ok_or_else(unauthorized)
    }

    /// The token that `text` is, whether or not it still stands. The audit row gets its id.
    pub fn presented(call: &mut Call, text: &SecretText) -> Result<Self> {
        Self::matching(call, text, jwt::verified_id)
    }

    /// The row holds the hash of the whole JWT, so finding it needs no signature.
    fn presented_for_any_audience(call: &mut Call, text: &SecretText) -> Result<Self> {
        Self::matching(call, text, |_, text| jwt::claimed_id(text).ok_or_else(unauthorized))
    }

    fn matching(
        call: &mut Call,
        text: &SecretText,
        id_of_jwt: fn(&mut Call, &SecretText) -> Result<TokenId>,
    ) -> Result<Self> {
        crate::alarms::honey::refuse_planted(call, text)?;
        let id = if jwt::looks_like_one(text) {
            id_of_jwt(call, text)?
        } else {
            text.expose()
                .split('_')
                .nth(2)
                .and_then(|id| id.parse().ok())
                .ok_or_else(unauthorized)?
        };
        let token = Self::find(&call.db, &id)?;
        if !bool::from(token.hash.ct_eq(&hash(text))) {
            return Err(unauthorized());
        }
        call.note("token", &token.id);
        Ok(token)
    }

    /// Refuses a token that belongs with another method, and says which.
    pub fn require_kind(&self, accepted: &[TokenKind]) -> Result<()> {
        let method = match self.kind {
            kind if accepted.contains(&kind) => return Ok(()),
            TokenKind::Refresh => "auth.refresh",
            TokenKind::ServiceSecret => "auth.service",
            TokenKind::Access | TokenKind::ApiKey | TokenKind::Project => "auth.login",
        };
        Err(Code::Unauthorized
            .error(format!("a token of the kind {} is not taken here", self.kind))
            .hint(format!("give it to {method}")))
    }

    pub fn note_use(&self, call: &Call) -> Result<()> {
        if self.last_used_at.is_some_and(|last| (last..last + LAST_USE_GRAIN).contains(&call.now)) {
            return Ok(());
        }
        call.db.save(&Self { last_used_at: Some(call.now), ..self.clone() })
    }

    pub fn standing(&self, now: Time) -> Result<()> {
        standing(self.revoked_at, self.expires_at, now)
    }

    pub fn revoke(self, call: &Call) -> Result<Self> {
        let token = Self { revoked_at: self.revoked_at.or(Some(call.now)), ..self };
        call.db.save(&token).map(|()| token)
    }

    pub(super) fn resolve(&self, call: &Call) -> Result<Resolved> {
        let (principal, basis) = match &self.basis.0 {
            Basis::Session(id) => sessions::resolve(call, id)?,
            Basis::Maker(maker) => api_keys::resolve(call, self, maker.as_ref())?,
            Basis::Service { name, epoch, minted_by } => {
                services::resolve(call, self, name, epoch, minted_by.as_ref())?
            }
            Basis::Project { .. } => projects::resolve(call, self)?,
            Basis::Remote(login) => remote::resolve(call, login)?,
        };
        Ok((principal.ending_by(self.expires_at), self.standing(call.now).and(basis)))
    }

    pub fn info(self) -> TokenInfo {
        TokenInfo {
            paths: if let Basis::Project { paths, .. } = self.basis.0 {
                paths.into_iter().collect()
            } else {
                Vec::new()
            },
            id: self.id,
            kind: self.kind,
            subject: self.subject,
            label: self.label,
            namespace: self.namespace,
            scopes: self.scopes.0,
            created_at: self.created_at,
            expires_at: self.expires_at,
            last_used_at: self.last_used_at,
            revoked_at: self.revoked_at,
            stopped_because: None,
        }
    }
}

/// Revokes the subject's live tokens that `chosen` picks, and returns their ids.
pub fn revoke_held(
    call: &Call,
    subject: &impl AsRef<str>,
    chosen: impl Fn(&Token) -> bool,
) -> Result<Vec<TokenId>> {
    let held = live(call, subject)?.into_iter().filter(chosen);
    held.map(|token| token.revoke(call).map(|token| token.id)).collect()
}

fn live(call: &Call, subject: &impl AsRef<str>) -> Result<Vec<Token>> {
    call.db.all(
        "WHERE subject = ? AND revoked_at IS NULL AND (expires_at IS NULL OR expires_at > ?)",
        &[&subject.as_ref(), &call.now],
    )
}

/// A token has 240 random bits or a signature, so a fast hash is enough.
fn hash(text: &SecretText) -> [u8; 32] {
    Sha256::digest(text.expose()).into()
}

pub fn revoked(why: &str) -> bursar_shared::Error {
    Code::TokenRevoked.error(why).hint("log in again, or get a new token")
}

fn expired(end: Time) -> bursar_shared::Error {
    Code::TokenExpired
        .error(format!("this token expired at {end}"))
        .hint("refresh it, or get a new one")
}

pub fn standing(revoked_at: Option<Time>, expires_at: Option<Time>, now: Time) -> Result<()> {
    match expires_at {
        _ if revoked_at.is_some() => Err(revoked("this token or its login was revoked")),
        Some(end) if now >= end => Err(expired(end)),
        _ => Ok(()),
    }
}
