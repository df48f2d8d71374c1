//! The mark that stops a person who signs on through an issuer, in one namespace or in all.

use bursar_ipc::gateway::FederatedUser;
use bursar_shared::{Result, names::Namespace, refusals};
use bursar_store::{Db, record};

record! {
    pub struct DisabledPerson in "sso_disabled", named by 2, authority: true {
        pub name: String,
        /// A namespace, or nothing for the whole vault.
        pub place: String,
    }
}

impl DisabledPerson {
    /// A row that was damaged or deleted outside the daemon still counts.
    pub fn exists(db: &Db, name: &str, place: Option<&Namespace>) -> Result<bool> {
        let place = place.map_or("", Namespace::as_str);
        Ok(!db.get::<Self>(&[&name, &place])?.is_absent())
    }

    /// Takes away the roles in the places where the person is disabled, and refuses one who has no other.
    pub fn filter(
        db: &Db,
        FederatedUser { name, memberships }: FederatedUser,
    ) -> Result<FederatedUser> {
        let mut kept = Vec::new();
        for held in memberships {
            kept.extend((!Self::exists(db, &name, held.namespace.as_ref())?).then_some(held));
        }
        if kept.is_empty() || Self::exists(db, &name, None)? {
            return Err(
                refusals::revoked(&format!("{name} is disabled")).hint("ask an owner of the vault")
            );
        }
        Ok(FederatedUser { name, memberships: kept })
    }
}
