//! A session: one password login, and the family of access and refresh tokens that stems from it.

use std::time::Duration;

use bursar_shared::{
    Result,
    api::{JwtOptions, TokenKind, TokenPair},
    names::Subject,
    time::Time,
};

use super::{
    Principal, Proof, Resolved,
    operators::Operator,
    tokens::{self, ACCESS_LIFE, Basis, Token},
    unauthorized,
};
use crate::{crypto::random, engine::Call, store::Db};

/// Counted from the password, not from the last refresh.
const SESSION_LIFE: Duration = Duration::from_hours(30 * 24);

record! {
    pub struct Session in "sessions", named by 1, authority: true {
        pub id: String,
        pub operator: Subject,
        pub operator_epoch: String,
        pub unseal_id: String,
        pub expires_at: Time,
        pub ended_at: Option<Time>,
    }
}

impl Session {
    pub fn start(call: &Call, operator: Operator) -> Result<Self> {
        let session = Self {
            id: random::id("s-")?,
            operator: operator.name,
            operator_epoch: operator.epoch,
            unseal_id: call.memory.seal.unseal_id().ok_or_else(crate::seal::sealed)?.to_owned(),
            expires_at: call.now + SESSION_LIFE,
            ended_at: None,
        };
        call.db.save(&session).map(|()| session)
    }

    pub fn find(db: &Db, id: &str) -> Result<Self> {
        db.look_up("WHERE id = ?", &[&id])?.intact().ok_or_else(unauthorized)
    }

    /// The session that the call's login belongs to, if it is an operator's.
    pub fn own(call: &Call) -> Result<Option<Self>> {
        let id = match call.origin.login.as_ref().map(|login| &login.proof) {
            Some(Proof::Session(id)) => Some(id.clone()),
            Some(Proof::Token(id)) => Token::find(&call.db, id)?.session().map(str::to_owned),
            _ => None,
        };
        id.map(|id| Self::find(&call.db, &id)).transpose()
    }

    pub fn issue_tokens(&self, call: &mut Call, jwt: Option<JwtOptions>) -> Result<TokenPair> {
        let end = self.expires_at.min(call.now + ACCESS_LIFE);
        let mut issue = |kind, end, jwt| {
            let draft = Token::draft(call, kind, &self.operator, Basis::Session(self.id.clone()))?;
            Token { label: self.id.clone(), expires_at: Some(end), ..draft }.issue_as(call, jwt)
        };
        let access = issue(TokenKind::Access, end, jwt)?;
        Ok(TokenPair {
            access_token: access.token,
            refresh_token: issue(TokenKind::Refresh, self.expires_at, None)?.token,
            expires_at: access.info.expires_at.unwrap_or(end),
        })
    }

    pub fn end(self, call: &Call) -> Result<()> {
        tokens::revoke_held(call, &self.operator, |token| token.session() == Some(&self.id))?;
        call.db.save(&Self { ended_at: self.ended_at.or(Some(call.now)), ..self })
    }

    pub fn standing(&self, call: &Call, operator: &Operator) -> Result<()> {
        if call.memory.seal.unseal_id() != Some(&self.unseal_id) {
            return Err(tokens::revoked("this login ended when the vault was sealed"));
        }
        if operator.epoch != self.operator_epoch {
            return Err(tokens::revoked(
                "this login ended when its account was disabled or its password changed",
            ));
        }
        tokens::standing(self.ended_at, Some(self.expires_at), call.now)
    }
}

impl Token {
    pub fn session(&self) -> Option<&str> {
        if let Basis::Session(id) = &self.basis.0 { Some(id) } else { None }
    }
}

/// Carries the call's own session over to the operator's new epoch, which has ended all the others.
pub(super) fn keep_only_own(call: &Call, operator: &Operator) -> Result<()> {
    let own = Session::own(call)?.ok_or_else(unauthorized)?;
    tokens::revoke_held(call, &operator.name, |token| {
        token.session().is_some_and(|id| id != own.id)
    })?;
    call.db.save(&Session { operator_epoch: operator.epoch.clone(), ..own })
}

pub(super) fn resolve(call: &Call, id: &str) -> Result<Resolved> {
    let session = Session::find(&call.db, id)?;
    let operator =
        Operator::look_up(&call.db, &session.operator)?.intact().ok_or_else(unauthorized)?;
    let admitted =
        if operator.admits(call.origin.context.caller.uid) { Ok(()) } else { Err(unauthorized()) };
    let standing = session.standing(call, &operator).and(admitted);
    Ok((Principal::operator(operator).ending_by(Some(session.expires_at)), standing))
}
