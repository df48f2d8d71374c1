//! Operators: the people who log in with a password.

pub mod manage;
pub mod passwords;

use bursar_shared::{
    Code, Error, Result,
    api::{Membership, OperatorInfo, SubjectKind},
    names::Subject,
    scope::{Role, Scope},
    time::Time,
};

use super::{password::PasswordHash, tokens};
use crate::{
    crypto::random,
    engine::Call,
    store::{Db, Json, Stored},
};

const VAULT_OWNER: Membership = Membership { namespace: None, role: Role::Owner };

record! {
    pub struct Operator in "operators", named by 1, authority: true {
        pub name: Subject,
        /// Tells the account from an earlier one of the same name.
        pub account: String,
        /// A session remembers this, so a new one ends them all.
        pub epoch: String,
        pub password: Json<PasswordHash>,
        pub memberships: Json<Vec<Membership>>,
        pub uid: Option<u32>,
        pub disabled: bool,
        pub created_at: Time,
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
        })
    }

    pub fn look_up(db: &Db, name: &Subject) -> Result<Stored<Self>> {
        db.look_up("WHERE name = ?", &[name])
    }

    /// The account of the caller, if the caller is a person.
    pub fn behind(call: &Call) -> Result<Option<Self>> {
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

    /// An account that the caller may take over, which is what managing it amounts to: one whose
    /// every role the caller could have given.
    fn managed(call: &mut Call, name: &Subject) -> Result<Self> {
        call.note("operator", name);
        let (principal, operator) =
            (call.principal()?, call.db.find::<Self>("WHERE name = ?", &[name])?);
        let spans_vault = principal.holds(Scope::OperatorsWrite, None);
        let is_member = |operator: &Self| {
            operator
                .memberships
                .0
                .iter()
                .any(|held| held.namespace.as_ref() == Some(&call.namespace))
        };
        let operator = operator
            .filter(|operator| spans_vault || is_member(operator))
            .ok_or_else(|| no_such(name))?;
        let holds_more =
            operator.memberships.0.iter().any(|held| principal.lacks_for(held).is_some());
        // The row must not show a namespace's auditors an account that is none of theirs.
        if !is_member(&operator) {
            call.entry.namespace = None;
        }
        if holds_more {
            return Err(Code::InsufficientScope
                .error(format!("{name} holds more than you do"))
                .hint("ask an owner of the vault"));
        }
        Ok(operator)
    }

    pub fn admits(&self, uid: Option<u32>) -> bool {
        !self.disabled && self.uid.is_none_or(|pinned| Some(pinned) == uid)
    }

    fn owns_vault(&self) -> bool {
        self.memberships.0.contains(&VAULT_OWNER)
    }

    /// Ends every session of the account, once it is saved.
    fn logged_out(self, call: &Call) -> Result<Self> {
        tokens::revoke_held(call, &self.name, |token| token.namespace.is_none())?;
        Ok(Self { epoch: random::id("")?, ..self })
    }

    /// Saves the change, unless it would leave the vault without an owner.
    fn store(self, call: &Call) -> Result<OperatorInfo> {
        keeping_an_owner(&call.db, || call.db.save(&self))?;
        self.info(call)
    }

    fn info(self, call: &Call) -> Result<OperatorInfo> {
        let (principal, Json(mut memberships)) = (call.principal()?, self.memberships);
        memberships.retain(|held| {
            held.namespace.is_none()
                || principal.holds(Scope::OperatorsRead, held.namespace.as_ref())
        });
        Ok(OperatorInfo {
            name: self.name,
            memberships,
            uid: self.uid,
            disabled: self.disabled,
            created_at: self.created_at,
        })
    }
}

fn no_such(name: &Subject) -> Error {
    Code::NotFound
        .error(format!("there is no operator `{name}` here"))
        .hint("`bursar operator list` shows those that there are")
}

fn has_an_owner(db: &Db) -> Result<bool> {
    Ok(db
        .all::<Operator>("", &[])?
        .iter()
        .any(|operator| operator.owns_vault() && !operator.disabled))
}

/// Refuses a change that takes the last owner away. A vault that has lost its owners on disk
/// must still let its admins stop an account.
fn keeping_an_owner(db: &Db, change: impl FnOnce() -> Result<()>) -> Result<()> {
    let had_one = has_an_owner(db)?;
    change()?;
    if !had_one || has_an_owner(db)? {
        return Ok(());
    }
    Err(Code::Conflict
        .error("this is the vault's last owner")
        .hint("make someone else an owner across the vault first"))
}
