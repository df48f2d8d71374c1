//! The last step of every way to log in.

use bursar_model::{Login, LoginProof};
use bursar_shared::{
    Result,
    api::{LoggedInAs, TokenPair},
    methods::MethodId,
};

use super::resolution::resolve;
use crate::state::Call;

/// Completes a login, with the same check that each later call gets.
pub fn establish(
    call: &mut Call,
    proof: LoginProof,
    tokens: Option<TokenPair>,
) -> Result<LoggedInAs> {
    let is_in_person = matches!(
        (call.origin.method, &proof),
        (Some(MethodId::AuthLogin | MethodId::SsoPoll), LoginProof::Session(_))
    );
    let login = Login { unseal_id: call.unseal_id()?, proof, is_in_person, factor_proof: None };
    let (principal, validity) = resolve(call, &login)?;
    (call.entry.actor, call.entry.namespace) = (principal.name.clone(), principal.home.clone());
    validity?;
    call.log_in(login, &principal);
    Ok(LoggedInAs { subject: principal.name, kind: principal.kind, tokens, bearer: None })
}
