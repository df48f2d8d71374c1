//! The text that an SSH key signs: who signs, for which vault and when, and then what they agree to.

use bursar_keys::random;
use bursar_shared::{Result, time::Time};
use data_encoding::HEXLOWER;

use crate::state::Call;

/// What is signed before any call that is not an approval.
pub const STEP_UP: &str = "Allow this connection to change access for five minutes.\n";

fn header(call: &Call) -> Result<String> {
    Ok(format!(
        "bursar-statement-v1\nvault: {}\noperator: {}\n",
        call.state.seal.vault_id()?,
        call.principal()?.name
    ))
}

pub fn new(call: &Call, body: &str) -> Result<String> {
    let nonce = HEXLOWER.encode(&random::bytes::<16>()?);
    Ok(format!("{}time: {}\nnonce: {nonce}\n\n{body}", header(call)?, call.now))
}

pub fn body(statement: &str) -> Option<&str> {
    Some(statement.split_once("\n\n")?.1)
}

/// Returns the time and the nonce of a statement that is for this vault and this caller.
pub fn time_and_nonce<'a>(call: &Call, statement: &'a str) -> Option<(Time, &'a str)> {
    let (lines, _) = statement.strip_prefix(&header(call).ok()?)?.split_once("\n\n")?;
    let (time, nonce) = lines.strip_prefix("time: ")?.split_once("\nnonce: ")?;
    Some((time.parse().ok()?, nonce))
}
