//! `sys.status` and `sys.watch`.

use bursar_engine::Application;
use bursar_shared::{Result, api::Status};

use crate::state::Call;

handlers! {
    SysStatus => read(status);
    SysWatch => read(status);
}

pub fn status<P>(call: &mut Call, _: P) -> Result<Status> {
    let status = call.services.status(&call.state.seal);
    Ok(if call.is_remote() { redact_for_remote(status) } else { status })
}

/// Removes the details about the machine and its people, since any remote caller may ask for
/// status.
pub fn redact_for_remote(status: Status) -> Status {
    Status { warnings: Vec::new(), rekey: None, ..status }
}
