//! The check itself. An operator who has no factor passes it, unless a namespace demands one.

use std::sync::Arc;

use bursar_model::FactorProof;
use bursar_shared::{Code, Result, api::FactorKind, error::FactorChallenge, methods::SecondFactor};

use super::statement::{self, STEP_UP};
use crate::{
    records::{Operator, Session},
    state::Call,
};

/// The gate's part, which follows the method table.
pub fn admit(call: &mut Call, when: SecondFactor) -> Result<()> {
    let signs = |operator: Operator| operator.factors().kinds().contains(&FactorKind::Ssh);
    match when {
        SecondFactor::Never | SecondFactor::IfWidening => Ok(()),
        // Only the handler knows the text to be signed, so it makes the check with `require_for`.
        SecondFactor::Approval if Operator::behind(call)?.is_some_and(signs) => Ok(()),
        SecondFactor::Always | SecondFactor::Approval => require(call),
    }
}

pub fn require(call: &mut Call) -> Result<()> {
    require_for(call, STEP_UP)
}

/// Requires a fresh code, or a signature over `agreed`. A caller with no factor passes.
pub fn require_for(call: &mut Call, agreed: &str) -> Result<()> {
    let Some(operator) =
        Operator::behind(call)?.filter(|own| own.has_factor() && !call.is_signed_off)
    else {
        return Ok(());
    };
    let factors = operator.factors();
    let is_good = |proof: &Arc<FactorProof>| {
        proof.is_fresh(call.now)
            && proof
                .factor
                .as_ref()
                .is_none_or(|id| factors.confirmed.iter().any(|factor| factor.id == *id))
            && proof
                .signed
                .as_ref()
                .is_none_or(|signed| statement::body(&signed.statement) == Some(agreed))
    };
    if let Some(proof) = presented(call)?.filter(is_good) {
        call.note("factor", proof.factor.as_ref().map_or("recovery code", |id| id.as_str()));
        if let Some(signed) = proof.signed.as_ref().filter(|_| agreed != STEP_UP) {
            call.note("statement", &signed.statement);
            call.note("signature", &signed.signature);
        }
        return Ok(());
    }
    let public_keys: Vec<_> = factors
        .confirmed
        .iter()
        .filter_map(|factor| Some(factor.public_key()?.to_owned()))
        .collect();
    let challenge = FactorChallenge {
        has_totp: factors.kinds().contains(&FactorKind::Totp),
        statement: (!public_keys.is_empty()).then(|| statement::new(call, agreed)).transpose()?,
        public_keys,
    };
    Err(Code::FactorRequired
        .error(format!(
            "{} needs the second factor of {}",
            call.origin.action.as_str(),
            operator.name
        ))
        .hint("prove it with auth.step_up on this connection, and call again")
        .with(|details| details.factor = Some(challenge)))
}

fn presented(call: &Call) -> Result<Option<Arc<FactorProof>>> {
    let on_connection = call.origin.login.as_ref().and_then(|login| login.factor_proof.clone());
    let Some(handle) = call.origin.proof.as_ref().filter(|_| on_connection.is_none()) else {
        return Ok(on_connection);
    };
    Ok(Session::own(call)?
        .and_then(|session| call.services.gateway.proofs.find(&session.id, handle)))
}

/// Refuses a caller who has no factor, if the call's namespace requires one of its approvers.
pub fn require_where_demanded(call: &Call) -> Result<()> {
    if !call.tenant()?.requires_factor() {
        return Ok(());
    }
    let hint = match Operator::behind(call)? {
        Some(operator) if operator.has_factor() => return Ok(()),
        Some(_) => "enrol one with `bursar factor add`",
        None => "API keys, services and single sign-on have none; ask an operator who has one",
    };
    Err(Code::Forbidden
        .error(format!(
            "in the namespace `{}`, this takes an operator with a second factor",
            call.namespace
        ))
        .hint(hint))
}
