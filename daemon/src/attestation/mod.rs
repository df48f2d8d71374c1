//! Attestation: whether the executable that the daemon hashed may act as a namespace's agent.

pub mod allowlist;
pub mod connections;

use std::collections::BTreeMap;

use bursar_shared::{
    Code, Result,
    api::{Attested, Caller},
    names::Namespace,
};

use crate::{engine::Call, namespaces::Tenant};

/// Each hash, and whether it is enabled.
pub type Hashes = BTreeMap<String, bool>;

fn judge(tenant: &Tenant, caller: &Caller) -> Attested {
    let Some(hashes) = &tenant.binaries else { return Attested::Unchecked };
    match caller.exe_sha256.as_ref().map(|hash| hashes.0.get(hash)) {
        None => Attested::Unreadable,
        Some(None) => Attested::Unlisted,
        Some(Some(false)) => Attested::Disabled,
        Some(Some(true)) => Attested::Allowed,
    }
}

/// Admits the call's executable as `agent`, and returns the namespace's row. Without that row there
/// is no telling whether it had an allowlist, so nothing is admitted.
pub fn require(call: &Call, namespace: &Namespace, agent: &str) -> Result<Tenant> {
    let found = call.db.find("WHERE name = ?", &[namespace])?;
    let tenant: Tenant = found.ok_or_else(|| {
        Code::NotFound
            .error(format!("there is no namespace `{namespace}`"))
            .hint("its row is gone; an owner mends it with `bursar namespace create`")
    })?;
    let caller = &call.origin.context.caller;
    let program = caller.exe.as_deref().unwrap_or("this program");
    let hash = caller.exe_sha256.as_deref().unwrap_or_default();
    let error = match judge(&tenant, caller) {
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
    call.env.connections.note_refusal(namespace, agent, caller, call.now);
    Err(error)
}
