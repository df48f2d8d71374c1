//! Single sign-on by the device flow of RFC 8628: a device shows a code, and its owner signs in at
//! an issuer and approves that code in a browser.

pub mod browser;
mod cookie;
pub mod device;
mod sign_in;

use bursar_shared::{
    Result,
    api::Caller,
    names::{Claim, Name},
    scope::Scopes,
    time::Time,
};
use serde::{Deserialize, Serialize};

use crate::{
    enrolment::{Pace, codes::KEPT_AFTER_EXPIRY},
    oidc::Person,
    store::{Db, Json},
};

pub const PAGE_PATH: &str = "/device";

record! {
    pub struct DeviceLogin in "device_logins", named by 1, authority: false {
        pub id: Name,
        pub user_code: String,
        pub device_hash: [u8; 32],
        pub request: Json<Request>,
        pub expires_at: Time,
        pub pace: Json<Pace>,
        pub answer: Option<Json<Answer>>,
    }
}

/// What a person is shown before approving.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Request {
    pub device: Claim,
    pub scopes: Option<Scopes>,
    pub caller: Caller,
    pub asked_at: Time,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Answer {
    /// Until the sign-in that approved it would have ended.
    Approved {
        person: Person,
        until: Time,
    },
    Denied,
}

pub fn forget_expired(db: &Db, now: Time) -> Result<()> {
    db.delete::<DeviceLogin>("WHERE expires_at < ?", &[&(now - KEPT_AFTER_EXPIRY)]).map(drop)
}
