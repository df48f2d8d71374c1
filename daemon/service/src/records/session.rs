//! A session: one login by a person, with all the access and refresh tokens issued for it.

use std::time::Duration;

use bursar_engine::SealState;
use bursar_ipc::gateway::{DeviceLoginRequest, FederatedUser};
use bursar_keys::random;
use bursar_model::LoginProof;
use bursar_shared::{
    Result,
    api::Membership,
    names::Namespace,
    refusals::{self, unauthorized},
    scope::Scopes,
    time::Time,
};
use bursar_store::{Db, Json, record};
use serde::{Deserialize, Serialize};

use super::{
    disabled_person::DisabledPerson,
    operator::Operator,
    token::{self, Token},
};
use crate::state::Call;

/// A session's life counts from the password login, and a refresh does not extend it.
const SESSION_LIFE: Duration = Duration::from_hours(30 * 24);

record! {
    pub struct Session in "sessions", named by 1, authority: true {
        pub id: String,
        pub operator: String,
        /// The epoch of the operator's account, or of the issuer that the person signed on through.
        pub operator_epoch: String,
        pub unseal_id: String,
        pub expires_at: Time,
        pub ended_at: Option<Time>,
        pub outsider: Option<Json<FederatedRoles>>,
        /// Set for a login that a person approved in a browser.
        pub device: Option<Json<DeviceLoginRequest>>,
    }
}

/// The roles of a user who logged in through an outside issuer, and so has no account here.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FederatedRoles {
    pub memberships: Vec<Membership>,
    pub ceiling: Option<Scopes>,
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
            device: None,
        })
    }

    pub fn start(call: &Call, operator: Operator) -> Result<Self> {
        let draft = Self::draft(call, operator.name.to_string(), call.now + SESSION_LIFE)?;
        let session = Self { operator_epoch: operator.epoch, ..draft };
        call.db.save(&session).map(|()| session)
    }

    /// The login of a device that an operator has approved. The caller saves it.
    pub fn for_operators_device(
        call: &Call,
        operator: String,
        epoch: String,
        until: Time,
    ) -> Result<Self> {
        Ok(Self { operator_epoch: epoch, ..Self::draft(call, operator, until)? })
    }

    pub fn for_federated_user(
        call: &Call,
        FederatedUser { name, memberships }: FederatedUser,
        issuer_epoch: String,
        ceiling: Option<Scopes>,
        until: Time,
    ) -> Result<Self> {
        let session = Self {
            outsider: Some(Json(FederatedRoles { memberships, ceiling })),
            operator_epoch: issuer_epoch,
            ..Self::draft(call, name, until)?
        };
        call.db.save(&session).map(|()| session)
    }

    /// Returns the session's federated user, if the session is still valid.
    pub fn federated_user(&self, call: &Call) -> Result<FederatedUser> {
        self.validity(call)?;
        let Json(FederatedRoles { memberships, .. }) =
            self.outsider.clone().ok_or_else(unauthorized)?;
        DisabledPerson::filter(&call.db, FederatedUser { name: self.operator.clone(), memberships })
    }

    /// Replaces the session's roles with those that the issuer now gives the same user.
    pub fn renew_roles(mut self, call: &Call, user: FederatedUser) -> Result<()> {
        if self.federated_user(call)?.name != user.name {
            return Err(unauthorized());
        }
        if let Some(Json(roles)) = &mut self.outsider {
            roles.memberships = user.memberships;
        }
        call.db.save(&self)
    }

    /// Whether an operator's password began it a moment ago.
    pub fn is_fresh_from_password(&self, now: Time) -> bool {
        self.outsider.is_none()
            && self.device.is_none()
            && now < self.expires_at - SESSION_LIFE + token::ACCESS_LIFE
    }

    /// The roles that its issuer gave, or none for an operator's.
    pub fn federated_roles(&self) -> &[Membership] {
        self.outsider.as_ref().map_or(&[], |roles| &roles.0.memberships)
    }

    /// Whether the managers of this namespace may see and end it. Those of the vault always may.
    pub fn is_managed_in(&self, namespace: &Namespace) -> bool {
        let mut places = self.federated_roles().iter().map(|held| held.namespace.as_ref());
        places.clone().all(|place| place.is_some()) && places.any(|place| place == Some(namespace))
    }

    pub fn find(db: &Db, id: &str) -> Result<Self> {
        db.look_up("WHERE id = ?", &[&id])?.intact().ok_or_else(unauthorized)
    }

    /// The session that the call's login belongs to, if it is an operator's.
    pub fn own(call: &Call) -> Result<Option<Self>> {
        let id = match call.origin.login.as_ref().map(|login| &login.proof) {
            Some(LoginProof::Session(id)) => Some(id.clone()),
            Some(LoginProof::Token(id)) => Token::find(&call.db, id)?.session().map(str::to_owned),
            _ => None,
        };
        id.map(|id| Self::find(&call.db, &id)).transpose()
    }

    pub fn end(self, call: &Call) -> Result<()> {
        token::revoke_held(call, &self.operator, |token| token.session() == Some(&self.id))?;
        call.db.save(&Self { ended_at: self.ended_at.or(Some(call.now)), ..self })
    }

    pub fn validity(&self, call: &Call) -> Result<()> {
        if call.state.seal.unseal_id() != Some(&self.unseal_id) {
            return Err(refusals::revoked("this login ended when the vault was sealed"));
        }
        if self.outsider.is_some() {
            call.services.issuers.require_unchanged(&self.operator_epoch)?;
        }
        token::validity(self.ended_at, Some(self.expires_at), call.now)
    }
}

/// Carries the call's own session over to the operator's new epoch, which has ended all the others.
pub fn keep_only_own(call: &Call, operator: &Operator) -> Result<()> {
    let own = Session::own(call)?.ok_or_else(unauthorized)?;
    token::revoke_held(call, &operator.name, |token| {
        token.session().is_some_and(|id| id != own.id)
    })?;
    call.db.save(&Session { operator_epoch: operator.epoch.clone(), ..own })
}
