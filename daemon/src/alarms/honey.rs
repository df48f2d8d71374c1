//! Honey tokens: what happens when an agent names a decoy.

use bursar_shared::{
    Result,
    api::{AlarmKind, Outcome},
    names::{self, SecretPath},
};

use super::Hit;
use crate::{
    engine::Call,
    grants,
    identity::{Principal, agents::Agent},
    secrets::Secret,
};

/// The decoys among the paths that the call names. Operators manage decoys, so they trip nothing.
pub fn named(call: &Call, principal: &Principal) -> Result<Vec<SecretPath>> {
    let (Some(_), Some(namespace)) = (&principal.agent, &principal.home) else {
        return Ok(Vec::new());
    };
    let mut decoys = Vec::new();
    for path in &call.origin.paths {
        // A damaged row is no trip; it is refused when its value is wanted.
        decoys.extend(
            Secret::look_up(&call.db, namespace, path)?
                .intact()
                .filter(|secret| secret.honey)
                .map(|secret| secret.path),
        );
    }
    Ok(decoys)
}

pub fn is_suspended(call: &Call, principal: &Principal) -> Result<bool> {
    let Some(name) = &principal.agent else { return Ok(false) };
    Ok(Agent::look_up(&call.db, name)?.intact().is_some_and(|agent| agent.suspended_for.is_some()))
}

/// Suspends the agent, revokes what it holds, and raises the alarm. The call itself is then refused.
pub fn trip(call: &mut Call, principal: &Principal, decoys: Vec<SecretPath>) -> Result<()> {
    call.keep_changes();
    let touched = format!("touched the decoy {}", names::some_of(&decoys));
    let mut revoked = Vec::new();
    if let Some(name) = &principal.agent {
        if let Some(agent) =
            Agent::look_up(&call.db, name)?.intact().filter(|agent| agent.suspended_for.is_none())
        {
            agent.suspend(&call.db, touched.clone())?;
        }
        revoked = grants::revoke_all(call, name, "the agent was suspended")?;
    }
    call.note("method", call.origin.action);
    call.note("decoys", names::join(&decoys, " "));
    let hit = Hit {
        namespace: principal.home.clone(),
        agent: principal.agent.clone(),
        paths: decoys,
        revoked,
        ..Hit::new(
            AlarmKind::HoneyTokenAccess,
            &principal.name,
            format!("{} {touched}", principal.name),
        )
    };
    let alarm = super::raise(call, hit)?;
    call.note("alarm", alarm.id);
    (call.entry.action, call.entry.outcome) =
        (AlarmKind::HoneyTokenAccess.as_str(), Outcome::Alarm);
    // The alarm's own count is durable, so a storm of repeats may share rows.
    call.entry.foldable = alarm.count > 1;
    Ok(())
}
