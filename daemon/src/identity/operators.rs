//! Operators: the people who log in with a password.

use bursar_shared::{Result, api::Membership, names::Subject, scope::Role, time::Time};

use super::password::PasswordHash;
use crate::store::{Db, Json, Stored};

record! {
    pub struct Operator in "operators", named by 1, authority: true {
        pub name: Subject,
        pub password: Json<PasswordHash>,
        pub memberships: Json<Vec<Membership>>,
        pub created_at: Time,
    }
}

impl Operator {
    pub fn first_owner(name: Subject, password: PasswordHash, now: Time) -> Self {
        let memberships = Json(vec![Membership { namespace: None, role: Role::Owner }]);
        Self { name, password: Json(password), memberships, created_at: now }
    }

    pub fn look_up(db: &Db, name: &Subject) -> Result<Stored<Self>> {
        db.look_up("WHERE name = ?", &[name])
    }
}
