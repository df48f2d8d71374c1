//! The row of a device's login that waits for approval.

use bursar_ipc::gateway::{DeviceLoginRequest, FederatedUser};
use bursar_model::PollPace;
use bursar_shared::{names::Name, time::Time};
use bursar_store::{Json, record};
use serde::{Deserialize, Serialize};

use crate::device_flow::DeviceRequest;

record! {
    pub struct DeviceLogin in "device_logins", named by 1, authority: false {
        pub id: Name,
        pub user_code: String,
        pub device_hash: [u8; 32],
        pub request: Json<DeviceLoginRequest>,
        pub expires_at: Time,
        pub pace: Json<PollPace>,
        pub answer: Option<Json<DeviceLoginAnswer>>,
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DeviceLoginAnswer {
    /// The device's login lasts `until` the browser sign-in that approved it expires.
    Approved {
        person: FederatedUser,
        until: Time,
        #[serde(default)]
        issuer_epoch: String,
    },
    ApprovedByOperator {
        operator: String,
        epoch: String,
        until: Time,
    },
    Denied,
}

impl DeviceRequest for DeviceLogin {
    fn pace(&mut self) -> &mut PollPace {
        &mut self.pace.0
    }
}
