//! An operator's row.

use std::collections::BTreeSet;

use bursar_keys::{PasswordHash, random};
use bursar_model::Principal;
use bursar_shared::{
    Code, Result,
    api::{Membership, SubjectKind},
    names::{Namespace, Subject},
    scope::Role,
    time::Time,
};
use bursar_store::{Db, Json, Stored, record};

use super::factors::Factors;
use crate::state::Call;

pub const VAULT_OWNER: Membership = Membership { namespace: None, role: Role::Owner };

record! {
    pub struct Operator in "operators", named by 1, authority: true {
        pub name: Subject,
        /// Distinguishes this account from an earlier one of the same name.
        pub account: String,
        /// Each session records the epoch, so changing it ends all of the operator's sessions.
        pub epoch: String,
        pub password: Json<PasswordHash>,
        pub memberships: Json<Vec<Membership>>,
        pub uid: Option<u32>,
        pub disabled: bool,
        pub created_at: Time,
        pub factors: Option<Json<Factors>>,
        /// The namespaces whose role was given by someone who does not manage the account.
        pub guest_in: Option<Json<BTreeSet<Namespace>>>,
    }
}

impl Operator {
    pub fn vault_owner(name: Subject, password: PasswordHash, now: Time) -> Result<Self> {
        Ok(Self {
            name,
            account: random::id("")?,
            epoch: random::id("")?,
            password: Json(password),
            memberships: Json(vec![VAULT_OWNER]),
            uid: None,
            disabled: false,
            created_at: now,
            factors: None,
            guest_in: None,
        })
    }

    pub fn look_up(db: &Db, name: &Subject) -> Result<Stored<Self>> {
        db.look_up("WHERE name = ?", &[name])
    }

    /// The account of the caller, if the caller is a person.
    pub fn of_caller(call: &Call) -> Result<Option<Self>> {
        let principal = call.principal()?;
        if principal.kind != SubjectKind::Operator {
            return Ok(None);
        }
        let account = call.db.find("WHERE name = ?", &[&principal.name])?.ok_or_else(|| {
            Code::Forbidden
                .error("a login by single sign-on has no account here, and so no password and no API keys")
                .hint("for a program, make a service with `bursar service add`")
        });
        account.map(Some)
    }

    /// The caller's account, unless the caller is a program or signed on through an issuer.
    pub fn behind(call: &Call) -> Result<Option<Self>> {
        let principal = call.principal()?;
        if principal.kind != SubjectKind::Operator {
            return Ok(None);
        }
        call.db.find("WHERE name = ?", &[&principal.name])
    }

    pub fn factors(&self) -> Factors {
        self.factors.clone().unwrap_or_default().0
    }

    pub fn has_factor(&self) -> bool {
        self.factors.as_ref().is_some_and(|Json(factors)| !factors.confirmed.is_empty())
    }

    /// Destroys the account's factors, and returns it to be saved without them.
    pub fn without_factors(self, db: &Db) -> Result<Self> {
        self.factors().destroy(db).map(|()| Self { factors: None, ..self })
    }

    pub fn admits(&self, uid: Option<u32>) -> bool {
        !self.disabled && self.uid.is_none_or(|pinned| Some(pinned) == uid)
    }

    pub fn owns_vault(&self) -> bool {
        self.memberships.0.contains(&VAULT_OWNER)
    }

    pub fn principal(self) -> Principal {
        Principal::operator(&self.name, self.memberships.0)
    }
}
