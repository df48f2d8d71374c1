//! The jobs that a sender does.

use bursar_shared::{
    api::Target,
    names::{Name, Note},
    time::Time,
};
use serde::{Deserialize, Serialize};

use super::{delivery::Batch, issuer::IssuerRequest};
use crate::authorities::Authorities;

/// If a job has `authorities`, TLS trusts only those. Otherwise it trusts the system's.
#[derive(Serialize, Deserialize)]
pub enum SenderJob {
    /// The reply is a `Result<Delivered, DeliveryFailure>`.
    Deliver {
        target: Target,
        batch: Batch,
        now: Time,
        authorities: Option<Authorities>,
    },
    /// Checks a channel's settings and sends nothing. The reply is a `Result<()>`.
    CheckChannel {
        target: Target,
        template: Option<Note>,
    },
    /// Checks that the text of `file` holds a certificate. The reply is a `Result<()>`.
    CheckAuthorities {
        file: String,
        authorities: Authorities,
    },
    AskIssuer {
        name: Name,
        request: IssuerRequest,
        authorities: Option<Authorities>,
    },
}
