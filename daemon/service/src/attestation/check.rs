//! Whether the calling executable is on its namespace's allowlist.

use std::sync::Arc;

use bursar_model::Tenant;
use bursar_shared::{
    Code, Result,
    api::{Attested, BinaryHash, Caller},
    names::Namespace,
};

use crate::state::Call;

pub fn hash_of<'a>(caller: &'a Caller, claimed: Option<&'a BinaryHash>) -> Option<&'a str> {
    if caller.is_remote() { claimed.map(BinaryHash::as_str) } else { caller.exe_sha256.as_deref() }
}

pub fn verdict_for(tenant: &Tenant, hash: Option<&str>) -> Attested {
    let Some(hashes) = &tenant.binaries else { return Attested::Unchecked };
    match hash.map(|hash| hashes.0.get(hash)) {
        None => Attested::Unreadable,
        Some(None) => Attested::Unlisted,
        Some(Some(false)) => Attested::Disabled,
        Some(Some(true)) => Attested::Allowed,
    }
}

/// Checks that the calling executable may act as `agent`, and returns the namespace's row. If that
/// row is missing the call is refused, because the namespace may have had an allowlist.
pub fn require(
    call: &Call,
    namespace: &Namespace,
    agent: &str,
    claimed: Option<&BinaryHash>,
) -> Result<Arc<Tenant>> {
    let found: Result<Option<_>> = Tenant::shared(&call.db, namespace)?.into();
    let tenant = found?.ok_or_else(|| {
        Code::NotFound
            .error(format!("there is no namespace `{namespace}`"))
            .hint("its row is gone; an owner mends it with `bursar namespace create`")
    })?;
    let caller = &call.origin.context.caller;
    let program = caller.exe.as_deref().unwrap_or("this program");
    let (known, unsigned) = (hash_of(caller, claimed), caller.is_remote() && claimed.is_none());
    let hash = known.unwrap_or_default();
    let error = match verdict_for(&tenant, known) {
        verdict if unsigned && (tenant.require_attestation == Some(true) || verdict != Attested::Unchecked) => Code::AttestationRequired
            .error(format!("the namespace `{namespace}` takes a remote agent only if it is attested"))
            .hint("log in with `attestation` and sign each request, as `bursar` does with an agent's key or an issuer's JWT"),
        Attested::Unchecked | Attested::Allowed => return Ok(tenant),
        Attested::Disabled => Code::BinaryDisabled
            .error(format!("{program:.256} is disabled in the namespace `{namespace}`"))
            .hint(format!("an operator can allow it again: `bursar binary enable {hash}`")),
        Attested::Unlisted => Code::BinaryNotAllowed
            .error(format!("{program:.256} is not on the allowlist of the namespace `{namespace}`"))
            .hint(format!("an operator can add it: `bursar binary add {hash}`")),
        Attested::Unreadable => Code::BinaryNotAllowed
            .error(format!(
                "the daemon cannot read this program, and the namespace `{namespace}` has an allowlist"
            ))
            .hint("the daemon must be able to open /proc/PID/exe: run it as root, in the caller's pid namespace or above"),
    };
    call.services.connections.note_refusal(namespace, agent, caller, claimed, call.now);
    Err(error)
}
