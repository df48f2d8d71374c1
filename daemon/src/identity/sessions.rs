//! A session: one password login, and the family of access and refresh tokens that stems from it.

use std::time::Duration;

use bursar_shared::{Code, Result, api::TokenPair, names::Subject, time::Time};

use super::{
    Principal, TokenKind,
    operators::Operator,
    tokens::{self, Token},
    unauthorized,
};
use crate::{crypto::random, engine::Call, store::Db};

const ACCESS_LIFE: Duration = Duration::from_mins(15);
/// Counted from the password, not from the last refresh.
const SESSION_LIFE: Duration = Duration::from_hours(30 * 24);

record! {
    pub struct Session in "sessions", named by 1, authority: true {
        pub id: String,
        pub operator: Subject,
        pub unseal_id: String,
        pub expires_at: Time,
        pub ended_at: Option<Time>,
    }
}

impl Session {
    pub fn start(call: &Call, operator: Subject) -> Result<Self> {
        let unseal_id = call.memory.seal.unseal_id().ok_or_else(crate::seal::sealed)?.to_owned();
        let session = Self {
            id: random::id("s-")?,
            operator,
            unseal_id,
            expires_at: call.now + SESSION_LIFE,
            ended_at: None,
        };
        call.db.save(&session)?;
        Ok(session)
    }

    pub fn find(db: &Db, id: &str) -> Result<Self> {
        db.look_up("WHERE id = ?", &[&id])?.intact().ok_or_else(unauthorized)
    }

    pub fn issue_tokens(&self, call: &Call) -> Result<TokenPair> {
        let expires_at = self.expires_at.min(call.now + ACCESS_LIFE);
        Ok(TokenPair {
            access_token: Token::issue(&call.db, TokenKind::Access, &self.id, expires_at)?,
            refresh_token: Token::issue(&call.db, TokenKind::Refresh, &self.id, self.expires_at)?,
            expires_at,
        })
    }

    pub fn end(self, call: &Call) -> Result<()> {
        call.db.save(&Self { ended_at: self.ended_at.or(Some(call.now)), ..self })
    }
}

pub(super) fn resolve(call: &Call, id: &str) -> Result<(Principal, Result<()>)> {
    let session = Session::find(&call.db, id)?;
    let operator =
        Operator::look_up(&call.db, &session.operator)?.intact().ok_or_else(unauthorized)?;
    let standing = if call.memory.seal.unseal_id() == Some(&session.unseal_id) {
        tokens::standing(session.ended_at, session.expires_at, call.now)
    } else {
        Err(Code::TokenRevoked
            .error("this login ended when the vault was sealed")
            .hint("log in again"))
    };
    Ok((Principal::operator(operator).ending_by(session.expires_at), standing))
}
