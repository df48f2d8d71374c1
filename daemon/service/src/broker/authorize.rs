//! Authorizes every brokered use, against the same decoys, policies and grants as a fetch.

use std::sync::Arc;

use bursar_model::Grant;
use bursar_shared::{
    Code, Result,
    api::{BrokerRequest, Brokered},
    mask,
    names::SecretPath,
    refusals,
};

use crate::{
    decoys,
    grants::{self, GrantRequest},
    state::Call,
};

handlers! {
    BrokerRequest => write(request);
}

/// Returns the live grants that allow the request, or an error that says why none does. Unless
/// `check_only` is set, it first requests a missing grant from an operator.
pub fn authorize(call: &mut Call, params: BrokerRequest) -> Result<Vec<Arc<Grant>>> {
    let request = grant_request(call, params)?;
    grants::authorize(call, &request)
}

/// Finds the secrets behind a brokered use, and trips the alarm if one is a decoy.
pub fn grant_request(
    call: &mut Call,
    BrokerRequest { project, via, reason, check_only }: BrokerRequest,
) -> Result<GrantRequest> {
    call.note("via", &via);
    let paths = grants::paths_of(call, &via)?;
    call.entry.paths = paths.iter().cloned().collect();
    let principal = call.principal()?.clone();
    let agent = principal.agent.clone().ok_or_else(refusals::unauthorized)?;
    // The gate checks only the paths in a call's parameters, and not those of a route or task.
    let decoys = decoys::among(call, &call.namespace, &paths)?;
    if !decoys.is_empty() {
        decoys::trip(call, &principal, decoys)?;
        return Err(refusals::unauthorized());
    }
    Ok(GrantRequest {
        agent,
        project,
        via: Some(via),
        paths,
        reason,
        may_ask: !check_only,
        under: None,
    })
}

pub fn request(call: &mut Call, params: BrokerRequest) -> Result<Brokered> {
    let grants = authorize(call, params)?;
    // No secret is used here, so the audit rows of an agent that polls can be merged.
    call.entry.mergeable = true;
    Ok(Brokered { grants: grants.iter().map(|grant| grant.id.clone()).collect() })
}

pub fn require_maskable(path: &SecretPath, value: &[u8]) -> Result<()> {
    if value.trim_ascii().len() >= mask::SHORTEST {
        return Ok(());
    }
    Err(Code::Conflict
        .error(format!("{path} is too short to be masked, so it is not used"))
        .hint(format!("an operator must store a value of {} bytes or more", mask::SHORTEST)))
}
