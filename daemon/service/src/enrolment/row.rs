//! The row of an enrolment that waits for an operator.

use bursar_model::PollPace;
use bursar_shared::{
    agent_key::PublicKey,
    api::{Asker, Enrolled},
    names::{Name, Note},
    time::Time,
};
use bursar_store::{Json, record};
use serde::{Deserialize, Serialize};

use crate::device_flow::DeviceRequest;

record! {
    pub struct Enrolment in "enrolments", named by 1, authority: false {
        pub id: Name,
        pub user_code: String,
        pub device_hash: [u8; 32],
        pub public_key: PublicKey,
        pub source: String,
        pub asker: Json<Asker>,
        pub expires_at: Time,
        pub pace: Json<PollPace>,
        pub answer: Option<Json<EnrolmentAnswer>>,
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum EnrolmentAnswer {
    Approved(Enrolled),
    Denied(Option<Note>),
}

impl DeviceRequest for Enrolment {
    fn pace(&mut self) -> &mut PollPace {
        &mut self.pace.0
    }
}
