//! The rules for changing an operator's account.

use bursar_keys::random;
use bursar_shared::{
    Code, Error, Result,
    api::{Membership, OperatorInfo},
    names::{self, Subject},
    scope::Scope,
};
use bursar_store::{Db, Json};

use crate::{
    records::{Operator, token},
    state::Call,
};

impl Operator {
    /// Finds an account that the caller may manage. Managing an account allows taking it over, so
    /// the caller must be able to assign its roles.
    pub fn managed(call: &mut Call, name: &Subject) -> Result<Self> {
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
        let holds_more = !operator.is_within_reach(call)?;
        // The audit row must not show a namespace's auditors an account from outside it.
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

    /// The role of a guest in another namespace does not count. Any tenant could otherwise put the
    /// account beyond its own managers, by giving it a role.
    pub fn is_within_reach(&self, call: &Call) -> Result<bool> {
        let principal = call.principal()?;
        let mut roles = self.memberships.0.iter();
        Ok(roles.all(|held| {
            self.is_guest_elsewhere(call, held) || principal.missing_scope_to_grant(held).is_none()
        }))
    }

    fn is_guest_elsewhere(&self, call: &Call, held: &Membership) -> bool {
        let places = held
            .namespace
            .as_ref()
            .filter(|place| **place != call.namespace)
            .zip(self.guest_in.as_ref());
        places.is_some_and(|(place, Json(guest_in))| guest_in.contains(place))
    }

    /// Drops the roles that the caller could not assign, before a change that lets it take the account over.
    pub fn without_roles_beyond_caller(mut self, call: &mut Call) -> Result<Self> {
        let principal = call.principal()?;
        let beyond = self
            .memberships
            .0
            .extract_if(.., |held| principal.missing_scope_to_grant(held).is_some());
        let dropped = names::join(beyond.filter_map(|held| held.namespace), " ");
        if !dropped.is_empty() {
            call.note("roles_dropped_in", dropped);
        }
        Ok(self)
    }

    /// Returns the account with a new epoch. Saving it ends all of the account's sessions.
    pub fn logged_out(self, call: &Call) -> Result<Self> {
        token::revoke_held(call, &self.name, |token| token.namespace.is_none())?;
        Ok(Self { epoch: random::id("")?, ..self })
    }

    /// Saves the change, unless it would leave the vault without an owner.
    pub fn store(self, call: &Call) -> Result<OperatorInfo> {
        keeping_an_owner(&call.db, || call.db.save(&self))?;
        self.info(call)
    }

    pub fn info(self, call: &Call) -> Result<OperatorInfo> {
        let factors = self.factors().kinds();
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
            factors,
            created_at: self.created_at,
        })
    }
}

pub fn no_such(name: &Subject) -> Error {
    Code::NotFound
        .error(format!("there is no operator `{name}` here"))
        .hint("`bursar operator list` shows those that there are")
}

pub fn has_an_owner(db: &Db) -> Result<bool> {
    Ok(db
        .all::<Operator>("", &[])?
        .iter()
        .any(|operator| operator.owns_vault() && !operator.disabled))
}

/// Refuses a change that removes the last owner. If the owners' rows were already lost on disk, the
/// change is allowed, so that admins can still disable an account.
pub fn keeping_an_owner(db: &Db, change: impl FnOnce() -> Result<()>) -> Result<()> {
    let had_one = has_an_owner(db)?;
    change()?;
    if !had_one || has_an_owner(db)? {
        return Ok(());
    }
    Err(Code::Conflict
        .error("this is the vault's last owner")
        .hint("make someone else an owner across the vault first"))
}
