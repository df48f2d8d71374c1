//! Errors that never quote a channel's settings.

use bursar_ipc::sender::DeliveryFailure;
use bursar_shared::{Code, Error, web::root_cause};

pub fn invalid(message: impl Into<String>) -> Error {
    Code::InvalidParams.error(message)
}

/// Reports only the innermost cause, since the outer ones quote the address.
pub fn connection_failed(error: &(dyn std::error::Error + 'static), host: &str) -> DeliveryFailure {
    let root = root_cause(error);
    DeliveryFailure::new(format!("the connection failed: {:.200}", root.replace(host, "HOST")))
}
