//! A service principal's row.

use bursar_shared::{
    Result,
    names::{Namespace, Subject},
    scope::Scopes,
    time::Time,
};
use bursar_store::{Db, Json, Stored, record};

record! {
    pub struct Service in "services", named by 1, authority: true {
        pub name: Subject,
        pub namespace: Namespace,
        pub scopes: Json<Scopes>,
        /// Distinguishes this service from an earlier one of the same name.
        pub epoch: String,
        pub created_at: Time,
        pub created_by: String,
    }
}

impl Service {
    pub fn look_up(db: &Db, name: &Subject) -> Result<Stored<Self>> {
        db.look_up("WHERE name = ?", &[name])
    }
}
