//! The last step of every way to log in.

use bursar_model::{Login, LoginProof};
use bursar_shared::{
    Result,
    api::{LoggedInAs, TokenPair},
    methods::MethodId,
};

use super::resolution::resolve;
use crate::{records::Session, state::Call};

/// Completes a login, with the same check that each later call gets.
pub fn establish(
    call: &mut Call,
    proof: LoginProof,
    tokens: Option<TokenPair>,
) -> Result<LoggedInAs> {
    // An account's device can be approved with a saved login, so it proves no more than that does.
    let is_in_person = match (call.origin.method, &proof) {
        (Some(MethodId::AuthLogin), LoginProof::Session(_)) => true,
        (Some(MethodId::SsoPoll), LoginProof::Session(id)) => {
            Session::find(&call.db, id)?.outsider.is_some()
        }
        _ => false,
    };
    let login = Login { unseal_id: call.unseal_id()?, proof, is_in_person, factor_proof: None };
    let (principal, validity) = resolve(call, &login)?;
    (call.entry.actor, call.entry.namespace) = (principal.name.clone(), principal.home.clone());
    validity?;
    call.log_in(login, &principal);
    Ok(LoggedInAs { subject: principal.name, kind: principal.kind, tokens, bearer: None })
}
