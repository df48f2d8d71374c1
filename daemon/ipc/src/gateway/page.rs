//! The page on which a person approves a device's login: what a browser asks, and what it is shown.

pub use bursar_shared::api::DeviceLoginRequest;
use bursar_shared::{
    Error, Result,
    api::{Membership, UserCode},
    names::Name,
    secret::SecretText,
};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub enum PageAction {
    Show { user_code: Option<UserCode>, issuer: Option<Name> },
    Return(Callback),
    Answer { user_code: UserCode, approve: bool, csrf: String },
    SignOut { csrf: String },
}

/// The parameters of the issuer's redirect back to the gateway.
#[derive(Serialize, Deserialize)]
pub struct Callback {
    pub issuer: Name,
    pub state: String,
    pub code: Option<SecretText>,
    pub iss: Option<String>,
    /// The issuer's `error` and its description.
    pub error: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "view", rename_all = "snake_case")]
pub enum View {
    ChooseIssuer {
        issuers: Vec<Name>,
        user_code: Option<UserCode>,
    },
    ToIssuer {
        url: String,
    },
    ToPage {
        user_code: Option<UserCode>,
    },
    /// The vault has no issuer, so only its own accounts can answer.
    ToAccountPage {
        user_code: Option<UserCode>,
    },
    AskForCode,
    Confirm {
        user_code: UserCode,
        request: Box<DeviceLoginRequest>,
    },
    Answered {
        approved: bool,
    },
    SignedOut,
}

#[derive(Serialize, Deserialize)]
pub struct PageReply {
    pub view: Result<View>,
    /// The user who is signed in, and the CSRF token for their forms.
    pub signed_in: Option<(FederatedUser, String)>,
    /// A new value for the cookie. An empty one deletes it.
    pub cookie: Option<SecretText>,
}

impl PageReply {
    pub const fn failed(error: Error) -> Self {
        Self { view: Err(error), signed_in: None, cookie: None }
    }
}

/// A user who has no local account and logs in through an OIDC issuer.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct FederatedUser {
    /// `sso:ISSUER:NAME`. No local name holds a colon.
    pub name: String,
    pub memberships: Vec<Membership>,
}
