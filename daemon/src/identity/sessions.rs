//! A session: one login by a person, and the family of access and refresh tokens that stems from it.

use std::time::Duration;

use bursar_shared::{
    Result,
    api::{JwtOptions, Membership, TokenKind, TokenPair},
    scope::Scopes,
    time::Time,
};

use serde::{Deserialize, Serialize};

use super::{
    Principal, Proof, Resolved,
    operators::Operator,
    tokens::{self, ACCESS_LIFE, Basis, Token},
    unauthorized,
};
use crate::{
    crypto::random,
    engine::Call,
    oidc::Person,
    store::{Db, Json},
};

/// Counted from the password, not from the last refresh.
const SESSION_LIFE: Duration = Duration::from_hours(30 * 24);

record! {
    pub struct Session in "sessions", named by 1, authority: true {
        pub id: String,
        pub operator: String,
        pub operator_epoch: String,
        pub unseal_id: String,
        pub expires_at: Time,
        pub ended_at: Option<Time>,
        pub outsider: Option<Json<Outsider>>,
    }
}

/// What stands in for an account, for a person whom an issuer vouched for.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Outsider {
    memberships: Vec<Membership>,
    ceiling: Option<Scopes>,
}

impl Session {
    fn draft(call: &Call, operator: String, expires_at: Time) -> Result<Self> {
        let (id, unseal_id) = (random::id("s-")?, call.unseal_id()?);
        Ok(Self {
            id,
            operator,
            operator_epoch: String::new(),
            unseal_id,
            expires_at,
            ended_at: None,
            outsider: None,
        })
    }

    pub fn start(call: &Call, operator: Operator) -> Result<Self> {
        let draft = Self::draft(call, operator.name.to_string(), call.now + SESSION_LIFE)?;
        let session = Self { operator_epoch: operator.epoch, ..draft };
        call.db.save(&session).map(|()| session)
    }

    pub fn for_outsider(
        call: &Call,
        Person { name, memberships }: Person,
        ceiling: Option<Scopes>,
        until: Time,
    ) -> Result<Self> {
        let session = Self {
            outsider: Some(Json(Outsider { memberships, ceiling })),
            ..Self::draft(call, name, until)?
        };
        call.db.save(&session).map(|()| session)
    }

    /// The outsider, while the session stands.
    pub fn person(&self, call: &Call) -> Result<Person> {
        self.standing(call)?;
        let Json(Outsider { memberships, .. }) = self.outsider.clone().ok_or_else(unauthorized)?;
        Ok(Person { name: self.operator.clone(), memberships })
    }

    /// Takes the roles that the issuer gives the same person now.
    pub fn vouch_again(mut self, call: &Call, person: Person) -> Result<()> {
        if self.person(call)?.name != person.name {
            return Err(unauthorized());
        }
        if let Some(Json(outsider)) = &mut self.outsider {
            outsider.memberships = person.memberships;
        }
        call.db.save(&self)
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

    fn standing(&self, call: &Call) -> Result<()> {
        if call.memory.seal.unseal_id() != Some(&self.unseal_id) {
            return Err(tokens::revoked("this login ended when the vault was sealed"));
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
    let (principal, account) = match session.outsider.clone() {
        Some(Json(Outsider { memberships, ceiling })) => (
            Principal::outsider(Person { name: session.operator.clone(), memberships }, ceiling),
            Ok(()),
        ),
        None => {
            let found = call.db.look_up::<Operator>("WHERE name = ?", &[&session.operator])?;
            let operator = found.intact().ok_or_else(unauthorized)?;
            let account = match () {
                () if operator.epoch != session.operator_epoch => Err(tokens::revoked(
                    "this login ended when its account was disabled or its password changed",
                )),
                () if !operator.admits(call.origin.context.caller.uid) => Err(unauthorized()),
                () => Ok(()),
            };
            (Principal::operator(operator), account)
        }
    };
    Ok((principal.ending_by(Some(session.expires_at)), session.standing(call).and(account)))
}
