//! Enrolment by the device flow of RFC 8628: a key asks, shows a code, and an operator binds it.

pub mod answer;
pub mod ask;
pub mod codes;
pub mod devices;
mod pace;

use bursar_shared::{
    Result,
    agent_key::PublicKey,
    api::{Asker, Enrolled},
    names::{Name, Note},
    time::Time,
};
use serde::{Deserialize, Serialize};

use self::codes::KEPT_AFTER_EXPIRY;
pub use self::pace::Pace;
use crate::store::{Db, Json};

record! {
    pub struct Enrolment in "enrolments", named by 1, authority: false {
        pub id: Name,
        pub user_code: String,
        pub device_hash: [u8; 32],
        pub public_key: PublicKey,
        pub source: String,
        pub asker: Json<Asker>,
        pub expires_at: Time,
        pub pace: Json<Pace>,
        pub answer: Option<Json<Answer>>,
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Answer {
    Approved(Enrolled),
    Denied(Option<Note>),
}

pub fn forget_expired(db: &Db, now: Time) -> Result<()> {
    db.delete::<Enrolment>("WHERE expires_at < ?", &[&(now - KEPT_AFTER_EXPIRY)]).map(drop)
}
