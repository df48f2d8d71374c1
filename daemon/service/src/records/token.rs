//! Opaque tokens, `bsr_KIND_PUBLICID_SECRET`: stored hashed, compared in constant time, shown once.

use std::{collections::BTreeSet, time::Duration};

use bursar_keys::{BASE32, random};
use bursar_model::JobClaims;
use bursar_shared::{
    Code, Result,
    api::{Attestation, Claims, Issued, TokenInfo, TokenKind},
    names::{GrantId, Namespace, Project, SecretPath, Subject, TokenId},
    refusals::{expired, revoked, unauthorized},
    scope::Scopes,
    secret::SecretText,
    time::Time,
};
use bursar_store::{Db, Json, record};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::state::Call;

pub const ACCESS_LIFE: Duration = Duration::from_mins(15);
/// For this long an expired token is told apart from an unknown one.
pub const KEPT_AFTER_EXPIRY: Duration = Duration::from_hours(7 * 24);
const LAST_USE_PRECISION: Duration = Duration::from_mins(1);

/// The credential that a token was issued from. It is checked again on every use, so revoking it
/// revokes the token.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ParentCredential {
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
    Remote(Box<RemoteLogin>),
}

record! {
    pub struct Token in "tokens", named by 1, authority: true {
        pub id: TokenId,
        pub serial: i64,
        pub kind: TokenKind,
        pub hash: [u8; 32],
        pub subject: String,
        pub basis: Json<ParentCredential>,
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
    /// Makes a token with no scopes and no expiry, for the caller to fill in and [`Self::issue`].
    pub fn draft(
        call: &Call,
        kind: TokenKind,
        subject: impl ToString,
        parent: ParentCredential,
    ) -> Result<Self> {
        Ok(Self {
            id: random::id("")?,
            serial: call.db.next_serial("tokens")?,
            kind,
            hash: [0; 32],
            subject: subject.to_string(),
            basis: Json(parent),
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
        if self
            .last_used_at
            .is_some_and(|last| (last..last + LAST_USE_PRECISION).contains(&call.now))
        {
            return Ok(());
        }
        call.db.save(&Self { last_used_at: Some(call.now), ..self.clone() })
    }

    pub fn validity(&self, now: Time) -> Result<()> {
        validity(self.revoked_at, self.expires_at, now)
    }

    pub fn revoke(self, call: &Call) -> Result<Self> {
        let token = Self { revoked_at: self.revoked_at.or(Some(call.now)), ..self };
        call.db.save(&token).map(|()| token)
    }

    pub fn info(self) -> TokenInfo {
        TokenInfo {
            paths: if let ParentCredential::Project { paths, .. } = self.basis.0 {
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
    call.db.check_table_if_suspect(&<Token as bursar_store::Record>::TABLE)?;
    let held = live(call, subject)?.into_iter().filter(chosen);
    held.map(|token| token.revoke(call).map(|token| token.id)).collect()
}

pub fn live(call: &Call, subject: &impl AsRef<str>) -> Result<Vec<Token>> {
    call.db.all(
        "WHERE subject = ? AND revoked_at IS NULL AND (expires_at IS NULL OR expires_at > ?)",
        &[&subject.as_ref(), &call.now],
    )
}

/// A token has 240 random bits or a signature, so a fast hash is enough.
pub fn hash(text: &SecretText) -> [u8; 32] {
    Sha256::digest(text.expose()).into()
}

pub fn validity(revoked_at: Option<Time>, expires_at: Option<Time>, now: Time) -> Result<()> {
    match expires_at {
        _ if revoked_at.is_some() => Err(revoked("this token or its login was revoked")),
        Some(end) if now >= end => Err(expired(end)),
        _ => Ok(()),
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RemoteLogin {
    pub agent: Subject,
    pub epoch: String,
    /// The login ends at a seal or a restart, so used signatures need to be kept only in memory.
    pub unseal_id: String,
    pub attestation: Option<Attestation>,
    pub claims: Option<Claims>,
    pub vouched_by: Option<String>,
    #[serde(default)]
    pub issuer_epoch: Option<String>,
    #[serde(default)]
    pub job: JobClaims,
    /// The project token that it was exchanged for, whose limits it has.
    #[serde(default)]
    pub project_token: Option<TokenId>,
}

impl Token {
    pub fn session(&self) -> Option<&str> {
        if let ParentCredential::Session(id) = &self.basis.0 { Some(id) } else { None }
    }

    pub fn remote_login(&self) -> Option<&RemoteLogin> {
        if let ParentCredential::Remote(login) = &self.basis.0 { Some(login) } else { None }
    }

    /// A token with an attestation is accepted only in a signed request.
    pub fn attestation(&self) -> Option<&Attestation> {
        self.remote_login()?.attestation.as_ref()
    }

    pub fn depends_on_grant(&self, id: &GrantId) -> bool {
        matches!(&self.basis.0, ParentCredential::Project { grants, .. } if grants.contains(id))
    }
}
